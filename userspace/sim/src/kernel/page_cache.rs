//! Linux's page cache: folios, the reads that fill them, and the clock. `reclaim.rs` makes room in it.

use std::ops::Range;

use forerun_policy::readahead::{Completion, PageState};

use super::{
    cgroup::Cgroup,
    cpu::Costs,
    folios::{Folio, FolioId, Folios, List, UNSUBMITTED},
    index::{Index, LEAF, Slot, bits, by_leaf},
    queue::Queue,
    ticket::Ticket,
};
use crate::{disk::Layout, simulator::Machine};

pub(crate) const PAGE: u64 = 4096;
/// Shadow entries kept per page of cache capacity.
const SHADOWS_A_PAGE: u64 = 4;

pub(super) struct Removal {
    pub folio: Folio,
    pub was_reclaimed: bool,
}

/// One of the module's own reads. The module times these by their last folio, and sees no other reads.
pub(super) struct OwnRead {
    pub file: u32,
    pub pages: Range<u64>,
    pub made: u64,
    pub ticket: Ticket,
}

/// Events not yet reported to the module.
#[derive(Default)]
pub(super) struct News {
    pub removals: Vec<Removal>,
    pub under_way: Vec<OwnRead>,
    /// Each with its end.
    pub ended: Vec<(OwnRead, u64)>,
}

/// What has been asked of the disk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Traffic {
    pub bytes: u64,
    /// Not counting those that the block layer merged into others.
    pub requests: u64,
}

pub(super) struct PageCache {
    pub index: Index,
    pub folios: Folios,
    pub cgroups: Vec<Cgroup>,
    /// The cached pages of each file.
    counts: Vec<u64>,
    pub layout: Layout,
    pub queue: Queue,
    /// The clock. CPU work advances it, since there is one processor.
    pub now: u64,
    pub costs: Costs,
    /// `None` under stock Linux.
    pub news: Option<News>,
    /// Every finished request, if anyone wants them.
    pub log: Option<Vec<Completion>>,
    /// A charge that may not fail exceeded the limit. It was allowed, and the task should be OOM-killed.
    pub is_out_of_memory: bool,
    pub traffic: Traffic,
    newest_ticket: Ticket,
    pub prefetched: u64,
    pub prefetched_and_used: u64,
}

impl PageCache {
    pub fn new(machine: Machine, cgroups: Vec<Cgroup>, costs: Costs, is_watched: bool) -> Self {
        let room: u64 = cgroups.iter().map(Cgroup::room).sum();
        Self {
            index: Index::new(room.saturating_mul(SHADOWS_A_PAGE)),
            folios: Folios::new(cgroups.len()),
            cgroups,
            counts: Vec::new(),
            layout: Layout::default(),
            queue: Queue::new(machine),
            now: 0,
            costs,
            news: is_watched.then(News::default),
            log: None,
            is_out_of_memory: false,
            traffic: Traffic::default(),
            newest_ticket: 0,
            prefetched: 0,
            prefetched_and_used: 0,
        }
    }

    pub fn pages_of(&self, file: u32) -> u64 {
        self.counts.get(file as usize).copied().unwrap_or(0)
    }

    #[inline]
    pub fn find(&self, file: u32, page: u64) -> Option<FolioId> {
        match self.index.slot(file, page) {
            Slot::Folio(id) => Some(id),
            _ => None,
        }
    }

    /// The first of `pages` that is cached, or the first that is not.
    pub fn first_that(&self, file: u32, pages: Range<u64>, is_cached: bool) -> Option<u64> {
        by_leaf(pages).find_map(|mut part| match self.index.leaf(file, part.start) {
            None => (!is_cached).then_some(part.start),
            Some(leaf) => {
                part.find(|page| matches!(leaf.slots[(page % LEAF) as usize], Slot::Folio(_)) == is_cached)
            }
        })
    }

    /// Whether a folio is locked for its read.
    #[inline]
    pub fn is_loading(&self, id: FolioId) -> bool {
        let ticket = self.folios[id].ticket;
        ticket == UNSUBMITTED || self.queue.wait_for(ticket).is_some()
    }

    pub fn state(&self, file: u32, page: u64) -> PageState {
        match self.index.slot(file, page) {
            Slot::Empty => PageState::Absent,
            Slot::Shadow { .. } => PageState::Evicted,
            Slot::Folio(id) if self.is_loading(id) => PageState::Loading,
            Slot::Folio(id) if self.folios[id].is_referenced || self.folios[id].is_hot() => PageState::Used,
            Slot::Folio(_) => PageState::Unused,
        }
    }

    /// `folio_mapped`: whether any page of it is in a page table.
    pub fn is_mapped(&self, id: FolioId) -> bool {
        let folio = &self.folios[id];
        let is_mapped = |part: Range<u64>| {
            self.index.leaf(folio.file, part.start).is_some_and(|leaf| leaf.mapped & bits(&part) != 0)
        };
        folio.was_mapped && by_leaf(folio.pages()).any(is_mapped)
    }

    /// `folio_mark_accessed`: the second use of an inactive folio activates it.
    #[inline]
    pub fn mark_accessed(&mut self, id: FolioId) {
        let folio = &mut self.folios[id];
        if std::mem::replace(&mut folio.is_referenced, true) && folio.list == List::Inactive {
            folio.is_referenced = false;
            self.activate(id);
        }
    }

    /// Notes that a program asked for `pages`, so that reading them ahead was no waste.
    pub fn note_wanted(&mut self, file: u32, pages: Range<u64>) {
        for part in by_leaf(pages) {
            if let Some(leaf) = self.index.leaf_mut(file, part.start) {
                self.prefetched_and_used += u64::from((leaf.guessed & bits(&part)).count_ones());
                leaf.guessed &= !bits(&part);
            }
        }
    }

    /// Adds a folio that has been charged. Its pages outside `wanted` count as prefetched.
    #[inline]
    pub fn add(&mut self, folio: Folio, wanted: &Range<u64>) -> FolioId {
        let (file, pages) = (folio.file as usize, folio.pages());
        if self.counts.len() <= file {
            self.counts.resize(file + 1, 0);
        }
        self.counts[file] += folio.len();
        self.prefetched +=
            folio.len() - pages.end.min(wanted.end).saturating_sub(pages.start.max(wanted.start));
        self.now += self.costs.add_folio;
        let id = self.folios.insert(folio);
        if let Slot::Shadow { age, was_active } = self.index.fill(folio.file, pages, id, wanted) {
            self.refault(id, age, was_active);
        }
        id
    }

    /// Starts reading the neighbouring folios that cover `pages`.
    pub fn submit(&mut self, file: u32, pages: Range<u64>) {
        let longest = self.queue.disks.longest(PAGE);
        for start in pages.clone().step_by(longest as usize) {
            let end = pages.end.min(start + longest);
            self.now += self.costs.request;
            self.finish_reads(self.now);
            let place = self.layout.place(file, start.wrapping_mul(PAGE));
            let ticket = self.queue.submit(self.now, place, (end - start) * PAGE);
            self.traffic.bytes += (end - start) * PAGE;
            self.traffic.requests += u64::from(ticket > self.newest_ticket);
            self.newest_ticket = self.newest_ticket.max(ticket);
            // A folio that two requests share is taken to end with the later.
            let mut page = start;
            while let Some(id) = self.find(file, page).filter(|_| page < end) {
                page = self.folios[id].pages().end;
                if page <= end {
                    self.folios[id].ticket = ticket;
                }
            }
        }
    }

    /// Ends the reads that are done by `time`.
    #[inline]
    pub fn finish_reads(&mut self, time: u64) {
        while let Some((_, request)) = self.queue.finish_one(time) {
            self.log.iter_mut().for_each(|log| log.push(request));
            if let Some(News { under_way, ended, .. }) = &mut self.news {
                let over = under_way.extract_if(.., |read| self.queue.wait_for(read.ticket).is_none());
                ended.extend(over.map(|read| (read, request.done)));
            }
        }
    }

    /// `invalidate_mapping_pages`: drops shadows, and the folios wholly inside `pages` that are not being read and
    /// that `can_go` accepts. Returns how many pages that freed.
    pub fn invalidate(
        &mut self,
        file: u32,
        pages: Range<u64>,
        can_go: impl Fn(&Self, FolioId) -> bool,
    ) -> u64 {
        let before = self.pages_of(file);
        for part in by_leaf(pages.clone()) {
            if self.index.leaf(file, part.start).is_none() {
                continue;
            }
            for page in part {
                match self.index.slot(file, page) {
                    Slot::Empty => {}
                    Slot::Shadow { .. } => self.index.clear(file, page..page + 1, Slot::Empty),
                    Slot::Folio(id) => {
                        let own = self.folios[id].pages();
                        if own.start == page
                            && own.end <= pages.end
                            && !self.is_loading(id)
                            && can_go(self, id)
                        {
                            self.remove(id, Slot::Empty);
                        }
                    }
                }
            }
        }
        before - self.pages_of(file)
    }

    /// Frees a folio. Only reclaim leaves a shadow.
    #[inline]
    pub fn remove(&mut self, id: FolioId, rest: Slot) {
        let folio = self.folios.remove(id);
        self.now += self.costs.remove_folio;
        self.counts[folio.file as usize] -= folio.len();
        self.index.clear(folio.file, folio.pages(), rest);
        if let Some(news) = &mut self.news {
            news.removals.push(Removal { folio, was_reclaimed: rest != Slot::Empty });
        }
    }
}
