//! The guest's driver includes this folder, so it builds with rustc 1.78 and has no allocation, floats or
//! 128-bit division. Times are nanoseconds, and offsets and lengths bytes.

mod parameters;
mod profile;
mod random;
mod timing;

pub use parameters::{Medium, Parameters, Platters};
pub use profile::Profile;
pub use timing::Timing;

const MICROSECOND: u64 = 1000;
const MILLISECOND: u64 = 1_000_000;
const SECOND: u64 = 1_000_000_000;
