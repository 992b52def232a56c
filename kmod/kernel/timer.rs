// SPDX-License-Identifier: GPL-2.0

//! A high-resolution timer.

use super::sys;
use crate::facade::{GFP_KERNEL, KBox, Opaque, Result};

/// What a [`Timer`] does, in an interrupt. It may start the timer again.
pub(crate) trait Expire: Sized + Send + Sync + 'static {
    fn expired(timer: &PinnedTimer<Self>);
}

/// A timer and its value, at a fixed address.
///
/// # Invariants
///
/// `raw` is initialised, and calls `expired::<T>`.
#[repr(C)]
pub(crate) struct PinnedTimer<T> {
    /// First, so that a pointer to it is a pointer to the whole.
    raw: Opaque<sys::hrtimer>,
    pub(crate) value: T,
}

impl<T> PinnedTimer<T> {
    /// Arms it to expire after `nanos` nanoseconds, replacing any earlier expiry. Any context.
    pub(crate) fn start(&self, nanos: u64) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_hrtimer_start(self.raw.get(), nanos) };
    }
}

/// Dropping it cancels the timer, and waits for an expiry that is under way.
///
/// # Invariants
///
/// The pointer came from `KBox::into_raw`, and is only ever shared.
pub(crate) struct Timer<T: Expire>(*mut PinnedTimer<T>);

// SAFETY: A timer may be cancelled on any thread, and the value is `Send`.
unsafe impl<T: Expire> Send for Timer<T> {}
// SAFETY: Starting a timer takes its own locks, and the value is `Sync`.
unsafe impl<T: Expire> Sync for Timer<T> {}

impl<T: Expire> Timer<T> {
    pub(crate) fn new(value: T) -> Result<Self> {
        let placed = KBox::into_raw(KBox::new(PinnedTimer { raw: Opaque::uninit(), value }, GFP_KERNEL)?);
        // SAFETY: It is ours alone, and stays in place until `drop`.
        unsafe { sys::forerun_hrtimer_setup(placed.cast(), Some(expired::<T>)) };
        Ok(Self(placed))
    }

    pub(crate) fn get(&self) -> &PinnedTimer<T> {
        // SAFETY: By the invariant.
        unsafe { &*self.0 }
    }
}

impl<T: Expire> Drop for Timer<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Cancelling also stops a timer that starts itself, so nobody else has it.
        unsafe {
            sys::hrtimer_cancel(self.0.cast());
            drop(KBox::from_raw(self.0));
        }
    }
}

/// # Safety
///
/// `raw` must be the start of a live `PinnedTimer<T>`.
unsafe extern "C" fn expired<T: Expire>(raw: *mut sys::hrtimer) -> sys::hrtimer_restart {
    // SAFETY: By this function's contract.
    T::expired(unsafe { &*raw.cast::<PinnedTimer<T>>() });
    sys::HRTIMER_NORESTART
}
