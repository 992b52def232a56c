// SPDX-License-Identifier: GPL-2.0

//! What a disk reports about itself.

use super::sys;
use crate::facade::Opaque;

/// A `gendisk` that is live, with its queue, while this reference lasts. Its limits may change at any time.
#[repr(transparent)]
pub(crate) struct Gendisk(Opaque<sys::gendisk>);

impl Gendisk {
    /// The whole disk's `dev_t`.
    pub(crate) fn number(&self) -> u32 {
        // SAFETY: The disk is live.
        unsafe { sys::forerun_disk_devt(self.0.get()) }
    }

    /// `diskseq`, which distinguishes disks that reuse a number.
    pub(crate) fn sequence(&self) -> u64 {
        // SAFETY: The disk is live.
        unsafe { (*self.0.get()).diskseq }
    }

    pub(crate) fn is_rotational(&self) -> bool {
        // SAFETY: The disk and its queue are live.
        unsafe { sys::forerun_disk_is_rotational(self.0.get()) }
    }

    /// `minimum_io_size`, in bytes.
    pub(crate) fn io_min(&self) -> u32 {
        // SAFETY: The disk and its queue are live.
        unsafe { sys::forerun_disk_io_min(self.0.get()) }
    }

    /// `optimal_io_size`, in bytes.
    pub(crate) fn io_opt(&self) -> u32 {
        // SAFETY: The disk and its queue are live.
        unsafe { sys::forerun_disk_io_opt(self.0.get()) }
    }
}
