// SPDX-License-Identifier: GPL-2.0

//! Data that belongs to C.

use core::{cell::UnsafeCell, marker::PhantomPinned, mem::MaybeUninit};

/// A value of which Rust assumes nothing: it may be uninitialised, and C may change it at any time.
#[repr(transparent)]
pub(crate) struct Opaque<T>(UnsafeCell<MaybeUninit<T>>, PhantomPinned);

impl<T> Opaque<T> {
    pub(crate) const fn new(value: T) -> Self {
        Self(UnsafeCell::new(MaybeUninit::new(value)), PhantomPinned)
    }

    pub(crate) const fn uninit() -> Self {
        Self(UnsafeCell::new(MaybeUninit::uninit()), PhantomPinned)
    }

    pub(crate) const fn get(&self) -> *mut T {
        self.0.get().cast()
    }
}
