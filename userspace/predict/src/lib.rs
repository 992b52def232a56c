//! Live prefetching across files: on first sight and from a model that learns ([`predict`]), or from a recording ([`prefetch`]).
//!
//! `docs/predict.md` describes both.

mod daemon;
mod disk;
mod learn;
mod memory;
mod ranges;
mod replay;
mod touch;
mod walk;
mod watch;
mod worker;

pub use daemon::{start_daemon, stop_daemon};
pub use learn::{PredictOptions, predict};
pub use replay::{PrefetchOptions, prefetch};
