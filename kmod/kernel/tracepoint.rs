// SPDX-License-Identifier: GPL-2.0

//! Probes on the kernel's tracepoints, found by name because few are exported.

use core::ffi::{CStr, c_void};
use core::ptr;

use super::sys;
use crate::facade::{ENOENT, Result, to_result};

/// A function that a tracepoint calls until this is dropped.
///
/// # Invariants
///
/// `function` is registered on `tracepoint` with null data. The core kernel's tracepoints are never freed.
pub(super) struct Probe {
    tracepoint: *mut sys::tracepoint,
    function: *mut c_void,
}

struct Search<'a> {
    name: &'a CStr,
    found: *mut sys::tracepoint,
}

impl Probe {
    /// # Safety
    ///
    /// `function` must be `extern "C"`, take a pointer and then the tracepoint's arguments, and never sleep.
    pub(super) unsafe fn new(name: &CStr, function: *mut c_void) -> Result<Self> {
        let mut search = Search { name, found: ptr::null_mut() };
        // SAFETY: `compare` gets the `Search` that it expects, and only during this call.
        unsafe { sys::for_each_kernel_tracepoint(Some(compare), ptr::addr_of_mut!(search).cast()) };
        if search.found.is_null() {
            return Err(ENOENT);
        }
        // SAFETY: The tracepoint is the kernel's, and `function` fits it by this function's contract.
        to_result(unsafe { sys::tracepoint_probe_register(search.found, function, ptr::null_mut()) })?;
        Ok(Self { tracepoint: search.found, function })
    }

    /// Waits until no CPU runs a probe that has been dropped. Sleeps.
    pub(super) fn wait_for_dropped() {
        // SAFETY: It only waits for grace periods.
        unsafe { sys::forerun_tracepoint_synchronize_unregister() };
    }
}

impl Drop for Probe {
    fn drop(&mut self) {
        // SAFETY: By the invariant. It cannot fail: short of memory, the kernel leaves a stub in our place.
        unsafe { sys::tracepoint_probe_unregister(self.tracepoint, self.function, ptr::null_mut()) };
    }
}

/// # Safety
///
/// `tracepoint` must be live, and `search` point to a [`Search`] that nobody else uses.
unsafe extern "C" fn compare(tracepoint: *mut sys::tracepoint, search: *mut c_void) {
    // SAFETY: By this function's contract; a tracepoint's name is a static C string.
    let (search, name) = unsafe { (&mut *search.cast::<Search<'_>>(), CStr::from_ptr((*tracepoint).name)) };
    if name == search.name {
        search.found = tracepoint;
    }
}
