//! A stream's access pattern, as a sequence of records.
//!
//! ```text
//! forward    0 1 2 3 4 5 ...        records of one page
//! backward        ... 222 111 000   records of one read
//! strided    00....11....22....     with the gaps skipped, or read too where that is cheaper
//! ```
//!
//! All sizing is done in records, so one algorithm serves every shape.

use core::ops::Range;

use super::super::counters::Counter;
use super::super::math::{divide, narrow, scale};

/// The fixed-point scale of `step`. A stride in bytes is seldom a whole number of pages, and at this scale the
/// rounding error reaches one page only after a million records.
const PAGE: u64 = 1 << 20;
/// How far a read may start from its predicted record, in pages, and still belong to the stream.
const DRIFT: u64 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Shape {
    /// The first page of record 0.
    pub(super) origin: u64,
    /// The distance from one record to the next, in 1/[`PAGE`] of a page.
    step: u64,
    /// The pages of a record.
    pages: u32,
    /// The pages that stock Linux reads to either side of a record.
    around: u16,
    pub(super) backward: bool,
    /// The gaps between records are not read.
    pub(super) sparse: bool,
}

/// The step with which `records` span `pages`. Rounded up, since positions are rounded down.
fn step_over(pages: u64, records: u64) -> u64 {
    pages.saturating_mul(PAGE).div_ceil(records.max(1)).max(PAGE)
}

impl Shape {
    /// The longest stride that is followed, in pages: 64 GiB.
    pub(super) const MAX_STRIDE: u64 = 1 << 24;

    pub(super) fn forward(origin: u64) -> Self {
        Self { origin, step: PAGE, pages: 1, around: 0, backward: false, sparse: false }
    }

    /// Records of `pages` pages, where record 0 starts at `origin` and record `record` at `reached`.
    pub(super) fn through(origin: u64, reached: u64, record: u64, pages: u64, around: u64) -> Self {
        let step = step_over(origin.abs_diff(reached), record);
        Self {
            origin,
            step,
            pages: narrow(pages.min(step.div_ceil(PAGE))).max(1),
            around: u16::try_from(around).unwrap_or(u16::MAX),
            backward: reached < origin,
            sparse: true,
        }
    }

    /// This pattern with the gaps read too.
    pub(super) fn dense(self) -> Self {
        Self { sparse: false, ..self }
    }

    /// This pattern with at least `pages` read from the start of each record.
    pub(super) fn reaching(self, pages: u64) -> Self {
        let own = narrow(pages.saturating_sub(self.around.into()).saturating_sub(self.margin()));
        Self { pages: self.pages.max(own), ..self }
    }

    /// The pages that stock Linux reads for one record.
    pub(super) fn stock_pages(&self) -> u64 {
        u64::from(self.pages).saturating_add(u64::from(self.around).saturating_mul(2)).min(self.stride())
    }

    /// The pages that stock Linux reads for the shortest record. An unaligned record may cover one page fewer
    /// than the longest.
    pub(super) fn least_stock_pages(&self) -> u64 {
        self.stock_pages().saturating_sub(if self.gap() > 0 { self.margin() } else { 0 }).max(1)
    }

    /// The pages that stock Linux is sure to read from the start of a record on.
    pub(super) fn rest_of_record(&self, start: u64) -> Range<u64> {
        start..start.saturating_add(self.least_stock_pages().saturating_sub(self.around.into()))
    }

    /// The pages between records that stock Linux does not read.
    pub(super) fn gap(&self) -> u64 {
        self.stride().saturating_sub(self.stock_pages())
    }

    /// The pages that a record can cover, which is one more than so far if it is not aligned to pages.
    pub(super) fn most_pages(&self) -> u64 {
        u64::from(self.pages).saturating_add(1)
    }

    pub(super) fn is_forward(&self) -> bool {
        *self == Self::forward(self.origin)
    }

    /// The counter of streams like this one.
    pub(super) fn counter(&self) -> Counter {
        match (self.is_forward(), self.gap() == 0) {
            (true, _) => Counter::ForwardStreams,
            (_, true) if self.backward => Counter::BackwardStreams,
            (_, true) => Counter::ForwardStreams,
            _ => Counter::StridedStreams,
        }
    }

    pub(super) fn stride(&self) -> u64 {
        self.step.div_ceil(PAGE)
    }

    /// The pages that prefetching one record brings in.
    pub(super) fn footprint(&self) -> u64 {
        if self.sparse {
            u64::from(self.pages).saturating_add(self.border().saturating_mul(2))
        } else {
            self.stride()
        }
    }

    /// The pages that are read to either side of a record.
    fn border(&self) -> u64 {
        self.margin().max(self.around.into())
    }

    /// With an unaligned stride, a record may start one page to either side of its predicted position.
    fn margin(&self) -> u64 {
        u64::from(self.step % PAGE != 0)
    }

    pub(super) fn start_of(&self, record: u64) -> u64 {
        let distance = scale(record, self.step, PAGE);
        if self.backward {
            self.origin.saturating_sub(distance)
        } else {
            self.origin.saturating_add(distance)
        }
    }

    /// The pages to mark so that a reader of the record at `start` touches at least one.
    pub(super) fn targets(&self, start: u64) -> Range<u64> {
        match (self.margin(), self.pages) {
            (0, _) => start..start.saturating_add(1),
            (_, 3..) => start.saturating_add(1)..start.saturating_add(2),
            _ => start.saturating_sub(1)..start.saturating_add(2),
        }
    }

    /// The record that contains `page`, or that precedes the gap containing it.
    pub(super) fn record_at(&self, page: u64) -> u64 {
        let step = self.step.max(1);
        if self.backward {
            self.origin.saturating_sub(page).saturating_mul(PAGE).div_ceil(step)
        } else {
            divide(page.saturating_sub(self.origin).saturating_mul(PAGE).saturating_add(PAGE - 1), step)
        }
    }

    /// How many records there are before the file ends.
    pub(super) fn records_in(&self, file_pages: u64) -> u64 {
        self.record_at(if self.backward { 0 } else { file_pages.saturating_sub(1) }).saturating_add(1)
    }

    /// The first record that starts beyond `pages`, in the stream's direction.
    pub(super) fn record_beyond(&self, pages: &Range<u64>) -> u64 {
        if self.backward {
            self.record_at(pages.start.saturating_sub(1))
        } else {
            self.record_at(pages.end.saturating_sub(1)).saturating_add(1)
        }
    }

    /// The record that a read of `page` belongs to, if the read fits this pattern.
    pub(super) fn record_of_read(&self, page: u64) -> Option<u64> {
        if !self.sparse {
            let on_path = if self.backward { page < self.origin } else { page >= self.origin };
            return on_path.then(|| self.record_at(page));
        }
        let record = self.record_at(page.saturating_add(DRIFT.min(self.stride() / 2)));
        let start = self.start_of(record);
        // A read just past a record's end comes from a forward reader that happened to start at that record.
        let continues_it = self.margin() == 0 && page == start.saturating_add(self.pages.into());
        (page.abs_diff(start) <= DRIFT && !continues_it).then_some(record)
    }

    /// Corrects the step, given that `record` was seen to start at `page`.
    pub(super) fn refine(&mut self, record: u64, page: u64) {
        if self.sparse && record > 0 && page != self.start_of(record) {
            self.step = step_over(self.origin.abs_diff(page), record);
        }
    }

    /// The page ranges that hold `records`.
    pub(super) fn ranges(self, records: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let (first, end) = (records.start, records.end);
        let starts = first..if self.sparse { end } else { end.min(first.saturating_add(1)) };
        starts.map(move |record| match (self.sparse, self.backward) {
            (true, _) => {
                let start = self.start_of(record).saturating_sub(self.border());
                start..start.saturating_add(self.footprint())
            }
            (false, false) => self.start_of(first)..self.start_of(end),
            (false, true) => {
                self.start_of(end.saturating_sub(1))..self.start_of(first).saturating_add(self.stride())
            }
        })
    }
}
