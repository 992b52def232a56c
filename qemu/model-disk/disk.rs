// SPDX-License-Identifier: GPL-2.0

//! One disk, and how it serves a request.

use core::ffi::{CStr, c_int, c_void};
use core::ptr::from_mut;

use crate::block::{self, Operation, Request, Scheduled, Shape};
use crate::facade::{EINVAL, EIO, Error, GFP_KERNEL, KBox, Result, from_err_ptr};
use crate::models::{self, Command, Drive, Parameters, Profile};
use crate::store::Store;

struct State {
    store: Store,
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
        let store = Store::new(address, bytes)?;
        // A seed for each disk, or the members of an array would turn in step.
        let parameters = Parameters { seed: address >> 30, ..profile.parameters() };
        let drive = KBox::new(Drive::new(parameters, bytes), GFP_KERNEL)?;
        let state = KBox::new(State { store, fails_reads: false, fails_writes: false }, GFP_KERNEL)?;
        let shape = Shape {
            bytes,
            queue_depth: profile.queue_depth(),
            max_request_bytes: profile.max_request_bytes(),
        };
        let (state, drive) = (KBox::into_raw(state).cast(), KBox::into_raw(drive).cast());
        // SAFETY: The name is only copied, and the state and the drive are what the functions below expect and
        // last for ever.
        from_err_ptr(unsafe { block::model_disk_add(name.as_ptr(), name.len(), &shape, state, drive) })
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

/// Moves the data, and says how the request is to complete. Does not sleep.
///
/// # Safety
///
/// `state` is a [`State`] whose lock is held, and the caller owns the request.
#[no_mangle]
unsafe extern "C" fn model_disk_serve(state: *mut c_void, request: &Request) -> c_int {
    // SAFETY: By this function's contract.
    let state = unsafe { &mut *state.cast::<State>() };
    let Request { raw, offset, length, operation, .. } = *request;
    let is_write = operation != Operation::Read;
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

/// Queues the request, and says whether there was room. Does not sleep.
///
/// # Safety
///
/// `drive` is a [`Drive`] whose lock is held.
#[no_mangle]
unsafe extern "C" fn model_disk_submit(
    drive: *mut c_void,
    request: &Request,
    scheduled: &mut Scheduled,
) -> bool {
    // SAFETY: By this function's contract.
    let drive = unsafe { &mut *drive.cast::<Drive>() };
    let Request { raw, now, offset, length, operation } = *request;
    let bytes = if matches!(operation, Operation::Read | Operation::Write) { length } else { 0 };
    let command = Command { tag: raw as u64, offset, bytes, is_write: operation != Operation::Read };
    drive.submit(now, command).map(|next| report(next, scheduled)).is_ok()
}

/// A request's timer has fired. Runs in an interrupt.
///
/// # Safety
///
/// `drive` is a [`Drive`] whose lock is held.
#[no_mangle]
unsafe extern "C" fn model_disk_finish(drive: *mut c_void, scheduled: &mut Scheduled) {
    // SAFETY: By this function's contract.
    report(unsafe { &mut *drive.cast::<Drive>() }.finish(), scheduled);
}

fn report(next: Option<models::Scheduled>, scheduled: &mut Scheduled) {
    if let Some(models::Scheduled { tag, end }) = next {
        *scheduled = Scheduled { raw: tag as *mut c_void, end };
    }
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
