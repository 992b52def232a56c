// SPDX-License-Identifier: GPL-2.0

//! Describes the kernel's files, disks and memory in the policy's types. Nothing here sleeps.

use core::ptr;

use crate::os::disk::Gendisk;
use crate::os::file::File;
use crate::os::inode::Inode;
use crate::os::memory::{self, MemcgRef};
use crate::os::{cgroup, page::PAGE_BYTES};
use crate::policy::readahead::{Disk, FileId, Memory};

/// The low bits of an inode's address, which alignment makes zero.
const INODE_ALIGNMENT_BITS: u32 = 3;

pub(super) fn file_id(inode: &Inode) -> FileId {
    // The snapshots of a btrfs file share all three numbers, but each has its own inode and page cache.
    let address = (ptr::from_ref(inode) as usize >> INODE_ALIGNMENT_BITS) as u32;
    FileId { inode: inode.number(), device: inode.device(), generation: inode.generation() ^ address }
}

pub(super) fn disk(file: &File<'_>) -> Disk {
    let disk = file.disk();
    Disk {
        number: file.disk_number(),
        sequence: disk.map_or_else(|| file.bdi_id(), Gendisk::sequence),
        rotational: disk.is_some_and(Gendisk::is_rotational),
        strip: disk.map_or(0, strip_pages),
        largest_request: u32::try_from(file.io_pages()).unwrap_or(u32::MAX),
        // A FUSE server negotiates `max_readahead` with the kernel, which becomes the stock window.
        window_limit: file.is_fuse().then(|| file.stock_window()),
    }
}

/// Arrays report their strip as `io_min` and their stripe as `io_opt`. Single disks report a sector, or one size twice.
fn strip_pages(disk: &Gendisk) -> u32 {
    const PAGE: u32 = PAGE_BYTES as u32;
    let (strip, stripe) = (disk.io_min(), disk.io_opt());
    if strip > PAGE && stripe > strip { strip / PAGE } else { 0 }
}

/// The tightest of the machine's limit and those of the current task's memcg and its ancestors.
///
/// A memcg has room for its margin, plus the reader's own page cache, which reclaim can replace. Other cgroups' page
/// cache does not count, but the reader's own displaces it as it reads.
pub(super) fn current_memory() -> Memory {
    let limit = memory::available_pages();
    let mut tightest = Memory {
        cgroup: cgroup::ROOT_ID,
        pool: cgroup::ROOT_ID,
        limit,
        free: memory::free_pages().min(limit),
    };
    let Some(own) = MemcgRef::current() else { return tightest };
    let (own, mut own_cache) = (own.get(), None);
    tightest.cgroup = own.id();
    for memcg in own.ancestors() {
        let margin = memcg.margin();
        // Summing the page cache is slow, and needless unless this limit can be the tightest.
        if margin < tightest.limit {
            let room = margin.saturating_add(*own_cache.get_or_insert_with(|| own.file_pages()));
            if room < tightest.limit {
                (tightest.pool, tightest.limit) = (memcg.id(), room);
            }
        }
        tightest.free = tightest.free.min(margin);
    }
    tightest
}
