// SPDX-License-Identifier: GPL-2.0

//! The inode that hosts a page cache.

use super::{disk::Gendisk, sys};
use crate::facade::Opaque;

/// An inode that is live while this reference to it lasts, as is its superblock.
#[repr(transparent)]
pub(crate) struct Inode(Opaque<sys::inode>);

impl Inode {
    /// # Safety
    ///
    /// `mapping` must be a page cache that stays live for `'a`.
    pub(super) unsafe fn of<'a>(mapping: *mut sys::address_space) -> Option<&'a Self> {
        // SAFETY: A page cache's host never changes and outlives it, and `Inode` is transparent.
        let inode = unsafe { (*mapping).host.cast::<Self>().as_ref() }?;
        // SAFETY: The inode is live.
        let holds_data = unsafe { sys::forerun_is_regular(inode.raw()) || inode.is_block_device() };
        holds_data.then_some(inode)
    }

    fn is_block_device(&self) -> bool {
        // SAFETY: The inode is live.
        unsafe { sys::forerun_is_block_device(self.raw()) }
    }

    pub(crate) fn is_executable(&self) -> bool {
        // SAFETY: The inode is live.
        unsafe { sys::forerun_is_executable(self.raw()) }
    }

    pub(super) fn raw(&self) -> *mut sys::inode {
        self.0.get()
    }

    /// `i_ino`.
    pub(crate) fn number(&self) -> u64 {
        // SAFETY: The inode is live.
        unsafe { sys::forerun_i_ino(self.raw()) }
    }

    /// `i_generation`.
    pub(crate) fn generation(&self) -> u32 {
        // SAFETY: The inode is live, and the field is set before any page is cached.
        unsafe { (*self.raw()).i_generation }
    }

    /// The `dev_t` of its file system, or of the block device that it is.
    pub(crate) fn device(&self) -> u32 {
        let raw = self.raw();
        // SAFETY: The inode and its superblock are live, and these fields are set before any page is cached.
        unsafe { if self.is_block_device() { (*raw).i_rdev } else { (*(*raw).i_sb).s_dev } }
    }

    /// Its size, in whole pages.
    pub(crate) fn pages(&self) -> u64 {
        // SAFETY: The inode is live.
        let bytes = unsafe { sys::forerun_i_size_read(self.raw()) };
        u64::try_from(bytes).unwrap_or(0).div_ceil(sys::FORERUN_PAGE_SIZE)
    }

    /// The disk that it is on, if the file system has exactly one.
    ///
    /// # Safety
    ///
    /// The inode must be that of a file that stays open while the result is used.
    pub(super) unsafe fn disk(&self) -> Option<&Gendisk> {
        let raw = self.raw();
        // SAFETY: The host of a block device's page cache is the inode inside its `block_device`. A device that a
        // superblock holds stays until the last file is closed, and it holds its disk. `Gendisk` is transparent.
        unsafe {
            let device = if self.is_block_device() {
                sys::forerun_i_bdev(raw)
            } else {
                sys::forerun_sb_bdev((*raw).i_sb)
            };
            if device.is_null() { None } else { (*device).bd_disk.cast::<Gendisk>().as_ref() }
        }
    }
}
