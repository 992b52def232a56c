//! The cached block whose next reference is furthest away.
//!
//! No two blocks have the same next position, so the cache is a set of positions: a bitmap, under bitmaps
//! that mark its non-empty words. An operation touches one word a level, and five levels span a billion
//! references. That beats a heap's log k at any useful cache size.

use std::collections::VecDeque;

use super::sequence::{Block, NEVER, Sequence};

pub(super) struct Furthest<'a> {
    sequence: &'a Sequence,
    /// From the bitmap of positions up to a single word.
    levels: Vec<Vec<u64>>,
    /// Blocks that are never needed again, in order of last use, since the first can be evicted earliest.
    dead: VecDeque<Block>,
}

impl<'a> Furthest<'a> {
    pub fn new(sequence: &'a Sequence) -> Self {
        let words = |bits: usize| bits.div_ceil(64).max(1);
        let lengths =
            std::iter::successors(Some(words(sequence.len())), |&length| (length > 1).then(|| words(length)));
        Self { sequence, levels: lengths.map(|length| vec![0; length]).collect(), dead: VecDeque::new() }
    }

    /// Adds a block whose next reference is at `next`.
    #[inline]
    pub fn insert(&mut self, block: Block, next: u32) {
        if next == NEVER {
            return self.dead.push_back(block);
        }
        let mut bit = next as usize;
        for level in &mut self.levels {
            let word = &mut level[bit / 64];
            if std::mem::replace(word, *word | 1 << (bit % 64)) != 0 {
                break;
            }
            bit /= 64;
        }
    }

    #[inline]
    fn remove(&mut self, mut bit: usize) {
        for level in &mut self.levels {
            level[bit / 64] &= !(1 << (bit % 64));
            if level[bit / 64] != 0 {
                break;
            }
            bit /= 64;
        }
    }

    /// The reference at `position` is over, so its block now waits for its next.
    #[inline]
    pub fn pass(&mut self, position: usize) {
        self.remove(position);
        self.insert(self.sequence.blocks[position], self.sequence.next[position]);
    }

    /// Takes out the block needed last, if that is after `position`.
    #[inline]
    pub fn evict_after(&mut self, position: usize) -> Option<Block> {
        self.dead.pop_front().or_else(|| {
            let descend =
                |word: usize, level: &Vec<u64>| Some(word * 64 + level[word].checked_ilog2()? as usize);
            let furthest = self.levels.iter().rev().try_fold(0, descend).filter(|&next| next > position)?;
            self.remove(furthest);
            Some(self.sequence.blocks[furthest])
        })
    }
}
