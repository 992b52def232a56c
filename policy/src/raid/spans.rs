//! A bounded, ordered index of ranges of strips that do not overlap. A look-up is a binary search.

use core::ops::Range;

use super::host::Host;

/// The strips from `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Span<T> {
    pub(super) start: u64,
    pub(super) end: u64,
    pub(super) value: T,
}

pub(super) struct Spans<H: Host, T> {
    slots: H::Array<Span<T>>,
    len: usize,
}

impl<H: Host, T: Copy + Default> Spans<H, T> {
    pub(super) fn new(capacity: usize) -> Option<Self> {
        Some(Self { slots: H::array(capacity, Span::default)?, len: 0 })
    }

    pub(super) fn all(&self) -> &[Span<T>] {
        self.slots.get(..self.len).unwrap_or(&[])
    }

    /// The caller must keep the spans apart and in order.
    pub(super) fn get_mut(&mut self, index: usize) -> Option<&mut Span<T>> {
        self.slots.get_mut(..self.len)?.get_mut(index)
    }

    pub(super) fn is_full(&self) -> bool {
        self.len >= self.slots.len()
    }

    /// The indices of the spans that overlap `start..end`. If none does, it is empty and starts where such
    /// a span belongs.
    pub(super) fn overlapping(&self, start: u64, end: u64) -> Range<usize> {
        let first = self.all().partition_point(|span| span.end <= start);
        first..self.all().partition_point(|span| span.start < end).max(first)
    }

    /// The index of the span that holds `strip`.
    pub(super) fn find(&self, strip: u64) -> Option<usize> {
        let index = self.all().partition_point(|span| span.end <= strip);
        self.all().get(index).filter(|span| span.start <= strip).map(|_| index)
    }

    /// Puts `new` in the place of the spans at `old`. Does nothing if there is no room.
    pub(super) fn replace(&mut self, old: Range<usize>, new: &[Span<T>]) {
        let new_end = old.start.saturating_add(new.len());
        let len = new_end.saturating_add(self.len.saturating_sub(old.end));
        if old.start > old.end || old.end > self.len || len > self.slots.len() {
            return;
        }
        if new_end != old.end {
            self.slots.copy_within(old.end..self.len, new_end);
        }
        for (slot, span) in self.slots.iter_mut().skip(old.start).zip(new) {
            *slot = *span;
        }
        self.len = len;
    }
}
