// SPDX-License-Identifier: GPL-2.0

//! What a module needs of the Rust-for-Linux `kernel` crate: from that crate where the kernel has it, and from a
//! stand-in with the same names and contracts where it has not. `rust.mk` chooses. No other file names either.

// Each module uses only a part.
#![allow(dead_code, unused_imports, unused_macros)]

#[cfg(kernel_crate)]
#[path = "kernel_crate.rs"]
pub(crate) mod provider;
#[cfg(not(kernel_crate))]
#[path = "standin/mod.rs"]
pub(crate) mod provider;

pub(crate) use provider::{
    __GFP_NOWARN, Arc, EBUSY, EINVAL, EIO, ENODEV, ENOENT, ENOMEM, ENOSPC, ENOTBLK, ENOTSUPP, EPERM, ERANGE,
    Error, GFP_KERNEL, GFP_NOWAIT, KBox, KVVec, KVec, Mutex, Opaque, Result, from_err_ptr, module, pr_err,
    pr_info, pr_notice, pr_warn, to_result,
};

/// The state of a loaded module, named in [`module!`]. Unloading drops it.
pub(crate) trait Module: Sized + Send + Sync {
    /// Runs once, in process context. An error fails the load.
    fn init() -> Result<Self>;
}
