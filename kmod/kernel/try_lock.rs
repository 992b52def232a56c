// SPDX-License-Identifier: GPL-2.0

//! A trylock with bounded spinning.
//!
//! Since every wait is bounded it cannot deadlock, needs no lock order, and may be tried in an interrupt that has
//! preempted its holder.

use core::cell::UnsafeCell;
use core::sync::atomic::{
    AtomicBool,
    Ordering::{Acquire, Relaxed, Release},
};

/// Spins before giving up: a microsecond or two, enough for a running holder to finish.
const ATTEMPTS: usize = 256;

/// # Invariants
///
/// Only the caller that changed `held` to true touches `value`, until it changes it back.
pub(crate) struct TryLock<T> {
    held: AtomicBool,
    value: UnsafeCell<T>,
}

// SAFETY: By the invariant, one thread at a time has the value.
unsafe impl<T: Send> Sync for TryLock<T> {}

impl<T> TryLock<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self { held: AtomicBool::new(false), value: UnsafeCell::new(value) }
    }

    /// Runs `work` under the lock, or returns `None` if it stays contended.
    pub(crate) fn try_with<R>(&self, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        (0..ATTEMPTS).find(|_| {
            let taken = !self.held.load(Relaxed) && !self.held.swap(true, Acquire);
            if !taken {
                core::hint::spin_loop();
            }
            taken
        })?;
        // SAFETY: We changed `held` to true.
        let result = work(unsafe { &mut *self.value.get() });
        self.held.store(false, Release);
        Some(result)
    }
}
