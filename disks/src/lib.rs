//! Timing of the model disks, for the guest's block driver and for the simulator alike. See `docs/disks.md`.

#![no_std]
#![forbid(unsafe_code)]

mod models;

pub use models::*;
