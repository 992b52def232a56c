//! The prefetching and caching simulator. `docs/simulator.md` describes the models.
//!
//! ```
//! use forerun_sim::{CacheSize, FetchTime, Plan, Policy};
//! use forerun_traces::{Options, Trace};
//!
//! let mut trace = Trace::new("example", &b"1\n2\n3\n1\n"[..], &Options::default())?;
//! let plan = Plan {
//!     policies: vec![Policy::OptDemand],
//!     caches: vec![CacheSize::Blocks(2)],
//!     fetch_times: vec![FetchTime::References(4)],
//!     ..Plan::default()
//! };
//! assert_eq!(plan.run(&mut trace, drop)?.outcomes[0].tally.elapsed, 4 + 3 * 4);
//! # anyhow::Ok(())
//! ```

#![forbid(unsafe_code)]

mod advice;
mod disk;
mod kernel;
mod lru;
mod offline;
mod online;
mod outcome;
mod outlook;
mod pace;
mod plan;
mod plot;
mod policy;
mod replay;
pub mod scene;
mod simulator;
mod sweep;
mod table;

pub use forerun_disk_profiles::Profile;
pub use outcome::{Forecasts, Guesses, Limits, Outcome, Tally, TimeUnit};
pub use outlook::{Check, Estimate, MeasuredDisk, Outlook, outlook, outlook_of, outlook_on};
pub use plan::{Array, CacheSize, FetchTime, Plan, parse_nanoseconds};
pub use plot::plot;
pub use policy::Policy;
pub use sweep::{Progress, Sweep};
pub use table::table;
