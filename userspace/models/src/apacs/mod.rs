//! What APACS (Lewis and others) adds to the probability graph.
//!
//! For each access: report it to the [`Controller`], observe it in the model, and predict with
//! [`Controller::reach`]. Keep at most [`Controller::prefetch_buffers`] of prefetched data, and evict what is
//! older than [`Controller::time_to_live`]. Pass [`Controller::lookahead`] on to
//! [`crate::Model::set_lookahead`].

mod controller;
mod pipeline;

pub use controller::{Controller, Found, Limits};
pub(crate) use pipeline::pipeline;
