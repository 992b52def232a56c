//! LRU-throttled: walks ahead of the cursor and fetches what is missing, whatever that evicts, until a third
//! of the cache is prefetched and unused. Cached blocks that it passes become the most recently used.

use super::{
    engine::{Fetch, Strategy},
    sequence::{Block, Sequence},
};
use crate::lru::{Key, Lru};

pub(super) struct Throttled<'a> {
    sequence: &'a Sequence,
    is_unused: Lru<bool>,
    unused: u64,
    cache: u64,
    ahead: usize,
}

impl<'a> Throttled<'a> {
    pub fn new(sequence: &'a Sequence, cache: u64) -> Self {
        Self { sequence, is_unused: Lru::default(), unused: 0, cache, ahead: 0 }
    }

    fn key(&self, position: usize) -> Option<Key> {
        self.sequence.blocks.get(position).map(|&block| Key { file: 0, block: block.into() })
    }

    fn next_missing(&mut self, cursor: usize) -> Option<Key> {
        self.ahead = self.ahead.max(cursor);
        loop {
            let key = self.key(self.ahead)?;
            let Some(slot) = self.is_unused.find(key) else { return Some(key) };
            self.is_unused.touch(slot);
            self.ahead += 1;
        }
    }
}

impl Strategy for Throttled<'_> {
    fn fetch(&mut self, cursor: usize, is_cached: &[bool]) -> Option<Fetch> {
        let current = self.key(cursor)?;
        let is_prefetch = is_cached[current.block as usize];
        if is_prefetch && self.unused >= (self.cache / 3).max(1) {
            return None;
        }
        let key = if is_prefetch { self.next_missing(cursor)? } else { current };
        let mut victim = None;
        if self.is_unused.len() == self.cache {
            // The block in use cannot be evicted.
            let oldest = self.is_unused.oldest().filter(|&slot| self.is_unused.key(slot) != current)?;
            let (key, was_unused) = self.is_unused.remove(oldest);
            self.unused -= u64::from(was_unused);
            victim = Some(key.block as Block);
        }
        self.is_unused.insert(key, is_prefetch);
        self.unused += u64::from(is_prefetch);
        Some(Fetch { block: key.block as Block, victim })
    }

    fn pass(&mut self, cursor: usize) {
        if let Some(slot) = self.key(cursor).and_then(|key| self.is_unused.find(key)) {
            self.unused -= u64::from(std::mem::take(&mut self.is_unused[slot]));
            self.is_unused.touch(slot);
        }
    }
}
