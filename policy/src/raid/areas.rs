//! Hot areas and their holes, in strips.
//!
//! ```text
//!   start        middle: has been used          end
//!     ├── head ──┼█████████░░░░█████████┼── tail ──┤
//!                          hole: was prefetched and not used
//! ```
//!
//! Every hole lies strictly inside an area, and no two holes touch.

use core::{ops::Range, slice};

use super::{
    counters::add,
    host::Host,
    settings::Settings,
    spans::{Span, Spans},
};

/// The capacity of each index. An insertion shifts it with interrupts off, which at this size moves up to 160 KiB.
const MAX_AREAS: usize = 4096;
const MAX_HOLES: usize = 4096;
/// A full index evicts the least recently used of this many areas, which approximates LRU in constant time.
const EVICTION_SAMPLE: usize = 16;

#[derive(Clone, Copy, Debug, Default)]
struct Usage {
    middle_start: u64,
    middle_end: u64,
    touched: u64,
}

type Area = Span<Usage>;

impl Area {
    fn cut_to(self, start: u64, end: u64) -> Self {
        let within = |strip: u64| strip.max(start).min(end);
        let (middle_start, middle_end) = (within(self.value.middle_start), within(self.value.middle_end));
        Self { start, end, value: Usage { middle_start, middle_end, ..self.value } }
    }

    fn joined(self, other: &Self) -> Self {
        let middle_start = self.value.middle_start.min(other.value.middle_start);
        let middle_end = self.value.middle_end.max(other.value.middle_end);
        let value = Usage { middle_start, middle_end, ..self.value };
        Self { start: self.start.min(other.start), end: self.end.max(other.end), value }
    }
}

pub(super) struct Areas<H: Host> {
    areas: Spans<H, Usage>,
    holes: Spans<H, ()>,
    /// Strips in the array.
    limit: u64,
    clock: u64,
    hand: usize,
    forgotten: u64,
}

impl<H: Host> Areas<H> {
    pub(super) fn new(limit: u64) -> Option<Self> {
        let (areas, holes) = (Spans::new(MAX_AREAS)?, Spans::new(MAX_HOLES)?);
        Some(Self { areas, holes, limit, clock: 0, hand: 0, forgotten: 0 })
    }

    /// How many areas there are, and how many holes.
    pub(super) fn counts(&self) -> (u64, u64) {
        (self.areas.all().len() as u64, self.holes.all().len() as u64)
    }

    pub(super) fn area(&self, index: usize) -> Option<Range<u64>> {
        self.areas.all().get(index).map(|area| area.start..area.end)
    }

    pub(super) fn hole(&self, index: usize) -> Option<Range<u64>> {
        self.holes.all().get(index).map(|hole| hole.start..hole.end)
    }

    /// How many areas were dropped for lack of room since the last call.
    pub(super) fn take_forgotten(&mut self) -> u64 {
        core::mem::take(&mut self.forgotten)
    }

    pub(super) fn is_hot(&self, strip: u64) -> bool {
        self.areas.find(strip).is_some() && self.holes.find(strip).is_none()
    }

    /// Records a request for `strip`, and returns whether it is hot. If it extends the middle of its area, the
    /// area grows on that side.
    pub(super) fn touch(&mut self, strip: u64, settings: &Settings) -> bool {
        let found = self.areas.find(strip).filter(|_| self.holes.find(strip).is_none());
        let Some(area) = found.and_then(|index| self.areas.get_mut(index)) else { return false };
        add(&mut self.clock, 1);
        area.value.touched = self.clock;
        let mut grown = *area;
        if strip >= area.value.middle_end {
            grown.value.middle_end = strip.saturating_add(1);
            grown.end = area.end.saturating_add(settings.growth_strips).min(self.limit);
        } else if strip < area.value.middle_start {
            grown.value.middle_start = strip;
            grown.start = area.start.saturating_sub(settings.growth_strips);
        } else {
            return true;
        }
        self.merge(grown, settings);
        true
    }

    /// Adds an area over `strips`, of which `middle` were just used and so are no longer holes.
    pub(super) fn add(&mut self, strips: Range<u64>, middle: Range<u64>, settings: &Settings) {
        let (start, end) = (strips.start, strips.end.min(self.limit));
        if start >= end {
            return;
        }
        add(&mut self.clock, 1);
        let value = Usage { middle_start: middle.start, middle_end: middle.end, touched: self.clock };
        self.holes.replace(self.holes.overlapping(middle.start, middle.end), &[]);
        self.merge(Area { start, end, value }.cut_to(start, end), settings);
    }

    /// Takes `strip`, which was prefetched and not used, out of its area.
    pub(super) fn mark_unused(&mut self, strip: u64, settings: &Settings) {
        let Some(index) = self.areas.find(strip).filter(|_| self.holes.find(strip).is_none()) else { return };
        let Some(&area) = self.areas.all().get(index) else { return };
        let touching = self.holes.overlapping(strip.saturating_sub(1), strip.saturating_add(2));
        let alone = Span { start: strip, end: strip.saturating_add(1), value: () };
        let hole = self.holes.all().get(touching.clone()).unwrap_or(&[]).iter().fold(alone, |hole, other| {
            Span { start: hole.start.min(other.start), end: hole.end.max(other.end), value: () }
        });

        let (before, after) = (area.cut_to(area.start, hole.start), area.cut_to(hole.end, area.end));
        let is_small = hole.end.saturating_sub(hole.start) < settings.hole_strips;
        let has_room = !touching.is_empty() || !self.holes.is_full();
        let sides = [before, after];
        let remains: &[Area] = match (before.start < before.end, after.start < after.end) {
            (true, true) if is_small && has_room => return self.holes.replace(touching, &[hole]),
            (true, true) => &sides,
            (true, false) => slice::from_ref(&before),
            (false, true) => slice::from_ref(&after),
            (false, false) => &[],
        };
        self.holes.replace(touching, &[]);
        if remains.len() > 1 && self.areas.is_full() {
            self.forget_one();
        }
        // Making room may have moved the area, or dropped it.
        if let Some(index) = self.areas.find(strip) {
            self.areas.replace(index..index.saturating_add(1), remains);
        }
    }

    /// Inserts `area`, merged with all areas within `gap_strips` of it.
    fn merge(&mut self, area: Area, settings: &Settings) {
        let distance = settings.gap_strips.saturating_add(1);
        let (start, end) = (area.start.saturating_sub(distance), area.end.saturating_add(distance));
        let mut near = self.areas.overlapping(start, end);
        if near.is_empty() && self.areas.is_full() {
            self.forget_one();
            near = self.areas.overlapping(start, end);
        }
        let merged = self.areas.all().get(near.clone()).unwrap_or(&[]).iter().fold(area, Area::joined);
        self.areas.replace(near, &[merged]);
    }

    fn forget_one(&mut self) {
        let sample = self.areas.all().iter().enumerate().skip(self.hand).take(EVICTION_SAMPLE);
        if let Some((index, &area)) = sample.min_by_key(|(_, area)| area.value.touched) {
            self.holes.replace(self.holes.overlapping(area.start, area.end), &[]);
            self.areas.replace(index..index.saturating_add(1), &[]);
            add(&mut self.forgotten, 1);
        }
        self.hand = self.hand.saturating_add(EVICTION_SAMPLE) % MAX_AREAS;
    }
}
