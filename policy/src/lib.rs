//! Every decision that the forerun module makes.
//!
//! The same source runs in the kernel and in the simulator, so it has no `unsafe`, no floats and no
//! allocation, and the lints below rule out a panic. The module includes this file with `#[path]`:
//! write `super::`, never `crate::`.

#![no_std]
#![forbid(unsafe_code)]
#![cfg_attr(
    not(test),
    deny(
        clippy::arithmetic_side_effects,
        clippy::expect_used,
        clippy::float_arithmetic,
        clippy::indexing_slicing,
        clippy::panic,
        clippy::string_slice,
        clippy::unreachable,
        clippy::unwrap_used
    )
)]

#[cfg(test)]
extern crate std;

pub mod account;
pub mod allocator;
pub mod counters;
pub mod file_type;
mod math;
pub mod raid;
pub mod readahead;
pub mod scope;
pub mod settings;
