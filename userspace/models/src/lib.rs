//! Models that predict the next file, for the simulator and the live prefetcher alike.
//!
//! A [`Model`] holds what has been learned, within a memory limit. A [`Context`] holds the recent history of
//! one stream of accesses, so that many streams can train one model without being interleaved.
//!
//! ```
//! use forerun_models::{Context, Model, Reach, Shape};
//!
//! let mut model = Model::new(Shape::EPCM, 1 << 20);
//! let mut context = Context::default();
//! for (time, file) in [1, 2, 3, 1, 2, 3, 1].into_iter().enumerate() {
//!     model.observe(&mut context, file, time as u64);
//! }
//! let mut predictions = Vec::new();
//! model.predict(&context, &Reach::new(0.5, 2), &mut predictions);
//! assert_eq!(predictions.iter().map(|next| next.symbol).collect::<Vec<_>>(), [2, 3]);
//! ```

#![forbid(unsafe_code)]

pub mod apacs;
mod context;
mod edge;
mod graph;
mod model;
mod partition;
mod prediction;
mod store;
mod successor;
mod table;
mod trie;

pub use context::Context;
pub use model::{Model, Shape};
pub use prediction::{Prediction, Reach, Symbol};
pub use store::Decoder;
pub use table::{Table, Weigh};

#[cfg(test)]
mod tests;
