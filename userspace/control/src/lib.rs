//! Loading, configuring and reading the module.

mod config;
pub mod doctor;
mod file_names;
pub mod file_types;
pub mod kernel;
pub mod learned;
mod metrics;
pub mod module;
pub mod predictor;
pub mod raid;
pub mod rules;
pub mod settings;
mod status;
mod sysfs;
mod table;
mod toml_file;

pub use config::Config;
pub use forerun_kernel_info::mountinfo;
pub use metrics::{Metric, Sample};
pub use status::Status;
pub use sysfs::is_loaded;
use table::Row;
