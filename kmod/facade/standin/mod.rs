// SPDX-License-Identifier: GPL-2.0

//! Stands in for the `kernel` crate on a kernel that was built without Rust.
//!
//! Memory, locks and the log are the kernel's own, through `helpers.c`. Allocation can always fail.

mod alloc;
mod arc;
mod boxed;
mod error;
mod module;
mod mutex;
mod opaque;
mod print;
mod vec;

pub(crate) use self::alloc::{__GFP_NOWARN, GFP_KERNEL, GFP_NOWAIT};
pub(crate) use self::module::{Slot, module};
pub(crate) use self::print::{Level, log, pr_err, pr_info, pr_notice, pr_warn};
pub(crate) use self::{arc::Arc, boxed::KBox, error::*, mutex::Mutex, opaque::Opaque, vec::KVVec, vec::KVec};
