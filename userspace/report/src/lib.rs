//! What people and other tools get from a recording: a summary, a page, and exports.

mod analysis;
pub mod export;
mod findings;
mod json;
mod listing;
mod outlook;
mod page;
mod plots;
mod progress;
mod raster;
mod source;
mod summary;
mod wording;

pub use analysis::Report;
pub use forerun_sim::Profile;
pub use progress::{Progress, Stage};
pub use source::Source;
