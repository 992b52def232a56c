//! The outcome of a decision: what to read, to mark and to drop.

use core::ops::Range;

use super::super::counters::Reason;
use super::shape::Shape;

/// What [`Engine::plan`](super::Engine::plan) decided. It refers to no table, so it may be carried out at leisure.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// What the reader needs now. It only tells demand from prefetch in the counters.
    pub(super) wanted: Range<u64>,
    pub(super) pages: Range<u64>,
    /// Records with gaps between them, to read after `pages`.
    pub(super) records: Option<(Shape, Range<u64>)>,
    /// A stream's waypoint.
    pub(super) marks: Range<u64>,
    /// Whichever of these pages the plan reads are marked, so that their use shows.
    pub(super) unproven: Range<u64>,
    /// Such marks are cleared from these pages.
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

    /// Whether it reads records with gaps between them, which a device takes best all at once.
    pub fn is_scattered(&self) -> bool {
        self.records.as_ref().is_some_and(|(shape, _)| shape.sparse)
    }

    /// Whether carrying it out may sleep.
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
    /// On demand or ahead.
    pub all: u64,
    /// Before anyone asked for them.
    pub ahead: u64,
}

/// The least range that holds both.
pub(super) fn hull(one: Range<u64>, other: Range<u64>) -> Range<u64> {
    match (one.is_empty(), other.is_empty()) {
        (true, _) => other,
        (_, true) => one,
        _ => one.start.min(other.start)..one.end.max(other.end),
    }
}
