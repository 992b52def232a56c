//! A model of stock readahead in Linux 6.12.
//!
//! Each open file has one window. A page in it is marked, and reaching the mark reads the next, larger window
//! while the program still works on this one.
//!
//! ```text
//!   start                 mark               start + size
//!     |--------------------|------ ahead ------|----- the next window -----|
//! ```

use std::ops::Range;

use forerun_policy::readahead::CacheView;

use super::open_file::OpenFile;

/// The most pages that a forced read allocates before it submits them.
const FORCED_CHUNK: u64 = 512;

/// In pages.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// `ra_pages`: `read_ahead_kb`, or twice that after `POSIX_FADV_SEQUENTIAL`.
    pub window: u64,
    /// The disk's largest request, up to which a large read may exceed the window.
    pub request: u64,
}

impl Limits {
    fn for_read(self, pages: u64) -> u64 {
        self.window.max(pages.min(self.request))
    }

    /// `force_page_cache_ra`: reads what was asked for and no more, but at most a window or one request.
    pub fn force(self, file: &mut OpenFile, pages: Range<u64>) {
        let end = pages.end.min(pages.start + self.window.max(self.request));
        for start in (pages.start..end).step_by(FORCED_CHUNK as usize) {
            file.read_small(start..end.min(start + FORCED_CHUNK), 0);
        }
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Window {
    start: u64,
    size: u64,
    ahead: u64,
}

/// Small windows grow fourfold, and larger ones twofold.
fn grown(size: u64, is_small: bool, can_double: bool, most: u64) -> u64 {
    match (is_small, can_double) {
        (true, _) => size * 4,
        (_, true) => size * 2,
        _ => most,
    }
}

fn first_size(wanted: u64, most: u64) -> u64 {
    let size = wanted.next_power_of_two();
    grown(size, size <= most / 32, size <= most / 4, most)
}

fn next_size(size: u64, most: u64) -> u64 {
    grown(size, size < most / 16, size <= most / 2, most)
}

impl Window {
    fn mark(self) -> u64 {
        self.start + self.size - self.ahead
    }

    fn open(&mut self, window: Self, file: &mut OpenFile) {
        *self = window;
        file.read_large(self.start..self.start + self.size, self.ahead, file.reached_order);
    }

    /// A read of `wanted` pages found its first absent. `previous` holds the byte after the last read.
    pub fn miss(
        &mut self,
        file: &mut OpenFile,
        limits: Limits,
        page: u64,
        wanted: u64,
        previous: Option<u64>,
    ) {
        let most = limits.for_read(wanted);
        if page == 0 || wanted > most || previous.is_some_and(|previous| page.wrapping_sub(previous) <= 1) {
            let size = first_size(wanted, most);
            let ahead = if size > wanted { size - wanted } else { size / 2 };
            return self.open(Self { start: page, size, ahead }, file);
        }
        // Cached pages just below are the history of a stream that shares this descriptor.
        let track = file.cached_below(page, most);
        if track <= wanted {
            return file.read_small(page..page + wanted, 0);
        }
        let track = if track == page && track < most { track * 2 } else { track };
        self.open(Self { start: page, size: (track + wanted).min(most), ahead: 1 }, file);
    }

    /// A read with `wanted` pages to go reached a marked one.
    pub fn reach(&mut self, file: &mut OpenFile, limits: Limits, page: u64, wanted: u64) {
        let most = limits.for_read(wanted);
        let (start, size) = if page == self.mark() >> file.reached_order << file.reached_order {
            (self.start + self.size, next_size(self.size, most).max(self.size))
        } else {
            // Another stream's mark: its window is what is cached beyond it.
            let cached = file.cached_from(page + 1, most) + 1;
            if cached > most {
                return;
            }
            (page + cached, next_size(cached + wanted, most))
        };
        self.open(Self { start, size, ahead: size }, file);
    }

    /// A fault found its page absent: read around it.
    pub fn fault(&mut self, file: &mut OpenFile, limits: Limits, page: u64) {
        let size = limits.window;
        self.open(Self { start: page.saturating_sub(size / 2), size, ahead: size / 4 }, file);
    }
}
