// SPDX-License-Identifier: GPL-2.0

//! Growable arrays.

use core::marker::PhantomData;
use core::mem;
use core::ops::{Deref, DerefMut};
use core::ptr::NonNull;
use core::slice;

use super::alloc::{AllocError, Flags, allocate, free};

/// In `kmalloc` memory.
pub(crate) type KVec<T> = Vec<T, false>;
/// In `kvmalloc` memory, for large ones. Dropping one may sleep.
pub(crate) type KVVec<T> = Vec<T, true>;

/// # Invariants
///
/// `start` came from `allocate` with a count of `capacity`. We own the first `length` values, and there are no others.
pub(crate) struct Vec<T, const MAY_VMALLOC: bool> {
    start: NonNull<T>,
    length: usize,
    capacity: usize,
    values: PhantomData<T>,
}

// SAFETY: It owns its values, and its memory may be freed on any thread.
unsafe impl<T: Send, const V: bool> Send for Vec<T, V> {}
// SAFETY: A shared one gives only shared values.
unsafe impl<T: Sync, const V: bool> Sync for Vec<T, V> {}

impl<T, const MAY_VMALLOC: bool> Vec<T, MAY_VMALLOC> {
    pub(crate) const fn new() -> Self {
        Self { start: NonNull::dangling(), length: 0, capacity: 0, values: PhantomData }
    }

    pub(crate) fn with_capacity(capacity: usize, flags: Flags) -> Result<Self, AllocError> {
        Ok(Self { start: allocate(capacity, flags, MAY_VMALLOC)?, length: 0, capacity, values: PhantomData })
    }

    pub(crate) fn from_elem(value: T, length: usize, flags: Flags) -> Result<Self, AllocError>
    where
        T: Clone,
    {
        let mut this = Self::with_capacity(length, flags)?;
        (0..length).try_for_each(|_| this.push(value.clone(), flags))?;
        Ok(this)
    }

    /// Makes room, so that so many more pushes cannot fail.
    pub(crate) fn reserve(&mut self, more: usize, flags: Flags) -> Result<(), AllocError> {
        let needed = self.length.checked_add(more).ok_or(AllocError)?;
        if needed > self.capacity {
            let mut larger = Self::with_capacity(needed.max(self.capacity.saturating_mul(2)), flags)?;
            larger.length = mem::take(&mut self.length);
            // SAFETY: The new memory has room for the values, which the old has just given up.
            unsafe { self.start.copy_to_nonoverlapping(larger.start, larger.length) };
            *self = larger;
        }
        Ok(())
    }

    pub(crate) fn push(&mut self, value: T, flags: Flags) -> Result<(), AllocError> {
        self.reserve(1, flags)?;
        // SAFETY: `length` is below `capacity`, and by the invariant that place holds no value.
        unsafe { self.start.add(self.length).write(value) };
        self.length = self.length.wrapping_add(1);
        Ok(())
    }
}

impl<T, const V: bool> Deref for Vec<T, V> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts(self.start.as_ptr(), self.length) }
    }
}

impl<T, const V: bool> DerefMut for Vec<T, V> {
    fn deref_mut(&mut self) -> &mut [T] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts_mut(self.start.as_ptr(), self.length) }
    }
}

impl<'a, T, const V: bool> IntoIterator for &'a Vec<T, V> {
    type Item = &'a T;
    type IntoIter = slice::Iter<'a, T>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<T, const V: bool> Drop for Vec<T, V> {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe {
            NonNull::slice_from_raw_parts(self.start, self.length).drop_in_place();
            free(self.start, self.capacity);
        }
    }
}
