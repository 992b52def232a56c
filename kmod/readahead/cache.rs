// SPDX-License-Identifier: GPL-2.0

//! A file's page cache as the policy sees it.

use core::ops::Range;

use super::timing::Timing;
use crate::os::file::{File, Slot};
use crate::os::folio::Folio;
use crate::os::memory;
use crate::policy::file_type::{Extension, FileTypes, Kind};
use crate::policy::readahead::{Cache, CacheView, Disk, PageState};

/// Windows are read in aligned chunks of 2 MiB, the size of the largest folio, as in `force_page_cache_ra`. Pages
/// cannot be reclaimed until they are submitted, and the device should not wait for a whole window to be allocated.
const CHUNK_PAGES: u64 = 512;

pub(super) struct PageCache<'a> {
    pub(super) file: File<'a>,
    /// The marked folio that the reader has reached, if that is why we are here.
    pub(super) reached: Option<&'a Folio>,
    pub(super) disk: Disk,
    pub(super) timing: &'a Timing,
}

/// The end of the first chunk of `pages`. A short head or tail is merged into its neighbour.
fn end_of_chunk(pages: &Range<u64>) -> u64 {
    let end = (pages.start.saturating_add(CHUNK_PAGES - 1) | (CHUNK_PAGES - 1)).saturating_add(1);
    if end.saturating_add(CHUNK_PAGES) > pages.end { pages.end } else { end }
}

impl CacheView for PageCache<'_> {
    fn kind(&self, types: &FileTypes) -> Kind {
        types.kind(self.file.with_name(Extension::of), self.file.inode.is_executable())
    }

    fn is_cached(&self, page: u64) -> bool {
        self.file.slot(page) == Slot::Folio
    }

    fn first_cached(&self, pages: Range<u64>) -> Option<u64> {
        self.file.first_cached(pages)
    }

    fn is_marked(&self, page: u64) -> bool {
        self.file.folio(page).is_some_and(|folio| folio.is_marked() && !folio.is_dirty_or_writeback())
    }

    fn state(&self, page: u64) -> PageState {
        match self.file.slot(page) {
            Slot::Empty => PageState::Absent,
            Slot::Shadow => PageState::Evicted,
            Slot::Folio => match self.file.folio(page) {
                None => PageState::Evicted,
                Some(folio) if !folio.is_uptodate() => PageState::Loading,
                Some(folio) if folio.is_used() => PageState::Used,
                Some(_) => PageState::Unused,
            },
        }
    }

    fn cached_below(&self, page: u64, most: u64) -> u64 {
        let Some(below) = page.checked_sub(1).filter(|_| most > 0) else { return 0 };
        below.wrapping_sub(self.file.previous_absent(below, most.saturating_add(1))).min(most).min(page)
    }

    fn cached_from(&self, page: u64, most: u64) -> u64 {
        if most == 0 || !self.is_cached(page) {
            return 0;
        }
        // From the next page, because the kernel's search treats index 0 as wraparound.
        let absent = self.file.next_absent(page.saturating_add(1), most);
        absent.saturating_sub(page).max(1).min(most)
    }
}

impl Cache for PageCache<'_> {
    fn read(&mut self, pages: Range<u64>) -> u64 {
        let mut next = pages.start;
        while next < pages.end && !memory::is_dying() {
            let most = self.disk.window_limit.map_or(u64::MAX, u64::from);
            let end = end_of_chunk(&(next..pages.end)).min(next.saturating_add(most));
            let read = || self.file.read(next..end, self.reached).min(end);
            let reached = self.timing.time(&self.file, self.disk.number, next, read);
            // Readahead stops silently when memory is short, or the cgroup's I/O is congested.
            if reached <= next || !self.is_cached(reached.saturating_sub(1)) {
                next = next.saturating_add(self.cached_from(next, end.saturating_sub(next)));
                break;
            }
            next = reached;
        }
        next.saturating_sub(pages.start)
    }

    fn set_marks(&mut self, pages: Range<u64>, marked: bool) {
        let mut page = pages.start;
        while page < pages.end {
            let folio = self.file.folio(page).inspect(|folio| folio.set_marked(marked));
            page = folio.map_or(0, |folio| folio.pages().end).max(page.saturating_add(1));
        }
    }

    fn drop_idle(&mut self, pages: Range<u64>) -> u64 {
        // A large folio that straddles the start was skipped last time, since it was only partly in range.
        let mut idle_from = self.file.folio(pages.start).map_or(pages.start, |folio| folio.pages().start);
        let (mut page, mut dropped) = (idle_from, 0u64);
        while page < pages.end {
            let found = self.file.folio(page).map(|folio| (folio.pages().end, folio.is_hot()));
            let (next, is_hot) = found.unwrap_or((page.saturating_add(1), false));
            if is_hot {
                dropped = dropped.saturating_add(self.file.invalidate(idle_from..page));
                idle_from = next;
            }
            page = next;
        }
        dropped.saturating_add(self.file.invalidate(idle_from..pages.end))
    }
}
