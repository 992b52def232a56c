// SPDX-License-Identifier: GPL-2.0

//! forerun: readahead and md strip prefetching that need no tuning.
//!
//! `policy` makes the decisions, `os` (kmod/kernel) and `facade` wrap the kernel, and the rest connects them.

#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::string_slice,
    clippy::unreachable,
    clippy::unwrap_used
)]

mod facade;
mod host;
#[path = "kernel/mod.rs"]
mod os;
// A library's root: it has crate attributes, and items that only user space needs.
#[allow(unused_attributes, dead_code, unreachable_pub, unused_imports)]
#[path = "../policy/src/lib.rs"]
mod policy;
mod raid;
mod readahead;

use crate::facade::{Module, Result, module};
use os::sysfs::Directory;

module! {
    type: Forerun,
    name: "forerun",
    description: "Readahead and md strip prefetching that need no tuning",
}

/// Fields drop in order, so the directory outlives all that is in it.
struct Forerun {
    _raid: raid::Raid,
    _readahead: readahead::Readahead,
    _directory: Directory,
}

impl Module for Forerun {
    fn init() -> Result<Self> {
        let mut directory = Directory::in_kernel("forerun")?;
        let readahead = readahead::Readahead::start(&mut directory)?;
        Ok(Self { _raid: raid::Raid::new(&directory)?, _readahead: readahead, _directory: directory })
    }
}
