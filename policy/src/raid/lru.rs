//! Approximate LRU for a ghost cache. It keeps no list, only the number of blocks last used in each period.
//!
//! Eviction drops the oldest period whole.

use super::{counters::add, host::Host};

/// A period ends when 1/64 of the cache has been used in it, so eviction is accurate to about 2% of the cache.
const PERIODS_PER_CACHE: u64 = 64;
/// Periods that are tracked: twice a cache's worth, since reused blocks leave their old periods partly empty.
const MAX_PERIODS: u64 = 128;

pub(super) struct LruPeriods<H: Host> {
    blocks: H::Array<u64>,
    total: u64,
    capacity: u64,
    /// Earlier periods have been evicted.
    oldest: u64,
    /// Periods from `oldest` to this one share its count.
    shared: u64,
    present: u64,
}

impl<H: Host> LruPeriods<H> {
    pub(super) fn new(capacity: u64) -> Option<Self> {
        Some(Self {
            blocks: H::array(MAX_PERIODS as usize, || 0)?,
            total: 0,
            capacity,
            oldest: 1,
            shared: 1,
            present: 1,
        })
    }

    /// Removes `blocks` that were last used in `period`. Returns whether they were still cached.
    pub(super) fn remove(&mut self, period: u64, blocks: u64) -> bool {
        if period < self.oldest {
            return false;
        }
        if let Some(count) = self.count(period.max(self.shared)) {
            *count = count.saturating_sub(blocks);
        }
        self.total = self.total.saturating_sub(blocks);
        true
    }

    /// Inserts `blocks` as just used, and returns their period.
    pub(super) fn insert(&mut self, blocks: u64) -> u64 {
        let (period, full) = (self.present, self.capacity / PERIODS_PER_CACHE);
        add(&mut self.total, blocks);
        if self.put(period, blocks) > full {
            add(&mut self.present, 1);
            if self.present.saturating_sub(self.shared) >= MAX_PERIODS {
                let carried = self.take_oldest();
                self.put(self.shared, carried);
            }
        }
        while self.total > self.capacity && self.shared < self.present {
            let evicted = self.take_oldest();
            self.total = self.total.saturating_sub(evicted);
            self.oldest = self.shared;
        }
        period
    }

    fn take_oldest(&mut self) -> u64 {
        let blocks = self.count(self.shared).map_or(0, core::mem::take);
        add(&mut self.shared, 1);
        blocks
    }

    fn put(&mut self, period: u64, blocks: u64) -> u64 {
        self.count(period).map_or(0, |count| {
            add(count, blocks);
            *count
        })
    }

    fn count(&mut self, period: u64) -> Option<&mut u64> {
        self.blocks.get_mut((period % MAX_PERIODS) as usize)
    }
}
