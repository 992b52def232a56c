// SPDX-License-Identifier: GPL-2.0

//! Lets reclaim take pages from a cache.

use core::ffi::c_ulong;

use super::sys;
use crate::facade::{ENOMEM, GFP_KERNEL, KBox, Result};

/// A cache of pages. Neither call may allocate.
pub(crate) trait Shrink: Send + Sync + 'static {
    /// How many pages it holds.
    fn pages(&self) -> u64;
    /// Frees about `pages`, and returns how many it freed.
    fn shrink(&self, pages: u64) -> u64;
}

/// Dropping it waits for the calls that are under way.
///
/// # Invariants
///
/// `raw` is registered, and its private data is `cache`, from `KBox::into_raw`.
pub(crate) struct Shrinker<S: Shrink> {
    raw: *mut sys::shrinker,
    cache: *mut S,
}

// SAFETY: A shrinker may be freed from any thread, and the cache is `Send`.
unsafe impl<S: Shrink> Send for Shrinker<S> {}

impl<S: Shrink> Shrinker<S> {
    pub(crate) fn new(cache: S) -> Result<Self> {
        let cache = KBox::into_raw(KBox::new(cache, GFP_KERNEL)?);
        // SAFETY: We are in process context, and the callbacks get the `S` that they expect.
        let raw = unsafe { sys::forerun_shrinker_new(Some(count::<S>), Some(scan::<S>), cache.cast()) };
        if raw.is_null() {
            // SAFETY: It has just come from `into_raw`, and was never shared.
            drop(unsafe { KBox::from_raw(cache) });
            return Err(ENOMEM);
        }
        Ok(Self { raw, cache })
    }
}

impl<S: Shrink> Drop for Shrinker<S> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Once the shrinker is freed, nobody else has the cache.
        unsafe {
            sys::forerun_shrinker_free(self.raw);
            drop(KBox::from_raw(self.cache));
        }
    }
}

/// # Safety
///
/// `raw` must belong to a live `Shrinker<S>`.
unsafe extern "C" fn count<S: Shrink>(raw: *mut sys::shrinker, _: *mut sys::shrink_control) -> c_ulong {
    // SAFETY: By this function's contract.
    unsafe { &*sys::forerun_shrinker_data(raw).cast::<S>() }.pages() as c_ulong
}

/// # Safety
///
/// `raw` must belong to a live `Shrinker<S>`, and `control` be live.
unsafe extern "C" fn scan<S: Shrink>(raw: *mut sys::shrinker, control: *mut sys::shrink_control) -> c_ulong {
    // SAFETY: By this function's contract.
    let (cache, wanted) = unsafe { (&*sys::forerun_shrinker_data(raw).cast::<S>(), (*control).nr_to_scan) };
    match cache.shrink(wanted) {
        0 => sys::FORERUN_SHRINK_STOP as c_ulong,
        freed => freed as c_ulong,
    }
}
