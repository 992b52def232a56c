// SPDX-License-Identifier: GPL-2.0

//! An open file's page cache: lookups, and readahead into it.
//!
//! Windows are read by calling the stock functions with a private `file_ra_state`. So large folios, cgroup
//! throttling and error handling are the kernel's, and the file's own state is never written: unloading has
//! nothing to undo.

use core::mem::MaybeUninit;
use core::ops::Range;
use core::{ptr, slice};

use super::disk::Gendisk;
use super::folio::{Folio, FolioRef};
use super::inode::Inode;
use super::{sys, under_rcu};

/// What a page cache holds at one index.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Slot {
    Empty,
    /// The shadow entry of a reclaimed folio.
    Shadow,
    Folio,
}

/// # Invariants
///
/// For `'a`, someone holds a reference to `raw`. `mapping` is its page cache and `inode` that cache's host.
#[derive(Clone, Copy)]
pub(crate) struct File<'a> {
    raw: *mut sys::file,
    mapping: *mut sys::address_space,
    pub(crate) inode: &'a Inode,
    /// The descriptor or the mapping through which it is being read is advised as random.
    pub(crate) is_advised_random: bool,
}

impl File<'_> {
    /// `None` if readahead is disabled for the file, or it is neither a regular file nor a block device.
    ///
    /// # Safety
    ///
    /// `raw` must be an open file to which someone holds a reference for as long as the result is used.
    pub(super) unsafe fn new(raw: *mut sys::file, is_advised_random: bool) -> Option<Self> {
        // SAFETY: By this function's contract. An open file's `f_mapping` is live and does not change.
        unsafe {
            let mapping = (*raw).f_mapping;
            let wanted = sys::forerun_file_ra_pages(raw) != 0;
            let inode = Inode::of(mapping).filter(|_| wanted && sys::forerun_mapping_can_read(mapping))?;
            Some(Self { raw, mapping, inode, is_advised_random })
        }
    }

    /// `None` on a file system that has no block device, or manages its own.
    pub(crate) fn disk(&self) -> Option<&Gendisk> {
        // SAFETY: By the invariant the file stays open.
        unsafe { self.inode.disk() }
    }

    /// The id of its file system's `backing_dev_info`, which is never reused.
    pub(crate) fn bdi_id(&self) -> u64 {
        // SAFETY: By the invariant the file is open, so its superblock and backing device are live.
        unsafe { sys::forerun_bdi_id(self.inode.raw()) }
    }

    /// The largest request of its backing device, in pages.
    pub(crate) fn io_pages(&self) -> u64 {
        // SAFETY: By the invariant the file is open, so its backing device is live.
        unsafe { sys::forerun_bdi_io_pages(self.inode.raw()) }
    }

    pub(crate) fn is_fuse(&self) -> bool {
        // SAFETY: By the invariant the file is open, so its superblock is live.
        unsafe { sys::forerun_is_fuse(self.inode.raw()) }
    }

    /// Whether stock Linux has stopped reading around this file's faults.
    pub(crate) fn has_given_up_read_around(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_file_mmap_lotsamiss(self.raw) }
    }

    /// The `dev_t` of its whole disk, or of its file system if that has no disk.
    pub(crate) fn disk_number(&self) -> u32 {
        self.disk().map_or_else(|| self.inode.device(), Gendisk::number)
    }

    /// The descriptor's readahead window under stock Linux, in pages.
    pub(crate) fn stock_window(&self) -> u32 {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_file_ra_pages(self.raw) }
    }

    /// The page in which the last `read` of this descriptor ended.
    pub(crate) fn previous_page(&self) -> Option<u64> {
        // SAFETY: By the invariant.
        let position = unsafe { sys::forerun_file_prev_pos(self.raw) };
        u64::try_from(position).ok().map(|position| position / sys::FORERUN_PAGE_SIZE)
    }

    /// Passes the last component of its path to `read`.
    pub(crate) fn with_name<R>(&self, read: impl FnOnce(&[u8]) -> R) -> R {
        let mut snapshot = MaybeUninit::<sys::name_snapshot>::uninit();
        let snapshot = snapshot.as_mut_ptr();
        // SAFETY: An open file holds its dentry. The snapshot stays in place, and keeps the name valid
        // through a rename, until it is released.
        unsafe {
            sys::take_dentry_name_snapshot(snapshot, sys::forerun_file_dentry(self.raw));
            let name =
                slice::from_raw_parts((*snapshot).name.name, sys::forerun_name_length(snapshot) as usize);
            let result = read(name);
            sys::release_dentry_name_snapshot(snapshot);
            result
        }
    }

    pub(crate) fn cached_pages(&self) -> u64 {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_mapping_nrpages(self.mapping) }
    }

    pub(crate) fn slot(&self, page: u64) -> Slot {
        // SAFETY: By the invariant.
        unsafe { slot(self.mapping, page) }
    }

    /// The first of `pages` that is cached.
    pub(crate) fn first_cached(&self, mut pages: Range<u64>) -> Option<u64> {
        /// Up to this many pages, a linear search is faster than bisection.
        const LINEAR_SEARCH_PAGES: u64 = 16;
        if !self.has_any(&pages) {
            return None;
        }
        while pages.end.saturating_sub(pages.start) > LINEAR_SEARCH_PAGES {
            let middle = pages.start.saturating_add(pages.end.saturating_sub(pages.start) / 2);
            pages =
                if self.has_any(&(pages.start..middle)) { pages.start..middle } else { middle..pages.end };
        }
        pages.find(|page| self.slot(*page) == Slot::Folio)
    }

    fn has_any(&self, pages: &Range<u64>) -> bool {
        let byte = |page: u64| i64::try_from(page.saturating_mul(sys::FORERUN_PAGE_SIZE)).unwrap_or(i64::MAX);
        let (first, last) = (byte(pages.start), byte(pages.end).saturating_sub(1));
        // SAFETY: By the invariant.
        !pages.is_empty() && unsafe { sys::filemap_range_has_page(self.mapping, first, last) }
    }

    pub(crate) fn folio(&self, page: u64) -> Option<FolioRef> {
        // SAFETY: By the invariant.
        unsafe { FolioRef::find(self.mapping, page) }
    }

    /// The first absent page from `page` on, or one at least `most` further.
    pub(crate) fn next_absent(&self, page: u64, most: u64) -> u64 {
        // SAFETY: By the invariant, and we hold the RCU lock.
        under_rcu(|| unsafe { sys::page_cache_next_miss(self.mapping, page, most) })
    }

    /// The first absent page from `page` down, or about `most` further, or `u64::MAX` if there is none.
    pub(crate) fn previous_absent(&self, page: u64, most: u64) -> u64 {
        // SAFETY: By the invariant, and we hold the RCU lock.
        under_rcu(|| unsafe { sys::page_cache_prev_miss(self.mapping, page, most) })
    }

    /// Starts reading `pages`. Returns the end of what the kernel tried to read. Sleeps.
    ///
    /// With `after`, the marked folio that the reader has reached, folios grow from its size as in stock Linux.
    pub(crate) fn read(&self, pages: Range<u64>, after: Option<&Folio>) -> u64 {
        let count = u32::try_from(pages.end.saturating_sub(pages.start)).unwrap_or(0);
        let mut state = sys::file_ra_state { ra_pages: count, ..Default::default() };
        let mut index = pages.start;
        let folio_pages = |folio: &Folio| folio.pages().end.wrapping_sub(folio.pages().start);
        // Linux 6.1 treats any call at index 0 as the start of a new stream.
        let after = after.filter(|folio| pages.start >= folio_pages(folio));
        if let Some(folio) = after {
            // The state of a window that ends at `pages`, and whose end has been reached. Stock Linux follows
            // such a window with one of the same size, which is `ra_pages` at most.
            (state.start, state.size) = (pages.start.wrapping_sub(count.into()), count);
            index &= folio_pages(folio).wrapping_neg();
            // SAFETY: Both are live.
            unsafe { sys::forerun_inherit_order(&mut state, folio.raw()) };
        } else {
            // A sequential miss that asks for all of `ra_pages` gets just that.
            state.prev_pos = pages.start.wrapping_mul(sys::FORERUN_PAGE_SIZE) as i64;
        }
        let state = ptr::addr_of_mut!(state);
        let mut control = sys::readahead_control {
            file: self.raw,
            mapping: self.mapping,
            ra: state,
            _index: index,
            ..Default::default()
        };
        // SAFETY: `control` is what `DEFINE_READAHEAD` would make, for a file that is live by the invariant.
        // A `File` exists only in hooks, which run where the kernel itself makes these calls.
        let state = unsafe {
            match after {
                Some(folio) => sys::page_cache_async_ra(&mut control, folio.raw(), count.into()),
                None => sys::page_cache_sync_ra(&mut control, count.into()),
            }
            *state
        };
        if state.start > pages.start || state.start.wrapping_add(state.size.into()) <= pages.start {
            // The state is unchanged. For a file advised as random the kernel reads exactly the pages asked for, and
            // for a cgroup whose I/O is congested it reads nothing.
            let is_read = self.is_advised_random && self.slot(pages.end.saturating_sub(1)) == Slot::Folio;
            return if is_read { pages.end } else { pages.start };
        }
        let end = state.start.saturating_add(state.size.into());
        // The kernel marked a page for its own next window. The policy chooses where marks go.
        let marked = self.folio(end.saturating_sub(state.async_size.into())).filter(|_| state.async_size > 0);
        marked.inspect(|folio| folio.set_marked(false));
        end
    }

    /// Drops those of `pages` that are clean, unmapped and unlocked. Returns how many. May sleep.
    pub(crate) fn invalidate(&self, pages: Range<u64>) -> u64 {
        let Some(last) = pages.end.checked_sub(1).filter(|last| *last >= pages.start) else { return 0 };
        // SAFETY: By the invariant. It only tries folios' locks, so it cannot wait for one that we hold.
        unsafe { sys::invalidate_mapping_pages(self.mapping, pages.start, last) }
    }
}

/// # Safety
///
/// `mapping` must be live.
pub(super) unsafe fn slot(mapping: *mut sys::address_space, page: u64) -> Slot {
    // SAFETY: By this function's contract. `xa_load` takes the RCU lock, and we do not follow what it returns.
    unsafe {
        match sys::xa_load(ptr::addr_of_mut!((*mapping).i_pages), page) {
            entry if entry.is_null() => Slot::Empty,
            entry if sys::forerun_xa_is_value(entry) => Slot::Shadow,
            _ => Slot::Folio,
        }
    }
}

/// Runs `work` under a block plug, so that its requests reach the device together. Sleeping flushes the plug.
pub(crate) fn plugged(work: impl FnOnce()) {
    let mut plug = MaybeUninit::<sys::blk_plug>::zeroed();
    // SAFETY: The plug stays in place on this task's stack from its start to its finish.
    unsafe {
        sys::forerun_blk_start_plug(plug.as_mut_ptr());
        work();
        sys::forerun_blk_finish_plug(plug.as_mut_ptr());
    }
}
