//! Reading ahead of a stream.

use super::{
    blocks::Blocks,
    budget::BlockCharge,
    counters::add,
    engine::{Engine, FetchPlan},
    fetches::Fetch,
    host::Host,
    streams::Ahead,
};

impl<H: Host> Engine<H> {
    /// The next fetch for a stream. Call it after the read's own verdict, until it gives `None`.
    pub fn prefetch(&mut self, ahead: Ahead, now: u64) -> Option<Fetch> {
        self.prefetch_in(0, ahead, now)
    }

    /// [`Self::prefetch`] for a reader in a cgroup.
    pub fn prefetch_in(&mut self, cgroup: u64, ahead: Ahead, now: u64) -> Option<Fetch> {
        loop {
            let part = self.streams.wanted(ahead, self.geometry.strip_sectors())?;
            let strip = self.geometry.strip_of(part.start);
            let blocks = self.geometry.blocks_of(strip, part) & self.geometry.whole(strip);
            if blocks.is_empty() {
                return None;
            }
            let entry = self.cache.find(strip);
            let (held, in_flight) = self.present(entry);
            let missing = blocks & !held & !in_flight;
            if missing.is_empty() || entry.is_some_and(|entry| self.cache.is_unreadable(entry)) {
                self.streams.advance(ahead, part);
                continue;
            }
            let (disk, _) = self.geometry.locate(part.start);
            if self.fetches.demand_reads(disk) >= self.settings.busy_reads || !self.can_fetch(entry, false) {
                add(&mut self.counters.yielded, 1);
                return None;
            }
            let range = (missing & (!in_flight).run_around(missing.first())).filled();
            let charge = if self.is_governed() {
                self.governor.afford_prefetch(range.count())
            } else {
                Some(BlockCharge::default())
            };
            let Some(charge) = charge else {
                add(&mut self.counters.denied, 1);
                return None;
            };
            return self.start(
                cgroup,
                FetchPlan { strip, range, demand: Blocks::NONE, miss: None, charge },
                now,
            );
        }
    }
}
