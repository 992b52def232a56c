//! Readahead: the `rate` and `auto` policies.
//!
//! The kernel asks only when a read misses or reaches a marked page. Marks cost nothing until they are
//! reached, so they serve both to trigger the next window and to show what a reader has used.
//!
//! ```text
//! Event ─▶ its stream, if any ─▶ rate │ auto ─▶ Plan ─▶ carry_out ─▶ Cache, and perhaps stock Linux
//!
//! evictions ─▶ pressure        completions ─▶ cost        others' requests ─▶ neighbours
//! ```
//!
//! A caller passes each event to [`Engine::plan`] and the plan to [`Engine::carry_out`], and reports
//! evictions and finished requests. Nothing here allocates after [`Engine::new`], or waits for a lock.

mod auto;
mod call;
mod carry_out;
mod cost;
mod device;
mod engine;
mod growth;
mod history;
mod host;
mod ledger;
mod listing;
mod neighbours;
mod plan;
mod pressure;
mod progress;
mod rate;
mod read_rate;
mod reader;
mod shape;
mod state;
mod stream;
mod survival;
mod table;

pub use cost::Completion;
pub use engine::{Engine, watches};
pub use host::{Cache, CacheView, Context, Disk, Event, FileId, Host, Memory, PageState, Task};
pub use listing::{Listing, RowError};
pub use plan::{PagesRead, Plan};
