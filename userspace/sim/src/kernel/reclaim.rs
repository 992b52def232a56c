//! Charging a cgroup and reclaiming from it, after `try_charge_memcg`, `mm/vmscan.c` and `mm/workingset.c`.
//!
//! These are the active and inactive lists, not the multi-generational LRU. Reclaim passes over a folio that is being
//! read and never waits for one, so a cgroup that is full of them is out of memory.

use super::{
    folios::{FolioId, List},
    index::{Slot, bits, by_leaf},
    page_cache::PageCache,
};

/// `SWAP_CLUSTER_MAX`: the fewest pages that reclaim frees at a time.
const BATCH: u64 = 32;
/// A batch is at most this fraction of a limit, which matters only for a trace's cache of a few blocks.
const BATCHES_A_LIMIT: u64 = 64;
/// `MAX_RECLAIM_RETRIES`.
const RETRIES: u32 = 16;

impl PageCache {
    #[inline]
    pub fn free_pages(&self, cgroup: u16) -> u64 {
        self.cgroups[usize::from(cgroup)].room().saturating_sub(self.folios.pages_of(cgroup))
    }

    /// The page cache that reclaim could take, were none of it being read.
    pub fn evictable_pages(&self, cgroup: u16) -> u64 {
        self.folios.pages_on(cgroup, List::Inactive) + self.folios.pages_on(cgroup, List::Active)
    }

    /// Makes room as readahead does, with `__GFP_NORETRY`.
    #[inline]
    pub fn try_charge(&mut self, cgroup: u16, pages: u64) -> bool {
        self.free_pages(cgroup) >= pages || self.reclaim(cgroup, pages) || self.reclaim(cgroup, pages)
    }

    /// Makes room for a page whose charge may not fail.
    pub fn charge(&mut self, cgroup: u16) {
        // Where retries take no time, no read can end during them.
        let retries = if self.costs.scan_folio > 0 { RETRIES } else { 0 };
        self.is_out_of_memory |=
            !self.try_charge(cgroup, 1) && !(0..retries).any(|_| self.reclaim(cgroup, 1));
    }

    /// Says whether there is then room for `pages`.
    fn reclaim(&mut self, cgroup: u16, pages: u64) -> bool {
        self.finish_reads(self.now);
        let batch = (self.cgroups[usize::from(cgroup)].limit / BATCHES_A_LIMIT).clamp(1, BATCH);
        let goal = batch.max(pages);
        // As the priority rises from 12 to 0, the scans add up to twice the lists. Only if that frees nothing does
        // reclaim take from an active list that is not too long.
        for is_forced in [false, true] {
            let mut budget = 2 * self.evictable_pages(cgroup);
            while budget > 0 && self.free_pages(cgroup) < goal {
                let [inactive, active] =
                    [List::Inactive, List::Active].map(|list| self.folios.pages_on(cgroup, list));
                if is_forced || inactive < active {
                    self.deactivate_oldest(cgroup);
                }
                let Some(id) = self.folios.oldest(cgroup, List::Inactive) else { break };
                budget = budget.saturating_sub(self.folios[id].len());
                self.scan(id);
            }
            if self.free_pages(cgroup) >= pages {
                return true;
            }
        }
        false
    }

    fn deactivate_oldest(&mut self, cgroup: u16) {
        if let Some(id) = self.folios.oldest(cgroup, List::Active) {
            self.now += self.costs.scan_folio;
            self.take_young(id);
            self.folios[id].was_active = true;
            self.folios.move_to(id, List::Inactive);
        }
    }

    /// `shrink_folio_list` for one folio. A referenced mapped folio is kept once, and activated the second
    /// time.
    #[inline]
    fn scan(&mut self, id: FolioId) {
        self.now += self.costs.scan_folio;
        if self.is_loading(id) {
            self.folios.move_to(id, List::Inactive);
        } else if !self.take_young(id) {
            let age = self.grow_older(id);
            self.remove(id, Slot::Shadow { age, was_active: self.folios[id].was_active });
        } else if std::mem::replace(&mut self.folios[id].is_referenced, true) {
            self.activate(id);
        } else {
            self.folios.move_to(id, List::Inactive);
        }
    }

    /// `folio_referenced`: whether it was touched through a mapping since the last call.
    #[inline]
    fn take_young(&mut self, id: FolioId) -> bool {
        let folio = self.folios[id];
        let mut is_young = false;
        for part in by_leaf(folio.pages()).take_while(|_| folio.was_mapped) {
            if let Some(leaf) = self.index.leaf_mut(folio.file, part.start) {
                is_young |= leaf.young & bits(&part) != 0;
                leaf.young &= !bits(&part);
            }
        }
        is_young && !folio.lacks_recency
    }

    /// Returns the age of a folio's cgroup, which its pages add to.
    fn grow_older(&mut self, id: FolioId) -> u32 {
        let folio = &self.folios[id];
        let age = &mut self.cgroups[usize::from(folio.cgroup)].age;
        *age = age.wrapping_add(folio.len() as u32);
        *age
    }

    pub fn activate(&mut self, id: FolioId) {
        self.grow_older(id);
        self.folios.move_to(id, List::Active);
    }

    /// `workingset_refault`: a folio whose refault distance fits in the active list starts on that list.
    pub fn refault(&mut self, id: FolioId, evicted_at: u32, was_active: bool) {
        let cgroup = self.folios[id].cgroup;
        let distance = self.cgroups[usize::from(cgroup)].age.wrapping_sub(evicted_at);
        let active = self.folios.pages_on(cgroup, List::Active);
        if active > 0 && u64::from(distance) <= active {
            self.folios[id].was_active = was_active;
            self.activate(id);
        }
    }
}
