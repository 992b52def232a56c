//! Mapped files: `filemap_fault`, fault-around and `mm/madvise.c`.

use std::ops::Range;

use forerun_policy::readahead::Event;

use super::{
    allocate::LARGEST_ORDER,
    descriptor::LOTS_OF_MISSES,
    filemap::{Call, Progress, Span, Step},
    folios::{FolioId, List},
    index::{LEAF, Slot, bits, by_leaf},
};
use crate::advice::Advice;

impl Call<'_> {
    /// Touches `pages` in order, up to and including the next that faults.
    pub fn touch(&mut self, pages: &Range<u64>, progress: &mut Progress) -> Step {
        let mut has_faulted = false;
        for page in pages.start + progress.pages..pages.end {
            let has_waited = std::mem::take(&mut progress.has_waited);
            if !self.touch_if_mapped(page) {
                if std::mem::replace(&mut has_faulted, true) {
                    return Step::More;
                }
                self.fault(page, has_waited);
                self.file.cache.note_wanted(self.file.target.file, page..page + 1);
                if let Some(wait) = (!has_waited).then(|| self.wait_for(page)).flatten() {
                    progress.has_waited = true;
                    return Step::Wait(wait);
                }
            }
            progress.pages += 1;
        }
        Step::Done
    }

    /// `MAP_LOCKED`: touches every page, and keeps them all.
    pub fn lock(&mut self, progress: &mut Progress) -> Step {
        self.descriptor.mapping.is_locked = true;
        self.touch(&(0..self.file.target.pages), progress)
    }

    #[inline]
    fn touch_if_mapped(&mut self, page: u64) -> bool {
        let (cache, bit) = (&mut *self.file.cache, 1 << (page % LEAF));
        let leaf = cache.index.leaf_mut(self.file.target.file, page).filter(|leaf| leaf.mapped & bit != 0);
        let Some(leaf) = leaf else { return false };
        cache.prefetched_and_used += u64::from(leaf.guessed & bit != 0);
        (leaf.young, leaf.guessed) = (leaf.young | bit, leaf.guessed & !bit);
        true
    }

    /// `do_read_fault`. It maps the page, or leaves it being read. A retry starts no readahead.
    fn fault(&mut self, page: u64, is_retry: bool) {
        self.file.cache.now += self.file.cache.costs.call;
        self.file.wanted = page..page + 1;
        self.fault_around(page);
        if self.touch_if_mapped(page) {
            return;
        }
        match self.file.find(page) {
            _ if is_retry => {}
            Some(id) => self.fault_hit(id, page),
            None => self.fault_miss(page),
        }
        if let Some(id) = self.file.find(page).filter(|&id| !self.file.cache.is_loading(id)) {
            self.map(id, page..page + 1);
        }
    }

    /// `do_async_mmap_readahead`.
    fn fault_hit(&mut self, id: FolioId, page: u64) {
        let (window, mapping) = (self.limits().window, &mut self.descriptor.mapping);
        if window == 0 {
            return;
        }
        mapping.misses = mapping.misses.saturating_sub(u32::from(!mapping.is_random()));
        if self.file.cache.folios[id].is_marked {
            self.reach_mark(id, page..page + window, true);
            // Readahead drops `mmap_lock`, so the fault is retried.
            if self.file.find(page).is_some_and(|id| !self.file.cache.is_loading(id)) {
                self.fault_around(page);
            }
        }
    }

    /// `do_sync_mmap_readahead`, and the read of the page itself if that left it absent.
    fn fault_miss(&mut self, page: u64) {
        let limits = self.limits();
        self.ask_module(&Event::Fault(page), |call| {
            let mapping = &mut call.descriptor.mapping;
            match mapping.advice {
                _ if limits.window == 0 => {}
                Advice::Random => {}
                Advice::Sequential => call.stock_miss(page..page + limits.window),
                _ => {
                    mapping.misses = (mapping.misses + 1).min(10 * LOTS_OF_MISSES);
                    if mapping.misses <= LOTS_OF_MISSES {
                        call.descriptor.window.fault(&mut call.file, limits, page);
                    }
                }
            }
        });
        if self.file.find(page).is_none() {
            self.file.read_page(page);
        }
    }

    /// `filemap_map_pages`: maps the neighbours that are ready and not marked. Each counts as a hit.
    fn fault_around(&mut self, page: u64) {
        let (mut next, mut hits) = (page - page % LEAF, 0);
        let end = next + LEAF;
        let Some(slots) = self.file.cache.index.leaf(self.file.target.file, page).map(|leaf| leaf.slots)
        else {
            return;
        };
        while next < end {
            let Slot::Folio(id) = slots[(next % LEAF) as usize] else {
                next += 1;
                continue;
            };
            let folio = self.file.cache.folios[id];
            let part = next..folio.pages().end.min(end);
            next = part.end;
            if folio.is_marked || self.file.cache.is_loading(id) {
                continue;
            }
            if folio.order == LARGEST_ORDER {
                self.map(id, folio.pages());
            } else {
                hits += if folio.was_active { 0 } else { (part.end - part.start) as u32 };
                self.map(id, part);
            }
        }
        self.descriptor.mapping.misses = self.descriptor.mapping.misses.saturating_sub(hits);
    }

    /// On x86 a new entry is young, whether or not its page is the one that faulted.
    fn map(&mut self, id: FolioId, pages: Range<u64>) {
        let (cache, mapping) = (&mut *self.file.cache, self.descriptor.mapping);
        for part in by_leaf(pages) {
            if let Some(leaf) = cache.index.leaf_mut(self.file.target.file, part.start) {
                let new = bits(&part) & !leaf.mapped;
                (leaf.mapped, leaf.young) = (leaf.mapped | new, leaf.young | new);
                cache.now += u64::from(new.count_ones()) * cache.costs.map_page;
            }
        }
        let folio = &mut cache.folios[id];
        folio.was_mapped = true;
        folio.lacks_recency = mapping.advice != Advice::Normal || self.descriptor.is_read_once;
        if mapping.is_locked {
            cache.folios.move_to(id, List::Unevictable);
        }
    }

    /// `zap_pte_range`: a page that was touched counts as used once.
    pub fn unmap(&mut self, pages: Range<u64>) {
        let (cache, mut previous) = (&mut *self.file.cache, None);
        for part in by_leaf(pages) {
            let leaf = cache.index.leaf_mut(self.file.target.file, part.start);
            let Some(leaf) = leaf.filter(|leaf| leaf.mapped & bits(&part) != 0) else { continue };
            let (slots, mapped, young) = (leaf.slots, leaf.mapped, leaf.young);
            (leaf.mapped, leaf.young) = (mapped & !bits(&part), young & !bits(&part));
            for index in part.map(|page| page % LEAF).filter(|index| mapped >> index & 1 == 1) {
                let Slot::Folio(id) = slots[index as usize] else { continue };
                cache.now += cache.costs.map_page;
                if cache.folios[id].list == List::Unevictable {
                    cache.folios.move_to(id, List::Inactive);
                }
                if young >> index & 1 == 1
                    && !cache.folios[id].lacks_recency
                    && previous.replace(id) != Some(id)
                {
                    cache.mark_accessed(id);
                }
            }
        }
    }

    /// `madvise`. Advice on the pattern is for the whole mapping. There is no `MADV_NOREUSE`: that goes to the file.
    pub fn madvise(&mut self, advice: Advice, span: &Span) {
        match advice {
            Advice::Normal | Advice::Random | Advice::Sequential => self.descriptor.mapping.advice = advice,
            Advice::WillNeed | Advice::NoReuse => self.fadvise(advice, span),
            Advice::DontNeed => self.unmap(span.pages.clone()),
        }
    }
}
