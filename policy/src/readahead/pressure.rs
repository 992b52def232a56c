//! Cache pressure in each memory cgroup: how long a page lives, and how many streams compete.
//!
//! A sample of the pages that we read is timestamped. When reclaim evicts one, its age is a sample of the
//! cgroup's page lifetime, which has a short and a long moving average.

use super::super::math::{SECOND, blend, divide, mix, scale};
use super::host::{FileId, Memory};
use super::table::{Aged, Figure, Shared};

/// Only pages whose index is a multiple of 16 are timed, so most evictions need no lookup.
pub(super) const TIMED_EVERY: u64 = 16;
/// The span of the short EWMA of page lifetime, in samples.
const SHORT_SPAN: u64 = 4;
/// The span of the long EWMA, in samples.
const LONG_SPAN: u64 = 32;
/// The period over which streams are counted, in ns. It ends early once they have read as much as the pool's
/// available memory.
const ROUND: u64 = 4 * SECOND;
/// Pages (2 MiB) of a pool reserved for file system metadata, page tables and batched memcg charges, which
/// must fit beside the pages under I/O.
const RESERVE: u64 = 512;
/// Streams use at most 1/16 of a full cache. Under LRU, a working set that only just fits is lost entirely if
/// a little of it is evicted.
const EXPENDABLE_DIVISOR: u64 = 16;
/// The fixed-point scale of `back_off`: 256 is 100%.
const WHOLE: u64 = 256;

/// A page whose lifetime is being sampled.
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
    /// The back-off after thrashing: the fraction of their memory share that streams give up, out of
    /// [`WHOLE`].
    back_off: Figure,
    round: Figure,
    round_began: Figure,
    read_in_round: Figure,
    streams_now: Figure,
    streams_before: Figure,
    /// Consecutive rounds in which streams read as much as the available memory.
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
    /// The lower of the two lifetime averages. `None` if no page was evicted in the last `memory_span` ns.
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
        // Every stream reports the same episode, so weight each report by about 1/streams.
        let span = self.streams().saturating_add(1);
        self.back_off.update(|back_off| blend(back_off, WHOLE - WHOLE / 16, span.min(16)));
    }

    pub(super) fn is_thrashing(&self) -> bool {
        self.back_off.get() > 0
    }

    /// `pages` reduced by the current back-off.
    pub(super) fn trusted(&self, pages: u64) -> u64 {
        scale(pages, WHOLE.saturating_sub(self.back_off.get()), WHOLE)
    }

    pub(super) fn streams(&self) -> u64 {
        self.streams_now.get().max(self.streams_before.get())
    }

    /// Counts a stream once per round. `counted_in` is the stream's tag of the round that last counted it, or
    /// 0.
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

    /// The memory that can be filled without evicting pages that may be needed again: free memory, or 1/16 of
    /// the available memory if that is more; or all of it, if streams are replacing the whole cache anyway.
    pub(super) fn expendable(&self, memory: &Memory) -> Memory {
        let spare = memory.free.max(memory.limit / EXPENDABLE_DIVISOR).saturating_add(RESERVE);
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
