//! Cache pressure in each memory cgroup: how long a page lives, and how many streams compete.
//!
//! A few of the pages that we read are remembered with the time. When reclaim takes one, its age is a
//! sample of the cgroup's page lifetime, averaged over a short and a long span.

use super::super::math::{SECOND, blend, divide, mix, scale};
use super::host::{FileId, Memory};
use super::table::{Aged, Figure, Shared};

/// Only pages at multiples of this are timed, so most evictions cost no look-up.
pub(super) const TIMED_EVERY: u64 = 16;
const SHORT_SPAN: u64 = 4;
const LONG_SPAN: u64 = 32;
/// Streams are counted over this long, or over one turn of the pool's memory if that comes first.
const ROUND: u64 = 4 * SECOND;
/// The pages of a pool that no stream counts on: the file system's metadata, page tables and the kernel's
/// batches of charges have to fit beside what is under I/O.
const RESERVE: u64 = 512;
/// A working set that only just fits is lost whole if a little of it is evicted, so streams take no more than one
/// part in this many of a full cache.
const EXPENDABLE_PARTS: u64 = 16;
/// Back-off is a fraction of this.
const WHOLE: u64 = 256;

/// A page whose life is being timed.
pub(super) struct TimedPage {
    pub(super) key: u64,
    pub(super) cgroup: u64,
    pub(super) born: u64,
}

impl TimedPage {
    pub(super) fn key(file: &FileId, page: u64) -> u64 {
        mix(file.hash(), page)
    }
}

impl Aged for TimedPage {
    fn last_used(&self) -> u64 {
        self.born
    }
}

#[derive(Default)]
pub(super) struct Cgroup {
    pub(super) short_lifetime: Figure,
    pub(super) long_lifetime: Figure,
    pub(super) evictions: Figure,
    last_eviction: Figure,
    /// How much of their memory share the streams forgo, because pages died before their readers came.
    back_off: Figure,
    round: Figure,
    round_began: Figure,
    read_in_round: Figure,
    streams_now: Figure,
    streams_before: Figure,
    /// The rounds in a row in which its streams read as much as it holds.
    turned_over: Figure,
}

impl Shared for Cgroup {
    fn reset(&self) {
        for figure in
            [&self.evictions, &self.back_off, &self.streams_now, &self.streams_before, &self.turned_over]
        {
            figure.set(0);
        }
    }
}

impl Cgroup {
    /// The lower of the two lifetimes; or nothing, if no page was evicted within `memory_span`.
    pub(super) fn lifetime(&self, now: u64, memory_span: u64) -> Option<u64> {
        let fresh = self.evictions.get() > 0 && now.saturating_sub(self.last_eviction.get()) < memory_span;
        fresh.then(|| self.short_lifetime.get().min(self.long_lifetime.get()))
    }

    pub(super) fn note_eviction(&self, age: u64, now: u64) {
        let samples = self.evictions.add(1);
        self.short_lifetime.update(|mean| blend(mean, age, samples.min(SHORT_SPAN)));
        self.long_lifetime.update(|mean| blend(mean, age, samples.min(LONG_SPAN)));
        self.last_eviction.set(now);
    }

    /// A reader found that its prefetched pages had been evicted.
    pub(super) fn note_thrashing(&self) {
        // Under one squeeze every stream reports it, so that many streams need no larger cut than one.
        let span = self.streams().saturating_add(1);
        self.back_off.update(|back_off| blend(back_off, WHOLE - WHOLE / 16, span.min(16)));
    }

    pub(super) fn is_thrashing(&self) -> bool {
        self.back_off.get() > 0
    }

    /// `pages` less the present back-off.
    pub(super) fn trusted(&self, pages: u64) -> u64 {
        scale(pages, WHOLE.saturating_sub(self.back_off.get()), WHOLE)
    }

    pub(super) fn streams(&self) -> u64 {
        self.streams_now.get().max(self.streams_before.get())
    }

    /// Counts a stream once in each round. `counted_in` is the stream's own note of that, 0 at first.
    pub(super) fn count_stream(&self, counted_in: &mut u32) {
        let round = self.round_tag();
        if core::mem::replace(counted_in, round) != round {
            self.streams_now.add(1);
        }
    }

    pub(super) fn uncount_stream(&self, counted_in: u32) {
        if counted_in == self.round_tag() {
            self.streams_now.update(|streams| streams.saturating_sub(1));
        }
    }

    fn round_tag(&self) -> u32 {
        (self.round.get() as u32) << 1 | 1
    }

    /// Starts a new round if one is due.
    pub(super) fn keep_time(&self, memory: &Memory, now: u64) {
        let elapsed = now.saturating_sub(self.round_began.get());
        if elapsed < ROUND && self.read_in_round.get() < memory.limit {
            return;
        }
        let idle = elapsed > 4 * ROUND;
        let streams = self.streams_now.replace(0);
        self.streams_before.set(if idle { 0 } else { streams });
        self.back_off.update(|back_off| if idle { 0 } else { back_off.saturating_sub(WHOLE / 8) });
        let has_turned = self.read_in_round.replace(0) >= memory.limit && !idle;
        self.turned_over.update(|rounds| if has_turned { rounds.saturating_add(1) } else { 0 });
        self.round_began.set(now);
        self.round.update(|round| round.wrapping_add(1));
    }

    pub(super) fn note_streamed(&self, pages: u64) {
        self.read_in_round.add(pages);
    }

    /// The memory that can be filled without evicting pages which may be needed again: what is free, or a small
    /// part of the rest; or all of it, where streams are replacing the whole cache anyway.
    pub(super) fn expendable(&self, memory: &Memory) -> Memory {
        let spare = memory.free.max(memory.limit / EXPENDABLE_PARTS).saturating_add(RESERVE);
        Memory {
            limit: if self.turned_over.get() > 1 { memory.limit } else { memory.limit.min(spare) },
            ..*memory
        }
    }

    /// One stream's part of `percent` of the pool.
    pub(super) fn share(&self, memory: &Memory, percent: u64) -> u64 {
        divide(scale(memory.limit.saturating_sub(RESERVE), percent, 100), self.streams())
    }
}
