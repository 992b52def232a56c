// SPDX-License-Identifier: GPL-2.0

//! The inode behind a page cache, and the disk behind the inode.

use super::sys;
use crate::facade::Opaque;
use crate::policy::readahead::{Disk, FileId};

/// An inode that is live while this reference to it lasts, and with it its file system and its disk.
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
        let holds_data = unsafe { sys::forerun_is_regular(inode.0.get()) || inode.is_block_device() };
        holds_data.then_some(inode)
    }

    fn is_block_device(&self) -> bool {
        // SAFETY: The inode is live.
        unsafe { sys::forerun_is_block_device(self.0.get()) }
    }

    pub(crate) fn is_executable(&self) -> bool {
        // SAFETY: The inode is live.
        unsafe { sys::forerun_is_executable(self.0.get()) }
    }

    pub(crate) fn id(&self) -> FileId {
        let raw = self.0.get();
        // SAFETY: The inode and its superblock are live, and these fields are set before any page is cached.
        unsafe {
            let device = if self.is_block_device() { (*raw).i_rdev } else { (*(*raw).i_sb).s_dev };
            // The snapshots of a btrfs file share all three numbers, but each has an inode and a cache of its own.
            let generation = (*raw).i_generation ^ (raw as usize >> 3) as u32;
            FileId { inode: sys::forerun_i_ino(raw), device, generation }
        }
    }

    /// Its size, in whole pages.
    pub(crate) fn pages(&self) -> u64 {
        // SAFETY: The inode is live.
        let bytes = unsafe { sys::forerun_i_size(self.0.get()) };
        u64::try_from(bytes).unwrap_or(0).div_ceil(sys::FORERUN_PAGE_SIZE)
    }

    /// The disk that it is on, or null.
    ///
    /// # Safety
    ///
    /// The inode must be that of an open file, which keeps its file system's disk open too.
    unsafe fn gendisk(&self) -> *mut sys::gendisk {
        let raw = self.0.get();
        // SAFETY: The host of a block device's page cache is the inode inside its `block_device`. A
        // device that a superblock holds stays until the last file is closed, and it holds its disk.
        unsafe {
            let device = if self.is_block_device() {
                sys::forerun_i_bdev(raw)
            } else {
                sys::forerun_held_bdev((*raw).i_sb)
            };
            if device.is_null() { core::ptr::null_mut() } else { (*device).bd_disk }
        }
    }

    /// [`Disk::number`] alone.
    ///
    /// # Safety
    ///
    /// The inode must be that of an open file.
    pub(super) unsafe fn disk_number(&self) -> u32 {
        // SAFETY: By this function's contract, which keeps the disk live.
        unsafe {
            let disk = self.gendisk();
            if disk.is_null() { self.id().device } else { sys::forerun_disk_number(disk) }
        }
    }

    /// # Safety
    ///
    /// The inode must be that of an open file.
    pub(super) unsafe fn disk(&self, stock_window: u32) -> Disk {
        let raw = self.0.get();
        // SAFETY: By this function's contract. An open file's superblock and backing device are live.
        let (disk, unknown) = unsafe {
            let superblock = (*raw).i_sb;
            let unknown = Disk {
                number: self.id().device,
                sequence: sys::forerun_bdi_id(superblock),
                largest_request: u32::try_from(sys::forerun_largest_request(raw)).unwrap_or(u32::MAX),
                // A FUSE server agrees a `max_readahead` with the kernel, which becomes the stock window.
                window_limit: sys::forerun_is_fuse(superblock).then_some(stock_window),
                ..Disk::default()
            };
            (self.gendisk(), unknown)
        };
        if disk.is_null() {
            return unknown;
        }
        // SAFETY: The disk and its queue are live. Limits that change under us only misinform a heuristic.
        unsafe {
            let (strip, stripe) = (sys::forerun_disk_io_min(disk), sys::forerun_disk_io_opt(disk));
            // Arrays give their strip and their stripe here; single disks give a sector, or one size twice.
            let is_striped = strip > 4096 && stripe > strip;
            Disk {
                number: sys::forerun_disk_number(disk),
                sequence: (*disk).diskseq,
                rotational: sys::forerun_disk_rotates(disk),
                strip: if is_striped { strip / 4096 } else { 0 },
                ..unknown
            }
        }
    }
}
