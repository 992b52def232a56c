//! Serves a read: from the cache, from a fetch in flight, with a new fetch, or by passing it to md.

use super::{
    blocks::{BLOCK_SECTORS, Blocks, Extent},
    budget::BlockCharge,
    cache::EntryId,
    chooser::Way,
    counters::add,
    engine::{Engine, FetchPlan},
    fetches::{Fetch, PendingFetch},
    host::Host,
};

/// The most pages in a [`Verdict::Hit`], so that the host can hold them on its stack.
pub const MAX_HIT_BLOCKS: usize = 32;

/// What to do with a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Its parts need different verdicts. Split it after this many sectors, and ask for each. No state has changed.
    Split(u64),
    /// Copy it from [`Engine::pages`].
    Hit,
    /// Copy it from the fetch with this id, when that finishes.
    Wait(usize),
    /// Start this fetch, and wait for it likewise.
    Fetch(Fetch),
    /// Give it to md.
    Pass,
}

impl<H: Host> Engine<H> {
    /// Decides on a read, or on a part of one that was split.
    pub fn read(&mut self, request: Extent, now: u64) -> Verdict {
        self.read_in(0, request, now)
    }

    /// [`Self::read`] for a reader in a cgroup. It never waits for another cgroup's fetch, which may be throttled.
    pub fn read_in(&mut self, cgroup: u64, request: Extent, now: u64) -> Verdict {
        let strip = self.geometry.strip_of(request.start);
        let entry = self.cache.find(strip);
        let is_in_deficit = self.is_governed() && {
            add(&mut self.counters.deficits, self.governor.advance(now).into());
            self.governor.budget().is_in_deficit()
        };
        // First, since on the fastest disks every instruction of this path counts.
        if is_in_deficit && entry.is_none() {
            return self.pass(strip, request);
        }
        let (wanted, whole) = (self.geometry.blocks_of(strip, request), self.geometry.whole(strip));
        if wanted.is_empty()
            || !(wanted & !whole).is_empty()
            || (is_in_deficit && !self.governor.is_worth_copying(self.chooser.access(strip), wanted.count()))
        {
            return self.pass(strip, request);
        }
        let first = wanted.first();
        let (held, in_flight) = self.present(entry);
        let geometry = self.geometry;
        // The read must be split unless `source` has all of it.
        let cut = |source: Blocks| {
            let end = geometry.sector_of(strip, (source & whole).run_around(first).end());
            (end < request.end).then(|| Verdict::Split(end.saturating_sub(request.start)))
        };

        if let Some(entry) = entry.filter(|_| held.contains(first)) {
            return cut(held & Blocks::range(first, first.saturating_add(MAX_HIT_BLOCKS as u32)))
                .unwrap_or_else(|| self.hit(strip, entry, wanted));
        }
        let covering =
            entry.and_then(|entry| self.fetches.of(entry).find(|(_, pending)| pending.valid.contains(first)));
        if let Some((id, &PendingFetch { valid, cgroup: owner, .. })) = covering {
            if owner != cgroup {
                return self.pass(strip, request);
            }
            return cut(valid).unwrap_or_else(|| self.join(strip, id, wanted, now));
        }

        if is_in_deficit || !self.can_fetch(entry, true) {
            return self.pass(strip, request);
        }
        // Held blocks between missing ones are read again, which is cheaper than a second request.
        let reachable = (whole & !in_flight).run_around(first);
        let demand = (wanted & reachable & !held).filled();
        if let Some(split) = cut(demand) {
            return split;
        }
        let plan = self.plan_miss(strip, demand, reachable & !held, now);
        match plan.and_then(|plan| self.start(cgroup, plan, now)) {
            Some(fetch) => {
                add(&mut self.counters.misses, demand.count());
                Verdict::Fetch(fetch)
            }
            None => self.pass(strip, request),
        }
    }

    /// Counts a read that the host gives to md without calling [`Self::read`].
    pub fn bypass(&mut self, request: Extent) {
        let blocks = request.end.div_ceil(BLOCK_SECTORS).saturating_sub(request.start / BLOCK_SECTORS);
        add(&mut self.counters.misses, blocks);
        add(&mut self.counters.bypassed, blocks);
    }

    /// The pages of a read whose verdict has just been [`Verdict::Hit`], in order.
    pub fn pages(&self, request: Extent) -> impl Iterator<Item = &H::Page> {
        let strip = self.geometry.strip_of(request.start);
        let entry = self.cache.find(strip);
        self.geometry.blocks_of(strip, request).iter().map_while(move |block| self.cache.page(entry?, block))
    }

    /// What to fetch for a miss of `demand`, in a run of blocks that lacks `missing`. `None` leaves it to md.
    fn plan_miss(&mut self, strip: u64, demand: Blocks, missing: Blocks, now: u64) -> Option<FetchPlan> {
        let (way, access) = (self.way(), self.chooser.access(strip));
        let plain =
            FetchPlan { strip, range: demand, demand, miss: Some(access), charge: BlockCharge::default() };
        let widens = way == Way::Sp || (way == Way::Lsp && self.areas.is_hot(strip));
        if !self.is_governed() {
            return Some(if widens { FetchPlan { range: missing.filled(), ..plain } } else { plain });
        }
        if widens && !self.governor.takes_control_sample() {
            let range = (missing & self.governor.widen(demand)).filled();
            match self.governor.afford_widening((range & !demand).count()) {
                Some(charge) => return Some(FetchPlan { range, charge, ..plain }),
                None => add(&mut self.counters.denied, 1),
            }
        }
        (self.chooser.caches_misses() || self.governor.admit_probe(access, demand.count(), now))
            .then_some(plain)
    }

    fn pass(&mut self, strip: u64, request: Extent) -> Verdict {
        let strip_end = self.geometry.sector_of(strip.saturating_add(1), 0);
        if strip_end < request.end {
            return Verdict::Split(strip_end.saturating_sub(request.start));
        }
        self.bypass(request);
        Verdict::Pass
    }

    fn hit(&mut self, strip: u64, entry: EntryId, wanted: Blocks) -> Verdict {
        let (used, charge) = self.cache.hit(entry, wanted);
        add(&mut self.counters.used, used);
        add(&mut self.counters.hits, wanted.count());
        self.credit(strip, wanted.count(), used, charge);
        Verdict::Hit
    }

    fn join(&mut self, strip: u64, id: usize, wanted: Blocks, now: u64) -> Verdict {
        if let Some(pending) = self.fetches.get_mut(id) {
            let (used, charge) = ((pending.unused & wanted).count(), pending.charge);
            pending.unused = pending.unused & !wanted;
            pending.waiters = pending.waiters.saturating_add(1);
            pending.awaited_since.get_or_insert(now);
            add(&mut self.counters.used, used);
            self.credit(strip, wanted.count(), used, charge);
        }
        add(&mut self.counters.hits, wanted.count());
        add(&mut self.counters.waited, wanted.count());
        Verdict::Wait(id)
    }

    fn credit(&mut self, strip: u64, blocks: u64, used: u64, charge: BlockCharge) {
        if self.is_governed() {
            self.governor.credit_hit(self.chooser.access(strip), blocks, used, charge);
        }
    }
}
