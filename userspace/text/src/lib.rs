//! Parsing and formatting of sizes, times, tables and untrusted text.

mod columns;
mod escape;
mod say;
mod table;
mod units;

pub use columns::{head, tail};
pub use escape::{inert, inert_path};
pub use say::say;
pub use table::Table;
pub use units::{format_nanos, format_size, parse_duration, parse_size};
