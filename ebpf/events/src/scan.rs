//! Infers from faults which pages of a mapping are used.
//!
//! Fault-around maps the neighbours of a faulting page, and later accesses to them are invisible. They count
//! as used only once the next fault shows that the program has passed through them.
//!
//! ```text
//!   first    page             end
//!     |-------x----------------|x     a fault up to here uses all from `page` on; likewise downwards
//! ```

use core::ops::Range;

/// One thread's scan of one mapped file. The default value has seen no fault.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Scan {
    /// The latest fault, and the pages that are mapped around it.
    page: u64,
    first: u64,
    end: u64,
    /// The previous fault, if the scan continued from it. Otherwise `page`.
    from: u64,
    /// How many neighbours fault-around last mapped.
    reach: u64,
}

impl Scan {
    /// Records a fault, and returns the pages that it shows to be used.
    #[inline(always)]
    pub fn fault(&mut self, page: u64) -> Range<u64> {
        let next = page.saturating_add(1);
        if self.end != 0 && self.first <= next && page <= self.end {
            // If fault-around does not map the faulting page itself, the probes do not see the neighbours
            // that it mapped.
            let first = self.first.min(page.saturating_sub(self.reach));
            let end = self.end.max(next.saturating_add(self.reach));
            *self = Self { page, first, end, from: self.page, reach: self.reach };
        } else {
            *self = Self { page, first: page, end: next, from: page, reach: 0 };
        }
        self.from.min(page)..self.from.saturating_add(1).max(next)
    }

    /// Records what fault-around mapped for the latest fault, and returns the pages that are taken to be
    /// used: no fault will follow a scan that reaches an end of the file.
    #[inline(always)]
    pub fn map(&mut self, mapped: Range<u64>, file_pages: u64) -> Range<u64> {
        let Self { page, from, .. } = *self;
        (self.first, self.end) = (mapped.start, mapped.end);
        self.reach = mapped.end.saturating_sub(mapped.start).saturating_sub(1);
        let first = if page < from && mapped.start == 0 { 0 } else { page };
        let end = if page > from && mapped.end >= file_pages { mapped.end } else { 0 };
        first..end.max(page.saturating_add(1))
    }
}
