//! A reader's last few misses in a file.

use core::ops::Range;

use super::super::math::{divide, length, narrow};

/// Misses remembered per thread and file.
const REMEMBERED: usize = 8;

/// A miss, and what was read for it.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Run {
    pub(super) start: u64,
    /// The time of the miss, in nanoseconds.
    pub(super) time: u64,
    /// The pages that the reader has asked for; 0 in an unused slot.
    pub(super) asked: u32,
    /// The pages that were read from `start` on.
    read: u32,
    /// The pages that were read below `start`.
    read_below: u32,
    /// The run took several requests.
    pub(super) continued: bool,
}

impl Run {
    /// The pages that were read.
    pub(super) fn read(&self) -> Range<u64> {
        self.start.saturating_sub(self.read_below.into())..self.start.saturating_add(self.read.into())
    }
}

/// Newest first.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct History([Run; REMEMBERED]);

impl History {
    pub(super) fn runs(&self) -> impl Iterator<Item = &Run> + Clone {
        self.0.iter().take_while(|run| run.asked > 0)
    }

    /// Each run with the one before it, newest first.
    pub(super) fn pairs(&self) -> impl Iterator<Item = (&Run, &Run)> + Clone {
        self.0.windows(2).filter_map(|pair| pair.first().zip(pair.last().filter(|run| run.asked > 0)))
    }

    /// Estimates the accessed range, assuming uniform misses: their span plus one mean gap at each end.
    pub(super) fn region(&self) -> Range<u64> {
        let starts = self.runs().map(|run| run.start);
        let (first, last) = (starts.clone().min().unwrap_or(0), starts.max().unwrap_or(0));
        let margin = divide(last.saturating_sub(first), (REMEMBERED as u64).saturating_sub(1));
        first.saturating_sub(margin)..last.saturating_add(margin)
    }

    /// The run that ends just before `page`.
    pub(super) fn continued_at(&self, page: u64) -> Option<&Run> {
        self.runs().find(|run| run.read().end == page)
    }

    /// Records a miss of `wanted`, for which `read` is read.
    pub(super) fn begin(&mut self, wanted: &Range<u64>, read: &Range<u64>, time: u64) {
        let mut moved = Run {
            start: wanted.start,
            time,
            asked: narrow(length(wanted)),
            read: narrow(read.end.saturating_sub(wanted.start)),
            read_below: narrow(wanted.start.saturating_sub(read.start)),
            continued: false,
        };
        for run in &mut self.0 {
            core::mem::swap(run, &mut moved);
        }
    }

    /// Extends the range that [`Self::begin`] recorded for the last miss.
    pub(super) fn note_read_until(&mut self, end: u64) {
        let [last, ..] = &mut self.0;
        last.read = narrow(end.saturating_sub(last.start));
    }

    /// Updates the run that began at `start`, if it is still in the history.
    pub(super) fn extend(&mut self, start: u64, asked: u64, read: u64) {
        if let Some(run) = self.0.iter_mut().find(|run| run.start == start && run.asked > 0) {
            *run = Run { asked: narrow(asked), read: narrow(read), continued: true, ..*run };
        }
    }
}
