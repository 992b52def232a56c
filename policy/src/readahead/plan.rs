//! The outcome of a decision: what to read, to mark and to drop.

use core::ops::Range;

use super::shape::Shape;

/// Pages to mark.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Marks {
    pages: [u64; 8],
    count: usize,
}

impl Marks {
    /// Adds a page. Returns whether there is room for two more.
    pub(super) fn add(&mut self, page: u64) -> bool {
        if let Some(place) = self.pages.get_mut(self.count) {
            *place = page;
            self.count = self.count.saturating_add(1);
        }
        self.count.saturating_add(1) < self.pages.len()
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = u64> + '_ {
        self.pages.iter().take(self.count).copied()
    }
}

/// What [`Engine::plan`](super::Engine::plan) decided. It refers to no table, so it may be carried out at leisure.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// What the reader needs now. It only tells demand from prefetch in the counters.
    pub(super) wanted: Range<u64>,
    pub(super) pages: Range<u64>,
    /// Records with gaps between them, to read after `pages`.
    pub(super) records: Option<(Shape, Range<u64>)>,
    pub(super) marks: Marks,
    pub(super) drop: Range<u64>,
}

impl Plan {
    pub(super) fn read(pages: Range<u64>) -> Self {
        Self { pages, ..Self::default() }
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
