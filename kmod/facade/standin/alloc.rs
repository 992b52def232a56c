// SPDX-License-Identifier: GPL-2.0

//! Raw memory from `kmalloc` and `kvmalloc`.

use core::alloc::Layout;
use core::ffi::{c_uint, c_void};
use core::ops::BitOr;
use core::ptr::NonNull;

use super::{ENOMEM, Error};

extern "C" {
    fn standin_alloc(bytes: usize, flags: c_uint, may_vmalloc: bool) -> *mut c_void;
    fn standin_free(memory: *mut c_void);
}

/// On x86-64, the only architecture that is supported.
const PAGE_BYTES: usize = 4096;

/// How an allocation may get its memory. `helpers.c` turns these bits into the kernel's, which vary.
#[derive(Clone, Copy)]
pub(crate) struct Flags(c_uint);

/// Never sleeps.
pub(crate) const GFP_NOWAIT: Flags = Flags(0);
/// May sleep, and reclaim.
pub(crate) const GFP_KERNEL: Flags = Flags(1);
/// Logs no failure.
pub(crate) const __GFP_NOWARN: Flags = Flags(2);

impl BitOr for Flags {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

/// There was no memory.
pub(crate) struct AllocError;

impl From<AllocError> for Error {
    fn from(_: AllocError) -> Self {
        ENOMEM
    }
}

/// Room for `count` values, which is dangling if they have no size.
pub(super) fn allocate<T>(count: usize, flags: Flags, may_vmalloc: bool) -> Result<NonNull<T>, AllocError> {
    const { assert!(align_of::<T>() <= PAGE_BYTES, "vmalloc aligns to a page and no more") };
    let bytes = Layout::array::<T>(count).map_err(|_| AllocError)?.size();
    if bytes == 0 {
        return Ok(NonNull::dangling());
    }
    // Older kernels promise more than a word's alignment only for sizes that are a power of two.
    let bytes = if align_of::<T>() > align_of::<usize>() { bytes.next_power_of_two() } else { bytes };
    // SAFETY: It has no requirements.
    NonNull::new(unsafe { standin_alloc(bytes, flags.0, may_vmalloc) }.cast()).ok_or(AllocError)
}

/// May sleep if the memory may be from `vmalloc`.
///
/// # Safety
///
/// `memory` must have come from [`allocate`] with this `count`, and not be used again.
pub(super) unsafe fn free<T>(memory: NonNull<T>, count: usize) {
    if count != 0 && size_of::<T>() != 0 {
        // SAFETY: By this function's contract it is not dangling, and so came from `standin_alloc`.
        unsafe { standin_free(memory.as_ptr().cast()) };
    }
}
