// SPDX-License-Identifier: GPL-2.0

//! The policy's memory and locks.

use crate::facade::{GFP_KERNEL, KVVec};
use crate::os::{self, try_lock::TryLock};
use crate::policy::readahead::Host;

pub(super) struct Kernel;

impl Host for Kernel {
    type Lock<T> = TryLock<T>;
    type Array<T> = KVVec<T>;

    fn lock<T>(value: T) -> TryLock<T> {
        TryLock::new(value)
    }

    fn try_with<T, R>(lock: &TryLock<T>, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock.try_with(work)
    }

    fn array<T>(length: usize, mut fill: impl FnMut() -> T) -> Option<KVVec<T>> {
        let mut array = KVVec::with_capacity(length, GFP_KERNEL).ok()?;
        (0..length).try_for_each(|_| array.push(fill(), GFP_KERNEL).ok())?;
        Some(array)
    }

    fn cpu() -> usize {
        os::cpu()
    }
}
