//! What Linux reports about itself: its release, its build options and its mounts.

#![forbid(unsafe_code)]

mod config;
mod device;
pub mod mountinfo;

pub use config::{Options, release};
pub use device::DeviceId;
