//! The outcome of a decision: what to read, to mark and to drop.

use core::ops::Range;

use super::super::counters::Reason;
use super::shape::Shape;

/// What [`Engine::plan`](super::Engine::plan) decided. It refers to no table, so it is carried out without
/// locks.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// The pages that the reader needs now. Used only to separate demand from prefetch in the counters.
    pub(super) wanted: Range<u64>,
    pub(super) pages: Range<u64>,
    /// Records with gaps between them, to read after `pages`.
    pub(super) records: Option<(Shape, Range<u64>)>,
    /// The pages to mark for a stream's next call.
    pub(super) marks: Range<u64>,
    /// Extra read-around pages. Any of them that the plan reads is marked, so that its use is reported.
    pub(super) unproven: Range<u64>,
    /// Pages whose read-around marks are cleared.
    pub(super) proven: Range<u64>,
    pub(super) drop: Range<u64>,
    pub(super) stock: Option<Reason>,
}

impl Plan {
    pub(super) fn read(pages: Range<u64>) -> Self {
        Self { pages, ..Self::default() }
    }

    pub(super) fn stock(reason: Reason) -> Self {
        Self { stock: Some(reason), ..Self::default() }
    }

    /// Whether the call goes on to stock Linux once this is carried out.
    pub fn is_left_to_stock(&self) -> bool {
        self.stock.is_some()
    }

    /// Whether the plan reads discontiguous records, which should be submitted under one plug.
    pub fn is_scattered(&self) -> bool {
        self.records.as_ref().is_some_and(|(shape, _)| shape.sparse)
    }

    /// Whether carrying out the plan may sleep.
    pub fn may_sleep(&self) -> bool {
        self.ranges().next().is_some() || !self.drop.is_empty()
    }

    /// The ranges to read, in order. They may hold cached pages, and reach past the end of the file.
    pub fn ranges(&self) -> impl Iterator<Item = Range<u64>> {
        let records = self.records.clone().into_iter().flat_map(|(shape, records)| shape.ranges(records));
        core::iter::once(self.pages.clone()).chain(records).filter(|pages| !pages.is_empty())
    }
}

/// What carrying out a [`Plan`] read.
#[derive(Clone, Copy, Debug, Default)]
pub struct PagesRead {
    /// Pages read, on demand or ahead.
    pub all: u64,
    /// Pages read ahead of demand.
    pub ahead: u64,
}

/// The smallest range that contains both.
pub(super) fn hull(one: Range<u64>, other: Range<u64>) -> Range<u64> {
    match (one.is_empty(), other.is_empty()) {
        (true, _) => other,
        (_, true) => one,
        _ => one.start.min(other.start)..one.end.max(other.end),
    }
}
