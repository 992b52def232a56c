// SPDX-License-Identifier: GPL-2.0

//! The kernel's `struct mutex`, which lockdep sees.

use core::cell::UnsafeCell;
use core::ffi::c_void;
use core::marker::PhantomData;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use super::{ENOMEM, Result};

extern "C" {
    fn standin_mutex_new() -> *mut c_void;
    fn standin_mutex_free(mutex: *mut c_void);
    fn standin_mutex_lock(mutex: *mut c_void);
    fn standin_mutex_unlock(mutex: *mut c_void);
}

/// All share one lockdep class: never hold two.
///
/// # Invariants
///
/// We own `raw`, from `standin_mutex_new`, and only its holder reaches `value`.
pub(crate) struct Mutex<T> {
    raw: NonNull<c_void>,
    value: UnsafeCell<T>,
}

// SAFETY: A mutex that is not held may move between threads.
unsafe impl<T: Send> Send for Mutex<T> {}
// SAFETY: The lock gives the value to one thread at a time.
unsafe impl<T: Send> Sync for Mutex<T> {}

impl<T> Mutex<T> {
    /// Sleeps.
    pub(crate) fn new(value: T) -> Result<Self> {
        // SAFETY: It has no requirements.
        let raw = NonNull::new(unsafe { standin_mutex_new() }).ok_or(ENOMEM)?;
        Ok(Self { raw, value: UnsafeCell::new(value) })
    }

    /// Sleeps.
    pub(crate) fn lock(&self) -> impl DerefMut<Target = T> + '_ {
        // SAFETY: By the invariant.
        unsafe { standin_mutex_lock(self.raw.as_ptr()) };
        Guard(self, PhantomData)
    }
}

impl<T> Drop for Mutex<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant, and no guard borrows it any more.
        unsafe { standin_mutex_free(self.raw.as_ptr()) };
    }
}

/// Not `Send`, because the task that locks must unlock.
///
/// # Invariants
///
/// This task holds the mutex.
struct Guard<'a, T>(&'a Mutex<T>, PhantomData<*mut T>);

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By both types' invariants.
        unsafe { &*self.0.value.get() }
    }
}

impl<T> DerefMut for Guard<'_, T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By both types' invariants.
        unsafe { &mut *self.0.value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { standin_mutex_unlock(self.0.raw.as_ptr()) };
    }
}
