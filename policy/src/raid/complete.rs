//! What happens when a fetch or a write completes.
//!
//! The host calls [`Engine::invalidate`] after a write has reached the disks, and before its submitter is notified.
//! That drops the cached blocks and invalidates those in flight, so a later read only gets data that was requested
//! from md after the write completed.

use super::{
    blocks::Extent,
    counters::add,
    engine::{Engine, MAX_WALK_SECTORS},
    host::Host,
};

impl<H: Host> Engine<H> {
    /// Completes a fetch that read `pages`, one for each block. Its waiters are served from those pages even if a write
    /// has invalidated them, since every waiter was submitted before that write completed.
    pub fn finish(&mut self, id: usize, pages: &[H::Page], now: u64) {
        let Some((pending, service)) = self.fetches.finish(id, now) else { return };
        if self.is_governed() {
            self.governor.finish(&pending, service, now);
        }
        self.cache.renew(pending.entry, &mut self.counters);
        for (block, page) in pending.range.iter().zip(pages) {
            let is_unused = pending.unused.contains(block);
            let is_kept = pending.valid.contains(block)
                && self.cache.install(pending.entry, block, page, is_unused.then_some(pending.charge));
            add(&mut self.counters.wasted, (is_unused && !is_kept).into());
        }
        self.cache.unpin(pending.entry, false, &mut self.counters);
    }

    /// Completes a failed fetch. Its waiters go to md unchanged. After an I/O error, the strip is not fetched again
    /// until it is written or evicted.
    pub fn fail(&mut self, id: usize, is_io_error: bool, now: u64) {
        let Some((pending, _)) = self.fetches.finish(id, now) else { return };
        add(&mut self.counters.failed, 1);
        add(&mut self.counters.wasted, pending.unused.count());
        self.cache.unpin(pending.entry, is_io_error, &mut self.counters);
    }

    /// Handles the completion of a write, discard or write-zeroes, successful or not.
    pub fn invalidate(&mut self, written: Extent) {
        if written.sectors() > MAX_WALK_SECTORS {
            self.cache.invalidate_all();
            add(&mut self.counters.invalidated, self.fetches.invalidate_all());
            return;
        }
        for strip in self.geometry.strips_of(written) {
            let blocks = self.geometry.blocks_of(strip, written);
            self.chooser.write(strip, blocks);
            if let Some(entry) = self.cache.find(strip) {
                add(&mut self.counters.invalidated, self.fetches.invalidate(entry, blocks));
                self.cache.invalidate(entry, blocks, &mut self.counters);
            }
        }
    }
}
