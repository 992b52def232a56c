//! Blocks in order of last use.
//!
//! One array holds the hash chains and the recency list, so that a reference touches few cache lines and a
//! full cache never allocates.

use std::ops::{Index, IndexMut};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Key {
    pub file: u32,
    pub block: u64,
}

impl Key {
    /// A hash of this many bits, which spreads neighbouring blocks evenly.
    #[inline]
    pub fn hash_to(self, bits: u32) -> usize {
        let both = self.block ^ u64::from(self.file).wrapping_mul(0xd6e8_feb8_6659_fd93);
        (both.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> (u64::BITS - bits)) as usize
    }
}

/// Where an entry lives, until it is removed.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Slot(u32);

/// Node 0 closes the recency list into a ring, and stands for "none" in chains.
const RING: u32 = 0;
/// The minimum of buckets per entry. With most chains empty, the lookup's branches are predictable.
const SPARSENESS: usize = 4;

#[derive(Clone, Default)]
struct Node<V> {
    block: u64,
    file: u32,
    /// The next in its bucket, or in the free list.
    chain: u32,
    older: u32,
    newer: u32,
    value: V,
}

pub(crate) struct Lru<V> {
    nodes: Vec<Node<V>>,
    buckets: Vec<u32>,
    free: u32,
    len: usize,
}

impl<V: Copy + Default> Default for Lru<V> {
    fn default() -> Self {
        Self { nodes: vec![Node::default()], buckets: vec![RING; 1024], free: RING, len: 0 }
    }
}

impl<V: Copy + Default> Lru<V> {
    pub fn len(&self) -> u64 {
        self.len as u64
    }

    #[inline]
    fn bucket(&self, key: Key) -> usize {
        key.hash_to(self.buckets.len().ilog2())
    }

    #[inline]
    pub fn find(&self, key: Key) -> Option<Slot> {
        let mut at = self.buckets[self.bucket(key)];
        while at != RING {
            let node = &self.nodes[at as usize];
            if node.block == key.block && node.file == key.file {
                return Some(Slot(at));
            }
            at = node.chain;
        }
        None
    }

    #[inline]
    pub fn key(&self, slot: Slot) -> Key {
        let node = &self.nodes[slot.0 as usize];
        Key { file: node.file, block: node.block }
    }

    #[inline]
    pub fn oldest(&self) -> Option<Slot> {
        Some(Slot(self.nodes[RING as usize].newer)).filter(|slot| slot.0 != RING)
    }

    /// Makes an entry the newest.
    #[inline]
    pub fn touch(&mut self, slot: Slot) {
        self.unlink(slot.0);
        self.link_newest(slot.0);
    }

    /// Adds a key that is not there, as the newest.
    #[inline]
    pub fn insert(&mut self, key: Key, value: V) {
        if self.free == RING {
            self.grow();
        }
        let (at, bucket) = (self.free, self.bucket(key));
        let node = &mut self.nodes[at as usize];
        self.free = node.chain;
        (node.block, node.file, node.value) = (key.block, key.file, value);
        node.chain = std::mem::replace(&mut self.buckets[bucket], at);
        self.link_newest(at);
        self.len += 1;
    }

    #[inline]
    pub fn remove(&mut self, slot: Slot) -> (Key, V) {
        let key = self.key(slot);
        let bucket = self.bucket(key);
        let after = std::mem::replace(&mut self.nodes[slot.0 as usize].chain, self.free);
        let mut at = self.buckets[bucket];
        if at == slot.0 {
            self.buckets[bucket] = after;
        } else {
            while self.nodes[at as usize].chain != slot.0 {
                at = self.nodes[at as usize].chain;
            }
            self.nodes[at as usize].chain = after;
        }
        self.unlink(slot.0);
        self.free = slot.0;
        self.len -= 1;
        (key, self[slot])
    }

    #[inline]
    pub fn pop_oldest(&mut self) -> Option<(Key, V)> {
        self.oldest().map(|slot| self.remove(slot))
    }

    #[inline]
    fn unlink(&mut self, at: u32) {
        let Node { older, newer, .. } = self.nodes[at as usize];
        self.nodes[older as usize].newer = newer;
        self.nodes[newer as usize].older = older;
    }

    #[inline]
    fn link_newest(&mut self, at: u32) {
        let newest = std::mem::replace(&mut self.nodes[RING as usize].older, at);
        self.nodes[newest as usize].newer = at;
        let node = &mut self.nodes[at as usize];
        (node.older, node.newer) = (newest, RING);
    }

    /// Adds one free node. Every node is in use, so a rehash need not check for free ones.
    fn grow(&mut self) {
        if self.nodes.len() * SPARSENESS > self.buckets.len() {
            self.buckets = vec![RING; self.buckets.len() * 2];
            for at in 1..self.nodes.len() as u32 {
                let bucket = self.bucket(self.key(Slot(at)));
                self.nodes[at as usize].chain = std::mem::replace(&mut self.buckets[bucket], at);
            }
        }
        self.free =
            u32::try_from(self.nodes.len()).expect("memory runs out long before 2^32 blocks are cached");
        self.nodes.push(Node::default());
    }
}

impl<V> Index<Slot> for Lru<V> {
    type Output = V;

    fn index(&self, slot: Slot) -> &V {
        &self.nodes[slot.0 as usize].value
    }
}

impl<V> IndexMut<Slot> for Lru<V> {
    fn index_mut(&mut self, slot: Slot) -> &mut V {
        &mut self.nodes[slot.0 as usize].value
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_list() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut lru, mut list) = (Lru::<u64>::default(), Vec::new());
        for _ in 0..50_000 {
            let key = Key { file: random.u32(..3), block: random.u64(..700) << 40 };
            let place = list.iter().position(|&listed| listed == key);
            assert_eq!(lru.find(key).map(|slot| lru[slot]), place.map(|_| key.block));
            place.map(|place| list.remove(place));
            match lru.find(key) {
                Some(slot) if random.u8(..4) == 0 => assert_eq!(lru.remove(slot).0, key),
                Some(slot) => {
                    lru.touch(slot);
                    list.push(key);
                }
                None => {
                    lru.insert(key, key.block);
                    list.push(key);
                }
            }
            if lru.len() > 1000 {
                assert_eq!(lru.pop_oldest().unwrap().0, list.remove(0));
            }
        }
    }
}
