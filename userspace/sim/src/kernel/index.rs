//! What each page of each file is: the kernel's `i_pages`, together with the page table entries that map it.

use std::{collections::VecDeque, ops::Range};

use rustc_hash::FxHashMap;

use super::folios::FolioId;
use crate::lru::Key;

/// Pages per aligned group, which is also the fault-around size.
pub(super) const LEAF: u64 = 16;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Slot {
    #[default]
    Empty,
    /// A shadow entry: the cgroup's age at eviction, and whether the page had been active.
    Shadow {
        age: u32,
        was_active: bool,
    },
    Folio(FolioId),
}

/// The sets have a bit for each page.
#[derive(Default)]
pub(super) struct Leaf {
    pub slots: [Slot; LEAF as usize],
    /// There is one page table, so a page that one process has mapped causes no fault in another.
    pub mapped: u16,
    /// Mapped, and touched since reclaim last looked.
    pub young: u16,
    /// Read ahead, and not yet asked for.
    pub guessed: u16,
}

/// Splits `pages` at leaf boundaries.
pub(super) fn by_leaf(pages: Range<u64>) -> impl Iterator<Item = Range<u64>> {
    (pages.start / LEAF..pages.end.div_ceil(LEAF))
        .map(move |leaf| pages.start.max(leaf * LEAF)..pages.end.min((leaf + 1) * LEAF))
        .filter(|part| !part.is_empty())
}

/// The bits of pages that share a leaf.
pub(super) fn bits(pages: &Range<u64>) -> u16 {
    (((1u32 << (pages.end - pages.start)) - 1) << (pages.start % LEAF)) as u16
}

pub(super) struct Index {
    /// Indices into `leaves`, which keep the table small enough for the CPU cache.
    places: FxHashMap<Key, u32>,
    leaves: Vec<Leaf>,
    free: Vec<u32>,
    /// From the oldest.
    shadows: VecDeque<(Key, Slot)>,
    most_shadows: u64,
}

fn leaf_key(file: u32, page: u64) -> Key {
    Key { file, block: page / LEAF }
}

impl Index {
    pub fn new(most_shadows: u64) -> Self {
        let (places, leaves, free, shadows) = Default::default();
        Self { places, leaves, free, shadows, most_shadows }
    }

    #[inline]
    pub fn leaf(&self, file: u32, page: u64) -> Option<&Leaf> {
        self.places.get(&leaf_key(file, page)).map(|&place| &self.leaves[place as usize])
    }

    #[inline]
    pub fn leaf_mut(&mut self, file: u32, page: u64) -> Option<&mut Leaf> {
        self.places.get(&leaf_key(file, page)).map(|&place| &mut self.leaves[place as usize])
    }

    #[inline]
    pub fn slot(&self, file: u32, page: u64) -> Slot {
        self.leaf(file, page).map_or(Slot::Empty, |leaf| leaf.slots[(page % LEAF) as usize])
    }

    /// Points `pages` at a folio, and returns the first page's old entry. Pages outside `wanted` count as
    /// prefetched.
    #[inline]
    pub fn fill(&mut self, file: u32, pages: Range<u64>, folio: FolioId, wanted: &Range<u64>) -> Slot {
        let mut first = None;
        for part in by_leaf(pages) {
            let place = *self.places.entry(leaf_key(file, part.start)).or_insert_with(|| {
                self.free.pop().unwrap_or_else(|| {
                    self.leaves.push(Leaf::default());
                    self.leaves.len() as u32 - 1
                })
            });
            let leaf = &mut self.leaves[place as usize];
            for page in part {
                first.get_or_insert(leaf.slots[(page % LEAF) as usize]);
                leaf.slots[(page % LEAF) as usize] = Slot::Folio(folio);
                leaf.guessed |= u16::from(!wanted.contains(&page)) << (page % LEAF);
            }
        }
        first.unwrap_or_default()
    }

    /// Unmaps `pages`, and leaves `rest` in their place.
    #[inline]
    pub fn clear(&mut self, file: u32, pages: Range<u64>, rest: Slot) {
        for part in by_leaf(pages.clone()) {
            let key = leaf_key(file, part.start);
            let Some(&place) = self.places.get(&key) else { continue };
            let (leaf, kept) = (&mut self.leaves[place as usize], !bits(&part));
            (leaf.mapped, leaf.young, leaf.guessed) =
                (leaf.mapped & kept, leaf.young & kept, leaf.guessed & kept);
            part.for_each(|page| leaf.slots[(page % LEAF) as usize] = rest);
            if rest == Slot::Empty && leaf.slots.iter().all(|slot| *slot == Slot::Empty) {
                self.places.remove(&key);
                self.free.push(place);
            }
        }
        if rest != Slot::Empty {
            self.shadows.extend(pages.map(|block| (Key { file, block }, rest)));
            self.forget_old_shadows();
        }
    }

    fn forget_old_shadows(&mut self) {
        while self.shadows.len() as u64 > self.most_shadows
            && let Some((Key { file, block }, shadow)) = self.shadows.pop_front()
        {
            if self.slot(file, block) == shadow {
                self.clear(file, block..block + 1, Slot::Empty);
            }
        }
    }
}
