//! LRU with no list, for when all that matters is whether a reference hits.
//!
//! Every reference is appended to a ring, and the cache is the entries that are still live. A hit invalidates
//! the block's previous entry and a miss the oldest entry, so the two differ only in an index, and there is
//! no branch to mispredict. Nothing is ever unlinked: a hash chain ends where it falls behind the tail.
//!
//! ```text
//!            tail                    head
//!   . . . .   A   .   C   .   D   B
//! ```

use std::hint::select_unpredictable;

use crate::lru::Key;

/// Positions restart from here long before they overflow. 0 is behind every tail.
const FIRST: u32 = 64;
const LAST: u32 = u32::MAX / 2;
/// The ring has at least this many entries for each live one.
const SLACK: usize = 4;
const SMALLEST_RING: usize = 4096;
/// Sparse buckets save collisions, but only while they fit the CPU's cache.
const MOST_BUCKETS: usize = 1 << 17;

#[derive(Clone, Copy, Default)]
struct Entry {
    block: u64,
    file: u32,
    /// The position of the next older entry with the same hash.
    chain: u32,
}

pub(super) struct RecencyLog {
    ring: Vec<Entry>,
    /// A bit for each entry of the ring.
    live: Vec<u64>,
    /// For each hash, the position of its newest entry.
    newest: Vec<u32>,
    /// The oldest live position, and the next free one.
    tail: u32,
    head: u32,
    len: u64,
    capacity: u64,
}

impl RecencyLog {
    /// Beyond this the ring outgrows the CPU's cache, and a linked list is faster.
    pub const LARGEST_CAPACITY: u64 = 16_384;

    pub fn new(capacity: u64) -> Self {
        let entries = (capacity as usize * SLACK).next_power_of_two().max(SMALLEST_RING);
        let buckets = (entries * 4).min(MOST_BUCKETS);
        let (ring, live, newest) = (vec![Entry::default(); entries], vec![0; entries / 64], vec![0; buckets]);
        Self { ring, live, newest, tail: FIRST, head: FIRST, len: 0, capacity }
    }

    /// Refers to each block in turn, and returns how many missed.
    #[inline]
    pub fn misses(&mut self, mut keys: impl Iterator<Item = Key>) -> u64 {
        let mut misses = 0;
        loop {
            // The last word stays clear, so that the head's bits never share one with the tail's.
            let room = self.ring.len() - 64 - (self.head - self.tail) as usize;
            if room < self.ring.len() / 8 || self.head > LAST {
                self.compact();
                continue;
            }
            let start = self.head;
            misses += self.append(keys.by_ref().take(room));
            if ((self.head - start) as usize) < room {
                return misses;
            }
        }
    }

    /// The ring must have room for all of `keys`.
    #[inline]
    fn append(&mut self, keys: impl Iterator<Item = Key>) -> u64 {
        let (ring, live, newest) = (&mut self.ring[..], &mut self.live[..], &mut self.newest[..]);
        let (mut tail, mut head, mut len, mut misses) = (self.tail, self.head, self.len, 0);
        let (mask, bits) = (ring.len() - 1, newest.len().ilog2());
        let slot = |position: u32| position as usize & mask;
        for key in keys {
            let holds_key = |entry: Entry| (entry.block == key.block) & (entry.file == key.file);
            let first = std::mem::replace(&mut newest[key.hash_to(bits)], head);
            let (mut found, entry) = (first, ring[slot(first)]);
            let mut chain = select_unpredictable(first >= tail, entry.chain, 0);
            if select_unpredictable(holds_key(entry), 0, first) >= tail {
                let mut before = first;
                (found, chain) = (entry.chain, first);
                while found >= tail && !holds_key(ring[slot(found)]) {
                    (before, found) = (found, ring[slot(found)].chain);
                }
                ring[slot(before)].chain = select_unpredictable(found >= tail, ring[slot(found)].chain, 0);
            }
            ring[slot(head)] = Entry { block: key.block, file: key.file, chain };
            live[slot(head) / 64] |= 1 << (head % 64);
            head += 1;

            let is_miss = found < tail;
            misses += u64::from(is_miss);
            if len < self.capacity && is_miss {
                len += 1;
                continue;
            }
            let dead = found.max(tail);
            live[slot(dead) / 64] &= !(1 << (dead % 64));
            let mut word = live[slot(tail) / 64] >> (tail % 64);
            while word == 0 {
                tail = (tail | 63) + 1;
                word = live[slot(tail) / 64];
            }
            tail += word.trailing_zeros();
        }
        (self.tail, self.head, self.len) = (tail, head, len);
        misses
    }

    /// Moves the live entries up to the head, side by side.
    #[cold]
    fn compact(&mut self) {
        let slots = (self.tail..self.head).map(|position| position as usize & (self.ring.len() - 1));
        let live = slots.filter(|slot| self.live[slot / 64] >> (slot % 64) & 1 == 1);
        let keys: Vec<_> =
            live.map(|slot| Key { file: self.ring[slot].file, block: self.ring[slot].block }).collect();
        if self.head > LAST {
            *self = Self::new(self.capacity);
        }
        self.live.fill(0);
        (self.tail, self.len) = (self.head, 0);
        self.append(keys.into_iter());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lru::Lru;

    #[test]
    fn it_agrees_with_the_linked_list() {
        let mut random = fastrand::Rng::with_seed(1);
        for (capacity, blocks) in [(1, 2), (3, 100), (1000, 400), (1000, 600), (5000, 3000), (16_384, 50_000)]
        {
            let (mut log, mut list) = (RecencyLog::new(capacity), Lru::<()>::default());
            // So that positions start again during the test.
            (log.tail, log.head) = (LAST - 5000, LAST - 5000);
            for _ in 0..100 {
                let (count, hot) = (random.usize(..6000), random.u64(1..=blocks));
                let keys: Vec<_> = (0..count)
                    .map(|_| Key { file: random.u32(..2), block: random.u64(..hot).pow(3) })
                    .collect();
                let expected = keys.iter().filter(|&&key| {
                    let was_cached = list.find(key).map(|slot| list.remove(slot)).is_some();
                    list.insert(key, ());
                    (list.len() > capacity).then(|| list.pop_oldest());
                    !was_cached
                });
                assert_eq!(expected.count() as u64, log.misses(keys.iter().copied()));
            }
        }
    }
}
