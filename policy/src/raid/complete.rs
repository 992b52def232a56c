//! What happens when a fetch or a write completes.
//!
//! The host calls [`Engine::invalidate`] after a write is on the disks and before its submitter learns so.
//! That drops the cached blocks and marks those in flight, so whatever a later read is given was asked of
//! md after the write finished.

use super::{
    blocks::Extent,
    counters::add,
    engine::{Engine, LONGEST_WALK},
    host::Host,
};

impl<H: Host> Engine<H> {
    /// Ends a fetch that read `pages`, one a block. Its waiters are served from those same pages, even if a
    /// write overtook the fetch: they all began before that write finished.
    pub fn finish(&mut self, id: usize, pages: &[H::Page], now: u64) {
        let Some((flight, service)) = self.fetches.finish(id, now) else { return };
        if self.is_governed() {
            self.governor.finish(&flight, service, now);
        }
        self.cache.renew(flight.entry, &mut self.counters);
        for (block, page) in flight.range.iter().zip(pages) {
            let is_unused = flight.unused.contains(block);
            let is_kept = flight.fresh.contains(block)
                && self.cache.install(flight.entry, block, page, is_unused.then_some(flight.paid));
            add(&mut self.counters.wasted, (is_unused && !is_kept).into());
        }
        self.cache.unpin(flight.entry, false, &mut self.counters);
    }

    /// Ends a fetch that read nothing. Its waiters go to md, each as it was submitted. If the disks were at
    /// fault, the strip is not fetched again until it is written or ages out.
    pub fn fail(&mut self, id: usize, is_io_error: bool, now: u64) {
        let Some((flight, _)) = self.fetches.finish(id, now) else { return };
        add(&mut self.counters.failed, 1);
        add(&mut self.counters.wasted, flight.unused.count());
        self.cache.unpin(flight.entry, is_io_error, &mut self.counters);
    }

    /// Notes that a write, discard or write-zeroes has finished, well or badly.
    pub fn invalidate(&mut self, written: Extent) {
        if written.sectors() > LONGEST_WALK {
            self.cache.invalidate_all();
            add(&mut self.counters.invalidated, self.fetches.overtake_all());
            return;
        }
        for strip in self.geometry.strips_of(written) {
            let blocks = self.geometry.blocks_of(strip, written);
            self.chooser.write(strip, blocks);
            if let Some(entry) = self.cache.find(strip) {
                add(&mut self.counters.invalidated, self.fetches.overtake(entry, blocks));
                self.cache.invalidate(entry, blocks, &mut self.counters);
            }
        }
    }
}
