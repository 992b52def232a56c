//! Flash or a network volume: a limit on operations, a limit on bytes, and a latency that overlaps.

use super::random::Random;
use super::{Parameters, Rate, SECOND, at_least_one};

/// So many interleaved streams can each have their requests merged.
const OPEN_OPERATIONS: usize = 8;

#[derive(Clone, Copy, Debug)]
struct Operation {
    end: u64,
    bytes: u64,
    is_write: bool,
    done: u64,
}

#[derive(Clone, Debug)]
pub(super) struct Parallel {
    rate: Rate,
    latency: u64,
    jitter_percent: u32,
    random: Random,
    /// Between two operations, at the limit.
    interval: u64,
    merged_bytes: u64,
    /// The most recently begun or continued first.
    operations: [Operation; OPEN_OPERATIONS],
    next_operation: u64,
    link_free: u64,
}

impl Parallel {
    pub(super) const fn new(parameters: &Parameters, iops: u64, merged_bytes: u64) -> Self {
        Self {
            rate: Rate::new(parameters.bytes_per_second),
            latency: parameters.latency,
            jitter_percent: parameters.jitter_percent,
            random: Random(parameters.seed),
            interval: SECOND / at_least_one(iops).get(),
            merged_bytes,
            operations: [Operation { end: 0, bytes: 0, is_write: false, done: 0 }; OPEN_OPERATIONS],
            next_operation: 0,
            link_free: 0,
        }
    }

    pub(super) fn serve(&mut self, now: u64, offset: u64, bytes: u64, is_write: bool) -> u64 {
        let continued = self.operations.iter().position(|open| {
            (open.end, open.is_write) == (offset, is_write)
                && now < open.done
                && open.bytes.saturating_add(bytes) <= self.merged_bytes
        });
        let mut start = now;
        if continued.is_none() {
            start = now.max(self.next_operation);
            self.next_operation = start.saturating_add(self.interval);
        }
        self.link_free = start.max(self.link_free).saturating_add(self.rate.time_for(bytes));
        let done = self.link_free.saturating_add(self.random.jitter(self.latency, self.jitter_percent));

        let earlier = continued.map_or(0, |index| self.operations[index].bytes);
        self.operations[..=continued.unwrap_or(OPEN_OPERATIONS - 1)].rotate_right(1);
        self.operations[0] =
            Operation { end: offset.saturating_add(bytes), bytes: earlier + bytes, is_write, done };
        done
    }
}
