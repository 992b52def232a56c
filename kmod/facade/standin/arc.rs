// SPDX-License-Identifier: GPL-2.0

//! Shared ownership, counted by the kernel's `refcount_t`.

use core::ffi::c_int;
use core::marker::PhantomData;
use core::ops::Deref;
use core::ptr::NonNull;

use super::alloc::{AllocError, Flags};
use super::{KBox, Opaque};

// `helpers.c` asserts that a `refcount_t` is one `int`.
extern "C" {
    fn standin_refcount_inc(count: *mut c_int);
    fn standin_refcount_dec_and_test(count: *mut c_int) -> bool;
}

struct Counted<T> {
    count: Opaque<c_int>,
    value: T,
}

/// # Invariants
///
/// The pointer came from `KBox::into_raw`, and we own one of its `count`.
pub(crate) struct Arc<T>(NonNull<Counted<T>>, PhantomData<T>);

// SAFETY: Any holder may share the value or be the one to drop it, and the count is atomic.
unsafe impl<T: Send + Sync> Send for Arc<T> {}
// SAFETY: Likewise, since a shared one can be cloned.
unsafe impl<T: Send + Sync> Sync for Arc<T> {}

impl<T> Arc<T> {
    pub(crate) fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        let counted = KBox::into_raw(KBox::new(Counted { count: Opaque::new(1), value }, flags)?);
        NonNull::new(counted).map(|counted| Self(counted, PhantomData)).ok_or(AllocError)
    }

    fn counted(&self) -> &Counted<T> {
        // SAFETY: By the invariant it is live, and only ever shared.
        unsafe { self.0.as_ref() }
    }
}

impl<T> Deref for Arc<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.counted().value
    }
}

impl<T> Clone for Arc<T> {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant the count is not zero. It saturates and never wraps.
        unsafe { standin_refcount_inc(self.counted().count.get()) };
        Self(self.0, PhantomData)
    }
}

impl<T> Drop for Arc<T> {
    fn drop(&mut self) {
        let count = self.counted().count.get();
        // SAFETY: By the invariant. Whoever takes the count to zero is the only holder left.
        unsafe {
            if standin_refcount_dec_and_test(count) {
                drop(KBox::from_raw(self.0.as_ptr()));
            }
        }
    }
}
