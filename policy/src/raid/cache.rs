//! The strip cache: clean blocks, grouped by strip, and evicted a strip at a time, least recently used first.
//!
//! Entries are linked by index: into a hash chain (or the free list), and into the LRU list. An entry with
//! a fetch in flight is pinned, which takes it off the LRU list.

use super::{
    blocks::Blocks,
    budget::BlockCharge,
    counters::{Counters, add},
    host::Host,
    math::{mix, place},
};

/// The index of an entry.
pub(super) type EntryId = u32;
const NIL: EntryId = EntryId::MAX;

#[derive(Clone, Copy, Default)]
struct Entry {
    strip: u64,
    /// Its blocks are valid only if this is the cache's epoch.
    epoch: u64,
    held: Blocks,
    /// Held blocks that were prefetched and not yet requested.
    unused: Blocks,
    charge: BlockCharge,
    chain: EntryId,
    older: EntryId,
    newer: EntryId,
    pins: u16,
    /// A fetch met an I/O error here, so md is left to read this strip.
    unreadable: bool,
}

/// What [`Cache::evict`] dropped.
pub(super) struct Evicted {
    pub(super) strip: u64,
    pub(super) blocks: u64,
    pub(super) had_unused: bool,
}

pub(super) struct Cache<H: Host> {
    entries: H::Array<Entry>,
    buckets: H::Array<EntryId>,
    /// A row of `strip_blocks` for each entry.
    pages: H::Array<Option<H::Page>>,
    strip_blocks: usize,
    free: EntryId,
    oldest: EntryId,
    newest: EntryId,
    epoch: u64,
    blocks: u64,
}

impl<H: Host> Cache<H> {
    pub(super) fn new(entries: usize, strip_blocks: usize) -> Option<Self> {
        let count = EntryId::try_from(entries).ok().filter(|&count| count < NIL)?;
        let mut successors = 1..count;
        Some(Self {
            entries: H::array(entries, || Entry {
                chain: successors.next().unwrap_or(NIL),
                ..Entry::default()
            })?,
            buckets: H::array(entries, || NIL)?,
            pages: H::array(entries.checked_mul(strip_blocks)?, || None)?,
            strip_blocks,
            free: 0,
            oldest: NIL,
            newest: NIL,
            epoch: 0,
            blocks: 0,
        })
    }

    /// Blocks held, including those of an old epoch.
    pub(super) fn blocks(&self) -> u64 {
        self.blocks
    }

    pub(super) fn has_free_entry(&self) -> bool {
        self.entry(self.free).is_some()
    }

    pub(super) fn find(&self, strip: u64) -> Option<EntryId> {
        let mut id = *self.buckets.get(place(mix(0, strip), self.buckets.len()))?;
        loop {
            let entry = self.entry(id)?;
            if entry.strip == strip {
                return Some(id);
            }
            id = entry.chain;
        }
    }

    pub(super) fn held(&self, id: EntryId) -> Blocks {
        self.current(id).map_or(Blocks::NONE, |entry| entry.held)
    }

    pub(super) fn is_unreadable(&self, id: EntryId) -> bool {
        self.current(id).is_some_and(|entry| entry.unreadable)
    }

    pub(super) fn page(&self, id: EntryId, block: u32) -> Option<&H::Page> {
        self.pages.get(self.page_index(id, block)).filter(|_| self.held(id).contains(block))?.as_ref()
    }

    /// Records a hit on `blocks`. Returns how many were unused until now, and the charge for each.
    pub(super) fn hit(&mut self, id: EntryId, blocks: Blocks) -> (u64, BlockCharge) {
        let Some(entry) = self.entry_mut(id) else { return (0, BlockCharge::default()) };
        let used = ((entry.unused & blocks).count(), entry.charge);
        entry.unused = entry.unused & !blocks;
        if entry.pins == 0 {
            self.unlink(id);
            self.link_newest(id);
        }
        used
    }

    /// Finds or creates the entry of `strip`, and protects it from eviction until [`Self::unpin`].
    pub(super) fn pin(&mut self, strip: u64) -> Option<EntryId> {
        if let Some(id) = self.find(strip) {
            let entry = self.entry_mut(id)?;
            entry.pins = entry.pins.saturating_add(1);
            if entry.pins == 1 {
                self.unlink(id);
            }
            return Some(id);
        }
        let (id, slot) = (self.free, place(mix(0, strip), self.buckets.len()));
        let (entry, bucket) = (self.entries.get_mut(id as usize)?, self.buckets.get_mut(slot)?);
        self.free = entry.chain;
        *entry = Entry { strip, epoch: self.epoch, chain: *bucket, pins: 1, ..Entry::default() };
        *bucket = id;
        Some(id)
    }

    pub(super) fn unpin(&mut self, id: EntryId, unreadable: bool, counters: &mut Counters) {
        self.renew(id, counters);
        let Some(entry) = self.entry_mut(id) else { return };
        entry.unreadable |= unreadable;
        entry.pins = entry.pins.saturating_sub(1);
        if entry.pins == 0 {
            self.link_newest(id);
            self.release_if_empty(id);
        }
    }

    /// Stores `page` as a block that the pinned entry lacks, with its charge if it is `unused`. Returns whether it did.
    pub(super) fn install(
        &mut self,
        id: EntryId,
        block: u32,
        page: &H::Page,
        unused: Option<BlockCharge>,
    ) -> bool {
        let (index, epoch) = (self.page_index(id, block), self.epoch);
        let (Some(entry), Some(slot)) = (self.entries.get_mut(id as usize), self.pages.get_mut(index)) else {
            return false;
        };
        if entry.epoch != epoch || entry.held.contains(block) {
            return false;
        }
        *slot = Some(page.clone());
        let one = Blocks::range(block, block.saturating_add(1));
        entry.held = entry.held | one;
        if let Some(charge) = unused {
            (entry.unused, entry.charge) = (entry.unused | one, charge);
        }
        add(&mut self.blocks, 1);
        true
    }

    /// Empties an entry of an old epoch, so that it can be filled again.
    pub(super) fn renew(&mut self, id: EntryId, counters: &mut Counters) {
        let epoch = self.epoch;
        let Some(entry) = self.entry_mut(id).filter(|entry| entry.epoch != epoch) else { return };
        entry.epoch = epoch;
        entry.unreadable = false;
        let dropped = self.drop_blocks(id, Blocks::ALL, counters);
        add(&mut counters.invalidated, dropped);
    }

    pub(super) fn invalidate(&mut self, id: EntryId, blocks: Blocks, counters: &mut Counters) {
        let dropped = self.drop_blocks(id, blocks, counters);
        add(&mut counters.invalidated, dropped);
        // A write makes the disk remap a bad sector.
        if let Some(entry) = self.entry_mut(id) {
            entry.unreadable = false;
        }
        self.release_if_empty(id);
    }

    /// Invalidates every block in constant time. Entries of an old epoch get no hits, so they move to the LRU end of
    /// the list and are evicted first.
    pub(super) fn invalidate_all(&mut self) {
        self.epoch = self.epoch.wrapping_add(1);
    }

    pub(super) fn oldest_is_outdated(&self) -> bool {
        self.entry(self.oldest).is_some_and(|entry| entry.epoch != self.epoch)
    }

    pub(super) fn evict(&mut self, counters: &mut Counters) -> Option<Evicted> {
        let (id, before) = (self.oldest, self.blocks);
        self.renew(id, counters);
        let entry = self.entry_mut(id)?;
        entry.unreadable = false;
        let (strip, had_unused) = (entry.strip, !entry.unused.is_empty());
        self.drop_blocks(id, Blocks::ALL, counters);
        self.release_if_empty(id);
        Some(Evicted { strip, blocks: before.saturating_sub(self.blocks), had_unused })
    }

    fn drop_blocks(&mut self, id: EntryId, blocks: Blocks, counters: &mut Counters) -> u64 {
        let Some(entry) = self.entry_mut(id) else { return 0 };
        let dropped = entry.held & blocks;
        add(&mut counters.wasted, (entry.unused & blocks).count());
        entry.held = entry.held & !blocks;
        entry.unused = entry.unused & !blocks;
        for block in dropped.iter() {
            let index = self.page_index(id, block);
            if let Some(slot) = self.pages.get_mut(index) {
                *slot = None;
            }
        }
        self.blocks = self.blocks.saturating_sub(dropped.count());
        dropped.count()
    }

    fn release_if_empty(&mut self, id: EntryId) {
        let Some(&entry) = self.entry(id) else { return };
        if entry.pins > 0 || entry.unreadable || !entry.held.is_empty() {
            return;
        }
        self.unlink(id);
        let slot = place(mix(0, entry.strip), self.buckets.len());
        let Some(bucket) = self.buckets.get_mut(slot) else { return };
        let mut previous = *bucket;
        if previous == id {
            *bucket = entry.chain;
        } else {
            while let Some(other) = self.entry_mut(previous) {
                if other.chain == id {
                    other.chain = entry.chain;
                    break;
                }
                previous = other.chain;
            }
        }
        let chain = core::mem::replace(&mut self.free, id);
        if let Some(entry) = self.entry_mut(id) {
            entry.chain = chain;
        }
    }

    fn unlink(&mut self, id: EntryId) {
        let Some(&Entry { older, newer, .. }) = self.entry(id) else { return };
        match self.entry_mut(older) {
            Some(entry) => entry.newer = newer,
            None => self.oldest = newer,
        }
        match self.entry_mut(newer) {
            Some(entry) => entry.older = older,
            None => self.newest = older,
        }
    }

    fn link_newest(&mut self, id: EntryId) {
        let older = core::mem::replace(&mut self.newest, id);
        if let Some(entry) = self.entry_mut(id) {
            (entry.older, entry.newer) = (older, NIL);
        }
        match self.entry_mut(older) {
            Some(entry) => entry.newer = id,
            None => self.oldest = id,
        }
    }

    fn page_index(&self, id: EntryId, block: u32) -> usize {
        (id as usize).saturating_mul(self.strip_blocks).saturating_add(block as usize)
    }

    fn entry(&self, id: EntryId) -> Option<&Entry> {
        self.entries.get(id as usize)
    }

    fn entry_mut(&mut self, id: EntryId) -> Option<&mut Entry> {
        self.entries.get_mut(id as usize)
    }

    fn current(&self, id: EntryId) -> Option<&Entry> {
        self.entry(id).filter(|entry| entry.epoch == self.epoch)
    }
}
