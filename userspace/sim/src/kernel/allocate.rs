//! How a range of pages becomes folios and requests: the lower half of `mm/readahead.c`.

use std::ops::Range;

use super::{
    folios::{Folio, FolioId, UNSUBMITTED},
    open_file::OpenFile,
};

/// `MAX_PAGECACHE_ORDER`: 2 MiB.
pub(super) const LARGEST_ORDER: u8 = 9;
/// A shorter window is read in single pages.
const SHORTEST_LARGE_WINDOW: u64 = 4;
/// The pages of ext4's longest extent.
const EXTENT: u64 = 32_768;

impl OpenFile<'_> {
    fn add(&mut self, first: u64, order: u8, is_marked: bool) -> FolioId {
        let (file, cgroup) = (self.target.file, self.target.cgroup);
        let folio = Folio { first, ticket: UNSUBMITTED, file, cgroup, order, is_marked, ..Folio::default() };
        self.cache.add(folio, &self.wanted)
    }

    /// `read_pages`.
    fn submit(&mut self, pages: Range<u64>) {
        if pages.is_empty() {
            return;
        }
        let extent = (self.target.file, (pages.end - 1) / EXTENT);
        if self.file_system.known_extents.as_mut().is_some_and(|known| known.insert(extent)) {
            self.cache.charge(self.target.cgroup);
        }
        self.cache.submit(self.target.file, pages);
    }

    /// `filemap_create_folio`: reads one absent page, with a charge that may not fail.
    pub fn read_page(&mut self, page: u64) -> FolioId {
        self.cache.charge(self.target.cgroup);
        let id = self.add(page, 0, false);
        self.submit(page..page + 1);
        id
    }

    /// `do_page_cache_ra`: reads the absent ones of `pages`, and marks the one `ahead` before their end if it was
    /// absent. It stops when memory is short.
    pub fn read_small(&mut self, pages: Range<u64>, ahead: u64) {
        let end = pages.end.min(self.target.pages);
        let (mut start, mut next) = (pages.start, pages.start);
        while next < end {
            if self.find(next).is_some() {
                self.submit(start..next);
                start = next + 1;
            } else if self.cache.try_charge(self.target.cgroup, 1) {
                self.add(next, 0, next + ahead == end);
            } else {
                break;
            }
            next += 1;
        }
        self.submit(start..next);
    }

    /// `page_cache_ra_order`: the same in aligned folios, two orders larger than `order`, if the file system has them.
    pub fn read_large(&mut self, pages: Range<u64>, ahead: u64, order: u8) {
        let size = pages.end - pages.start;
        if !self.file_system.has_large_folios || size < SHORTEST_LARGE_WINDOW {
            return self.read_small(pages, ahead);
        }
        let largest = (order + 2).min(LARGEST_ORDER).min(size.ilog2() as u8);
        let (mut next, end) = (pages.start, pages.end.min(self.target.pages));
        while next < end {
            let order = largest.min(next.trailing_zeros().min((end - next).ilog2()) as u8);
            let own = next..next + (1 << order);
            if !self.cache.try_charge(self.target.cgroup, 1 << order)
                || self.cache.first_that(self.target.file, own.clone(), true).is_some()
            {
                break;
            }
            self.add(next, order, own.contains(&(pages.end - ahead)));
            next = own.end;
        }
        self.submit(pages.start..next);
        if next < end {
            // As in the kernel, this is a whole window from where the large folios stopped.
            self.read_small(next..next + size, ahead);
        }
    }
}
