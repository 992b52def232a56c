// SPDX-License-Identifier: GPL-2.0

//! One disk, and how it serves a request.

use core::ffi::{CStr, c_int, c_void};
use core::ptr::from_mut;

use crate::block::{self, Operation, Request, Shape};
use crate::facade::{EINVAL, EIO, Error, GFP_KERNEL, KBox, Result, from_err_ptr};
use crate::store::Store;
use crate::models::{Profile, Timing};

struct State {
    store: Store,
    timing: Timing,
    fails_reads: bool,
    fails_writes: bool,
}

/// # Invariants
///
/// It came from `model_disk_add` with a [`State`], and has not been removed. Neither is ever freed.
pub(crate) struct Disk(*mut c_void);

// SAFETY: The block layer's calls work on any thread, and the state is `Send` and under a lock.
unsafe impl Send for Disk {}

impl Disk {
    /// May sleep.
    pub(crate) fn add(name: &str, profile: Profile, address: u64, bytes: u64) -> Result<Self> {
        let (store, timing) = (Store::new(address, bytes)?, Timing::new(profile, bytes));
        let state = KBox::new(State { store, timing, fails_reads: false, fails_writes: false }, GFP_KERNEL)?;
        let shape = Shape {
            bytes,
            queue_depth: profile.queue_depth(),
            max_request_bytes: profile.max_request_bytes(),
        };
        // SAFETY: The name is only copied, and the state is what `model_disk_serve` expects and lasts for ever.
        from_err_ptr(unsafe {
            block::model_disk_add(name.as_ptr(), name.len(), &shape, KBox::into_raw(state).cast())
        })
        .map(Self)
    }

    pub(crate) fn is_named(&self, name: &str) -> bool {
        // SAFETY: By the invariant; the name is a C string that does not change.
        unsafe { CStr::from_ptr(block::model_disk_name(self.0)) }.to_bytes() == name.as_bytes()
    }

    pub(crate) fn fail(&self, reads: bool, writes: bool) {
        // SAFETY: By the invariant, and we hold the lock.
        unsafe {
            let state = &mut *block::model_disk_lock(self.0).cast::<State>();
            (state.fails_reads, state.fails_writes) = (reads, writes);
            block::model_disk_unlock(self.0);
        }
    }

    /// May sleep.
    pub(crate) fn remove(self) {
        // SAFETY: By the invariant; we give it up.
        unsafe { block::model_disk_remove(self.0) };
    }
}

/// Moves the data, and says how and when the request completes. Does not sleep.
///
/// # Safety
///
/// `state` is a [`State`] whose lock is held, and the caller owns the request.
#[no_mangle]
unsafe extern "C" fn model_disk_serve(state: *mut c_void, request: &Request, when: *mut u64) -> c_int {
    // SAFETY: By this function's contract.
    let state = unsafe { &mut *state.cast::<State>() };
    let Request { raw, now, offset, length, operation } = *request;
    let is_write = operation != Operation::Read;
    let has_data = matches!(operation, Operation::Read | Operation::Write);
    // SAFETY: block.c passes one of its variables.
    unsafe { when.write(state.timing.submit(now, offset, if has_data { length } else { 0 })) };

    let is_failing = if is_write { state.fails_writes } else { state.fails_reads };
    let result = match operation {
        _ if is_failing => Err(EIO),
        Operation::Read | Operation::Write => {
            let mut transfer = Transfer { store: &mut state.store, offset, is_write, result: Ok(()) };
            // SAFETY: The request is ours and has buffers, and `copy_segment` gets the context that it expects.
            unsafe { block::model_disk_each_segment(raw, copy_segment, from_mut(&mut transfer).cast()) };
            transfer.result
        }
        Operation::Erase => state.store.erase(offset, length),
        Operation::Other => Err(EINVAL),
    };
    result.map_or_else(Error::to_errno, |()| 0)
}

struct Transfer<'a> {
    store: &'a mut Store,
    offset: u64,
    is_write: bool,
    result: Result,
}

/// # Safety
///
/// `context` is a [`Transfer`], and `buffer` is valid for `length` bytes.
unsafe extern "C" fn copy_segment(context: *mut c_void, buffer: *mut c_void, length: usize) {
    // SAFETY: By this function's contract.
    let transfer = unsafe { &mut *context.cast::<Transfer<'_>>() };
    // SAFETY: Likewise.
    let result =
        unsafe { transfer.store.copy(transfer.offset, buffer.cast(), length as u64, transfer.is_write) };
    transfer.result = transfer.result.and(result);
    transfer.offset += length as u64;
}
