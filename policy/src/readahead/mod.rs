//! Readahead: the `rate` and `auto` policies.
//!
//! The kernel calls readahead only when a read misses the page cache or reaches a *marked* page, one with
//! `PG_readahead` set. A mark costs nothing until it is reached, so marks both trigger the next window and
//! report which pages a reader has used.
//!
//! ```text
//! Event ─▶ its stream, if any ─▶ rate │ auto ─▶ Plan ─▶ carry_out ─▶ Cache, and perhaps stock Linux
//!
//! evictions ─▶ pressure        completions ─▶ cost        others' requests ─▶ neighbours
//! ```
//!
//! A caller passes each event to [`Engine::plan`] and the plan to [`Engine::carry_out`], and reports
//! evictions and completed requests. Nothing here allocates after [`Engine::new`], or waits for a lock.
//!
//! Terms used throughout:
//!
//! - *stock*: the kernel's own readahead, or what it would have read.
//! - *stream*: a reader that follows a forward, backward or strided pattern in one file.
//! - *record*: the range that one step of a pattern reads; one page for a forward stream.
//! - *run*: a sequence of contiguous reads.
//! - *window*: the records that one call submits.
//! - *pace*: time per record or per page, so lower is faster.
//! - *neighbour*: another thread that has recently waited for the same device.
//! - *pool*: the memory cgroup whose limit constrains the reader.
//! - *BDP*: a device's bandwidth-delay product in pages, which is `Cost::miss`.
//! - *account*, *budget*: the token buckets that limit speculative reads, and their content; see
//!   `account.rs`.
//! - *floor*: a limit on how much worse than stock Linux a program may do; see `docs/benchmarks/harm.md`.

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
