// SPDX-License-Identifier: GPL-2.0

//! The policy's memory and locks.

use crate::facade::{__GFP_NOWARN, GFP_KERNEL, KVVec};
use crate::os::{self, try_lock::TryLock};
use crate::policy::allocator::Allocator;
use crate::policy::readahead::Host;

pub(crate) struct Kernel;

impl Allocator for Kernel {
    type Array<T> = KVVec<T>;

    fn array<T>(length: usize, mut fill: impl FnMut() -> T) -> Option<KVVec<T>> {
        // kvmalloc warns of anything larger.
        length.checked_mul(core::mem::size_of::<T>()).filter(|&bytes| bytes <= i32::MAX as usize)?;
        let mut array = KVVec::with_capacity(length, GFP_KERNEL | __GFP_NOWARN).ok()?;
        for _ in 0..length {
            array.push(fill(), GFP_KERNEL).ok()?;
        }
        Some(array)
    }
}

impl Host for Kernel {
    type Lock<T> = TryLock<T>;

    fn lock<T>(value: T) -> TryLock<T> {
        TryLock::new(value)
    }

    fn try_with<T, R>(lock: &TryLock<T>, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock.try_with(work)
    }

    fn cpu() -> usize {
        os::cpu()
    }
}
