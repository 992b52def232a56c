// SPDX-License-Identifier: GPL-2.0

//! The types and functions of block.c.

use core::ffi::{c_char, c_void};

/// `enum model_operation`.
#[repr(u32)]
#[derive(Clone, Copy, PartialEq, Eq)]
#[allow(dead_code, reason = "only C makes them")]
pub(crate) enum Operation {
    Read,
    Write,
    Erase,
    Other,
}

/// `struct model_shape`.
#[repr(C)]
pub(crate) struct Shape {
    pub(crate) bytes: u64,
    pub(crate) queue_depth: u32,
    pub(crate) max_request_bytes: u32,
}

/// `struct model_request`. The time is in nanoseconds, and the range in bytes.
#[repr(C)]
pub(crate) struct Request {
    pub(crate) raw: *mut c_void,
    pub(crate) now: u64,
    pub(crate) offset: u64,
    pub(crate) length: u64,
    pub(crate) operation: Operation,
}

/// `struct model_scheduled`.
#[repr(C)]
pub(crate) struct Scheduled {
    pub(crate) raw: *mut c_void,
    pub(crate) end: u64,
}

extern "C" {
    pub(crate) fn model_disk_add(
        name: *const u8,
        length: usize,
        shape: &Shape,
        state: *mut c_void,
        drive: *mut c_void,
    ) -> *mut c_void;
    pub(crate) fn model_disk_remove(disk: *mut c_void);
    pub(crate) fn model_disk_name(disk: *mut c_void) -> *const c_char;
    /// Returns the disk's state, which is the caller's until it unlocks.
    pub(crate) fn model_disk_lock(disk: *mut c_void) -> *mut c_void;
    pub(crate) fn model_disk_unlock(disk: *mut c_void);
    /// Calls `visit` with `context` and the address and length of each buffer of a read or write, in order.
    pub(crate) fn model_disk_each_segment(
        request: *mut c_void,
        visit: unsafe extern "C" fn(*mut c_void, *mut c_void, usize),
        context: *mut c_void,
    );
    /// Maps an aligned gigabyte for good, next to its physical neighbours. Call it from a user's process.
    pub(crate) fn model_disk_map_gigabyte(physical: u64) -> *mut c_void;
}
