//! A hard disk that serves one request after another, and reads ahead between them.

use super::cache::Cache;
use super::mechanics::Mechanics;
use super::random::Random;
use super::{Parameters, Platters, Rate};

#[derive(Clone, Debug)]
pub(super) struct Rotating {
    mechanics: Mechanics,
    cache: Cache,
    media: Rate,
    bus: Rate,
    latency: u64,
    jitter_percent: u32,
    random: Random,
    /// The byte `head` is under the head at `head_time`, which may be yet to come.
    head: u64,
    head_time: u64,
    activity: Activity,
    /// When the last request completes.
    busy_until: u64,
}

/// What the head does from `head_time` on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Activity {
    Idle,
    /// It stops at this offset, or when a request needs it elsewhere.
    ReadingAhead(u64),
    /// It has just written what comes before.
    Written,
}

impl Rotating {
    pub(super) const fn new(parameters: &Parameters, platters: Platters, capacity: u64) -> Self {
        Self {
            mechanics: Mechanics::new(parameters, platters, capacity),
            cache: Cache::new(platters.segments, platters.segment_bytes),
            media: Rate::new(parameters.bytes_per_second),
            bus: Rate::new(platters.bus_bytes_per_second),
            latency: parameters.latency,
            jitter_percent: parameters.jitter_percent,
            random: Random(parameters.seed),
            head: 0,
            head_time: 0,
            activity: Activity::Idle,
            busy_until: 0,
        }
    }

    pub(super) fn read(&mut self, arrival: u64, offset: u64, bytes: u64) -> u64 {
        let (start, end) = (self.begin(arrival), offset.saturating_add(bytes));
        let missing = self.cache.cached_until(offset);
        let mut done = start.saturating_add(self.bus.time_for(bytes));
        if missing < end {
            let first = self.move_to(missing, start);
            if missing == offset {
                done = first.saturating_add(self.bus.time_for(bytes));
            }
            self.read_until(end);
            done = done.max(self.head_time);
        }
        // A hit in a segment that the head has left does not call it back.
        let limit = end.saturating_add(self.cache.read_ahead());
        if missing < end || (missing == self.head && self.activity != Activity::Written && limit > self.head)
        {
            if missing >= end && self.activity == Activity::Idle {
                self.head_time = self.mechanics.next_pass(start.max(self.head_time), self.head);
            }
            self.activity = Activity::ReadingAhead(limit);
        }
        self.busy_until = done;
        done
    }

    /// A write completes once it is in the drive's buffer, which holds one, and keeps the arm busy after that.
    pub(super) fn write(&mut self, arrival: u64, offset: u64, bytes: u64) -> u64 {
        let mut start = self.begin(arrival);
        let is_buffer_used = self.activity == Activity::Written;
        if is_buffer_used {
            start = start.max(self.head_time);
        }
        self.busy_until = start.saturating_add(self.bus.time_for(bytes));
        // The drive joins contiguous writes, and so loses no turn between them.
        let first = if is_buffer_used && offset == self.head { start } else { self.move_to(offset, start) };
        self.head = offset.saturating_add(bytes);
        self.head_time = first.saturating_add(self.media.time_for(bytes));
        self.activity = Activity::Written;
        self.busy_until
    }

    /// Whether the arm would hardly move.
    pub(super) fn is_near(&self, offset: u64) -> bool {
        offset.abs_diff(self.head) <= self.mechanics.track_bytes().max(self.cache.read_ahead())
    }

    /// When the drive expects to have the first byte, were that request next.
    pub(super) fn expected_start(&self, offset: u64) -> u64 {
        let time = self.busy_until.max(self.head_time);
        if self.cache.holds(offset) || offset == self.head {
            return 0;
        }
        self.pass_to(offset).unwrap_or_else(|| {
            self.mechanics.next_pass(time.saturating_add(self.mechanics.seek(self.head, offset)), offset)
        })
    }

    /// When a request gets its turn. The drive has read ahead until then.
    fn begin(&mut self, arrival: u64) -> u64 {
        let latency = self.random.jitter(self.latency, self.jitter_percent);
        let start = arrival.saturating_add(latency).max(self.busy_until);
        if let Activity::ReadingAhead(limit) = self.activity {
            let reached = self.head.saturating_add(self.media.bytes_in(start.saturating_sub(self.head_time)));
            self.read_until(reached.min(limit));
            if reached > limit {
                self.activity = Activity::Idle;
            }
        }
        start
    }

    /// When reading ahead gets to `offset`, if it will.
    fn pass_to(&self, offset: u64) -> Option<u64> {
        matches!(self.activity, Activity::ReadingAhead(limit) if (self.head..=limit).contains(&offset))
            .then(|| self.head_time.saturating_add(self.media.time_for(offset - self.head)))
    }

    /// Brings the head to `offset` by reading on or by a seek, whichever is sooner, and says when it is there.
    fn move_to(&mut self, offset: u64, start: u64) -> u64 {
        let seek = self.random.jitter(self.mechanics.seek(self.head, offset), self.jitter_percent);
        // The head may be waiting to resume reading ahead, which it gives up, but a write it must finish.
        let free = if self.activity == Activity::Written { start.max(self.head_time) } else { start };
        let sought = self.mechanics.next_pass(free.saturating_add(seek), offset);
        // Both ways meet the byte on one of its passes, so they differ by rounding or by whole turns.
        match self.pass_to(offset).filter(|&time| time < sought.saturating_add(self.mechanics.turn() / 2)) {
            Some(_) => self.read_until(offset),
            None => (self.head, self.head_time) = (offset, sought),
        }
        self.head_time.max(start)
    }

    fn read_until(&mut self, end: u64) {
        self.cache.fill(self.head..end);
        self.head_time = self.head_time.saturating_add(self.media.time_for(end.saturating_sub(self.head)));
        self.head = self.head.max(end);
    }
}
