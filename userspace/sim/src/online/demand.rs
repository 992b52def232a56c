//! `lru-demand` with one fetch time, where the disk is always idle and only the misses need counting.

use forerun_traces::{File, Request};

use super::recency_log::RecencyLog;
use crate::{
    lru::{Key, Lru},
    outcome::Tally,
    pace::{Pace, Pacer},
    simulator::{Machine, Simulator},
};

enum Cache {
    Small(RecencyLog),
    Large { blocks: Lru<()>, capacity: u64 },
}

impl Cache {
    #[inline]
    fn misses(&mut self, keys: impl Iterator<Item = Key>) -> u64 {
        let (blocks, capacity) = match self {
            Self::Small(log) => return log.misses(keys),
            Self::Large { blocks, capacity } => (blocks, *capacity),
        };
        let mut misses = 0;
        for key in keys {
            if let Some(slot) = blocks.find(key) {
                blocks.touch(slot);
                continue;
            }
            misses += 1;
            if blocks.len() == capacity {
                blocks.pop_oldest();
            }
            blocks.insert(key, ());
        }
        misses
    }
}

pub(super) struct Demand {
    cache: Cache,
    fetch_time: u64,
    pacer: Pacer,
    traced_time: u64,
    references: u64,
    misses: u64,
}

impl Demand {
    pub fn new(machine: Machine, fetch_time: u64) -> Self {
        let cache = match machine.cache_blocks {
            capacity @ ..=RecencyLog::LARGEST_CAPACITY => Cache::Small(RecencyLog::new(capacity)),
            capacity => Cache::Large { blocks: Lru::default(), capacity },
        };
        Self { cache, fetch_time, pacer: Pacer::new(machine.pace), traced_time: 0, references: 0, misses: 0 }
    }
}

impl Simulator for Demand {
    fn feed(&mut self, requests: &[Request], _: &[File]) {
        if self.pacer.pace == Pace::Traced {
            self.traced_time += requests.iter().map(|request| self.pacer.before(request)).sum::<u64>();
        }
        // Fast path for single-block requests, which avoids the nested loop.
        if requests.iter().all(|request| request.blocks == 1 && request.is_reference()) {
            self.references += requests.len() as u64;
            self.misses += self
                .cache
                .misses(requests.iter().map(|request| Key { file: request.file, block: request.block }));
            return;
        }
        for request in requests {
            self.references += request.reference_count();
            self.misses +=
                self.cache.misses(request.references().map(|block| Key { file: request.file, block }));
        }
    }

    fn finish(&mut self, _: &[File]) -> Tally {
        let Self { references, misses, .. } = *self;
        let stall = misses * self.fetch_time;
        let elapsed = self.traced_time + references * self.pacer.pace.per_reference() + stall;
        Tally {
            references,
            hits: references - misses,
            fetches: misses,
            disk_requests: misses,
            stall,
            elapsed,
            ..Tally::default()
        }
    }
}
