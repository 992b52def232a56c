//! Loads the page-cache probes, and gives their output as events ([`Tracer`]) or as counts ([`Top`], [`Metrics`]).
//!
//! ```no_run
//! use forerun_tracer::{Item, Kinds, Options, Run, Scope, Tracer};
//! use std::time::Duration;
//!
//! let kinds = Kinds { opens: true, ..Kinds::NONE };
//! let mut tracer = Tracer::start(&Scope::command(), &Options { kinds, ..Options::default() })?;
//! let mut run = Run::start(&["make".into()])?;
//! while !run.is_over()? {
//!     tracer.poll(Duration::from_millis(100), |item| {
//!         if let Item::Event(event, Some(file)) = item {
//!             println!("{} {}", event.kind.name(), file.path.display());
//!         }
//!         Ok(())
//!     })?;
//! }
//! let status = run.finish()?;
//! # anyhow::Ok(())
//! ```

mod advice;
mod count;
mod decode;
mod load;
mod metrics;
mod names;
mod read_times;
mod record;
mod run;
mod scope;
mod stream;
mod top;
mod walks;

pub use count::{Detail, GroupBy};
pub use forerun_events::WORKER_PREFIX;
pub use forerun_kernel_info::mountinfo;
pub use load::{Source, check_support};
pub use metrics::{Exposition, Metrics, MetricsServer};
pub use read_times::{ReadTimer, Readers, Reading};
pub use record::{Recorded, Recorder};
pub use run::Run;
pub use scope::{Scope, cgroup_folder, cgroup_of};
pub use stream::{Item, Kinds, Options, Tracer};
pub use top::{Top, TopOptions};
pub use walks::{Access, Hint, HintKind};
