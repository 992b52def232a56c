//! One file's pages, as readahead sees them during one event.

use std::ops::Range;

use forerun_policy::{
    file_type::{Extension, FileTypes, Kind},
    readahead::{Cache, CacheView, PageState},
};

use super::{
    file_system::FileSystem,
    folios::FolioId,
    page_cache::{OwnRead, PageCache},
};

/// The module submits a long range in aligned pieces of at least this size, in pages. No request spans two.
const PIECE: u64 = 512;

/// A file, and who reads it.
#[derive(Clone, Copy)]
pub(crate) struct Target<'a> {
    pub file: u32,
    pub name: &'a [u8],
    /// The file's length in pages.
    pub pages: u64,
    /// The reader's.
    pub cgroup: u16,
    pub task: u32,
    pub process: u32,
}

pub(super) struct OpenFile<'a> {
    pub cache: &'a mut PageCache,
    pub file_system: &'a mut FileSystem,
    pub target: Target<'a>,
    /// What the program is asking for.
    pub wanted: Range<u64>,
    /// The order of the marked folio that the reader has reached, or 0. New folios grow from it.
    pub reached_order: u8,
}

impl OpenFile<'_> {
    #[inline]
    pub fn find(&self, page: u64) -> Option<FolioId> {
        self.cache.find(self.target.file, page)
    }

    /// Arranges for the module to be told when the read submitted at `made` completes.
    pub fn time_read(&mut self, pages: Range<u64>, made: u64) {
        let ticket = self.find(pages.end - 1).map(|last| self.cache.folios[last].ticket);
        if let Some((news, ticket)) = self.cache.news.as_mut().zip(ticket) {
            news.under_way.push(OwnRead { file: self.target.file, pages, made, ticket });
        }
    }
}

impl CacheView for OpenFile<'_> {
    fn kind(&self, types: &FileTypes) -> Kind {
        // A trace has no modes, so no file counts as executable.
        types.kind(self.target.name.rsplit(|&byte| byte == b'/').next().and_then(Extension::of), false)
    }

    fn is_cached(&self, page: u64) -> bool {
        self.find(page).is_some()
    }

    fn is_marked(&self, page: u64) -> bool {
        self.find(page).is_some_and(|id| self.cache.folios[id].is_marked)
    }

    fn first_cached(&self, pages: Range<u64>) -> Option<u64> {
        self.cache.first_that(self.target.file, pages, true)
    }

    fn state(&self, page: u64) -> PageState {
        self.cache.state(self.target.file, page)
    }

    fn cached_below(&self, page: u64, most: u64) -> u64 {
        (page.saturating_sub(most)..page).rev().take_while(|&page| self.is_cached(page)).count() as u64
    }

    fn cached_from(&self, page: u64, most: u64) -> u64 {
        let end = page.saturating_add(most).min(self.target.pages).max(page);
        self.cache.first_that(self.target.file, page..end, false).unwrap_or(end) - page
    }
}

impl Cache for OpenFile<'_> {
    fn read(&mut self, pages: Range<u64>) -> u64 {
        let mut next = pages.start;
        while next < pages.end && !self.cache.is_out_of_memory {
            let end = (next + PIECE).next_multiple_of(PIECE);
            let end = if end + PIECE > pages.end { pages.end } else { end };
            let made = self.cache.now;
            self.read_large(next..end, 0, self.reached_order);
            if !self.is_cached(end - 1) {
                next += self.cached_from(next, end - next);
                break;
            }
            self.time_read(next..end, made);
            next = end;
        }
        next - pages.start
    }

    fn set_marks(&mut self, pages: Range<u64>, marked: bool) {
        for page in pages {
            if let Some(id) = self.find(page) {
                self.cache.folios[id].is_marked = marked;
            }
        }
    }

    fn drop_idle(&mut self, pages: Range<u64>) -> u64 {
        let start = self.find(pages.start).map_or(pages.start, |id| self.cache.folios[id].first);
        let is_idle = |cache: &PageCache, id| !cache.folios[id].is_hot() && !cache.is_mapped(id);
        self.cache.invalidate(self.target.file, start..pages.end, is_idle)
    }
}
