// SPDX-License-Identifier: GPL-2.0

//! A spinlock that turns interrupts off, for data that I/O completions touch.

use core::cell::UnsafeCell;

use super::sys;
use crate::facade::{GFP_KERNEL, KBox, Opaque, Result};

/// All of these share one lockdep class: never hold two.
///
/// # Invariants
///
/// `lock` is initialised, and `data` is reached only by its holder.
pub(crate) struct IrqLock<T> {
    lock: KBox<Opaque<sys::spinlock_t>>,
    data: UnsafeCell<T>,
}

// SAFETY: The lock gives the data to one thread at a time.
unsafe impl<T: Send> Sync for IrqLock<T> {}
// SAFETY: A spinlock that is not held may move between threads.
unsafe impl<T: Send> Send for IrqLock<T> {}

impl<T> IrqLock<T> {
    pub(crate) fn new(data: T) -> Result<Self> {
        let lock = KBox::new(Opaque::uninit(), GFP_KERNEL)?;
        // SAFETY: The lock is ours alone, and its box keeps it in place.
        unsafe { sys::forerun_spin_lock_init(Opaque::get(&lock)) };
        Ok(Self { lock, data: UnsafeCell::new(data) })
    }

    /// Runs `section`, which must not sleep, with the lock held.
    pub(crate) fn with<R>(&self, section: impl FnOnce(&mut T) -> R) -> R {
        // SAFETY: By the invariant.
        unsafe {
            let flags = sys::forerun_spin_lock_irqsave(self.lock.get());
            let result = section(&mut *self.data.get());
            sys::forerun_spin_unlock_irqrestore(self.lock.get(), flags);
            result
        }
    }
}
