// SPDX-License-Identifier: GPL-2.0

//! One value in `kmalloc` memory.

use core::marker::PhantomData;
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;

use super::alloc::{AllocError, Flags, allocate, free};

/// # Invariants
///
/// We own the value, whose memory came from `allocate` with a count of 1.
pub(crate) struct KBox<T>(NonNull<T>, PhantomData<T>);

// SAFETY: A box owns its value, and its memory may be freed on any thread.
unsafe impl<T: Send> Send for KBox<T> {}
// SAFETY: A shared box gives only a shared value.
unsafe impl<T: Sync> Sync for KBox<T> {}

impl<T> KBox<T> {
    pub(crate) fn new(value: T, flags: Flags) -> Result<Self, AllocError> {
        Ok(KBox::write(Self::new_uninit(flags)?, value))
    }

    pub(crate) fn new_uninit(flags: Flags) -> Result<KBox<MaybeUninit<T>>, AllocError> {
        Ok(KBox(allocate(1, flags, false)?, PhantomData))
    }

    pub(crate) fn into_raw(this: Self) -> *mut T {
        ManuallyDrop::new(this).0.as_ptr()
    }

    /// # Safety
    ///
    /// `raw` must have come from [`Self::into_raw`], and not be used again.
    pub(crate) unsafe fn from_raw(raw: *mut T) -> Self {
        // SAFETY: By this function's contract.
        Self(unsafe { NonNull::new_unchecked(raw) }, PhantomData)
    }

    pub(crate) fn into_inner(this: Self) -> T {
        let memory = ManuallyDrop::new(this).0;
        // SAFETY: By the invariant. The box is not dropped, so the value has one owner.
        unsafe {
            let value = memory.read();
            free(memory, 1);
            value
        }
    }
}

impl<T> KBox<MaybeUninit<T>> {
    pub(crate) fn write(mut self, value: T) -> KBox<T> {
        MaybeUninit::write(&mut self, value);
        KBox(ManuallyDrop::new(self).0.cast(), PhantomData)
    }
}

impl<T> Deref for KBox<T> {
    type Target = T;

    fn deref(&self) -> &T {
        // SAFETY: By the invariant.
        unsafe { self.0.as_ref() }
    }
}

impl<T> DerefMut for KBox<T> {
    fn deref_mut(&mut self) -> &mut T {
        // SAFETY: By the invariant.
        unsafe { self.0.as_mut() }
    }
}

impl<T> Drop for KBox<T> {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe {
            self.0.drop_in_place();
            free(self.0, 1);
        }
    }
}
