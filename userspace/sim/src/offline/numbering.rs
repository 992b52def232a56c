//! Numbers blocks from 0 in order of appearance.
//!
//! Most blocks first appear just after their neighbour, and so get the next number. Each aligned group of blocks
//! keeps one such run in a single entry, and only its other blocks have an entry each.

use std::collections::hash_map::Entry;

use anyhow::Result;
use rustc_hash::FxHashMap;

use super::memory;
use crate::lru::Key;

pub(super) type Block = u32;

const GROUP_BLOCKS: u64 = 128;

/// A file, and a block or group in it. Splitting the number into halves makes this 12 bytes instead of 16.
type Packed = (u32, u32, u32);

fn packed(file: u32, index: u64) -> Packed {
    (file, (index >> 32) as u32, index as u32)
}

struct Run {
    first_number: Block,
    /// Within the group.
    start: u8,
    length: u8,
}

#[derive(Default)]
pub(super) struct Numbering {
    runs: FxHashMap<Packed, Run>,
    others: FxHashMap<Packed, Block>,
    count: Block,
}

impl Numbering {
    pub fn len(&self) -> usize {
        self.count as usize
    }

    #[inline]
    pub fn number(&mut self, key: Key) -> Result<Block> {
        let (offset, next) = ((key.block % GROUP_BLOCKS) as u8, self.count);
        make_room(&mut self.runs)?;
        let new_run = Run { first_number: next, start: offset, length: 0 };
        let run = self.runs.entry(packed(key.file, key.block / GROUP_BLOCKS)).or_insert(new_run);
        let index = offset.wrapping_sub(run.start);
        if index < run.length {
            return Ok(run.first_number + Block::from(index));
        }
        // No block has been numbered since the run's last, and a run starts before its group has any others.
        // So this block is new.
        if index == run.length && run.first_number + Block::from(index) == next {
            run.length += 1;
        } else {
            make_room(&mut self.others)?;
            match self.others.entry(packed(key.file, key.block)) {
                Entry::Occupied(entry) => return Ok(*entry.get()),
                Entry::Vacant(entry) => entry.insert(next),
            };
        }
        self.count += 1;
        Ok(next)
    }
}

/// Ensures that one more entry fits.
#[inline]
fn make_room<V>(map: &mut FxHashMap<Packed, V>) -> Result<()> {
    if map.len() < map.capacity() {
        return Ok(());
    }
    // It doubles, is at most seven eighths full, and has a control byte for each entry.
    let bytes = (map.capacity() * 2 * 8 / 7 * (size_of::<(Packed, V)>() + 1)) as u64;
    memory::ensure_room(bytes)?;
    map.try_reserve(1).map_err(|_| memory::shortage(bytes))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_plain_table() {
        let (mut random, mut numbering, mut plain) =
            (fastrand::Rng::with_seed(1), Numbering::default(), FxHashMap::default());
        for _ in 0..5000 {
            let (file, start) = (random.u32(..3), random.u64(..30_000) + (random.u64(..2) << 40));
            for block in start..start + (1 << random.u32(..9)) {
                let next = plain.len() as Block;
                assert_eq!(
                    numbering.number(Key { file, block }).unwrap(),
                    *plain.entry((file, block)).or_insert(next)
                );
            }
        }
    }

    #[test]
    fn a_scan_takes_an_entry_a_group() {
        let mut numbering = Numbering::default();
        (0..10 * GROUP_BLOCKS).for_each(|block| drop(numbering.number(Key { file: 0, block })));
        assert_eq!((numbering.runs.len(), numbering.others.len()), (10, 0));
    }
}
