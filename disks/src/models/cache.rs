//! A hard disk's read cache: a few segments, each a run of bytes. The least recently used makes way.

use core::ops::Range;

const MOST_SEGMENTS: usize = 16;

#[derive(Clone, Debug)]
pub(super) struct Cache {
    /// The most recently used first.
    segments: [Range<u64>; MOST_SEGMENTS],
    count: usize,
    segment_bytes: u64,
}

impl Cache {
    pub(super) const fn new(segments: u32, segment_bytes: u64) -> Self {
        const EMPTY: Range<u64> = 0..0;
        let count = if (segments as usize) < MOST_SEGMENTS { segments as usize } else { MOST_SEGMENTS };
        Self { segments: [EMPTY; MOST_SEGMENTS], count, segment_bytes }
    }

    /// How far the drive reads beyond a request.
    pub(super) fn read_ahead(&self) -> u64 {
        if self.count == 0 { 0 } else { self.segment_bytes }
    }

    pub(super) fn holds(&self, offset: u64) -> bool {
        self.segments.iter().any(|run| run.contains(&offset))
    }

    /// The first byte from `offset` on that its segment lacks. Marks that segment as used.
    pub(super) fn cached_until(&mut self, offset: u64) -> u64 {
        let Some(index) = self.segments[..self.count].iter().position(|run| run.contains(&offset)) else {
            return offset;
        };
        self.segments[..=index].rotate_right(1);
        self.segments[0].end
    }

    /// Takes in bytes that passed under the head. A full segment loses its oldest.
    pub(super) fn fill(&mut self, read: Range<u64>) {
        let segments = &mut self.segments[..self.count];
        let Some(oldest) = segments.len().checked_sub(1).filter(|_| !read.is_empty()) else { return };
        let continued = segments.iter().position(|run| run.end == read.start);
        let start = continued.map_or(read.start, |index| segments[index].start);
        segments[..=continued.unwrap_or(oldest)].rotate_right(1);
        segments[0] = start.max(read.end.saturating_sub(self.segment_bytes))..read.end;
    }
}
