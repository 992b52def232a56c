// SPDX-License-Identifier: GPL-2.0

//! Measures read latency, for our reads and stock Linux's: from submission until the last folio is unlocked.
//!
//! That works on any storage stack, with or without a block device. A module cannot hook the unlock, and a thread that
//! waited for it would measure the scheduler, so a timer polls. The policy enables this only in short bursts.
//!
//! ```text
//! made ── poll ── poll ─── poll ──── poll ───── poll
//!                                         └ done: taken to be between the last two
//! ```

use super::describe;
use crate::facade::{Arc, GFP_KERNEL, KVec, Result};
use crate::host::Kernel;
use crate::os::file::{File, Slot};
use crate::os::folio::{Frame, Progress};
use crate::os::irq_lock::IrqLock;
use crate::os::timer::{Expire, PinnedTimer, Timer};
use crate::os::{io_activity, now};
use crate::policy::readahead::{Completion, Engine};

/// The most reads that are timed at once: twice those of the longest strided window.
const MAX_READS: usize = 256;
/// How far to search for the pages that stock Linux has read: its largest default window, 8 MiB.
const MAX_STOCK_PAGES: u64 = 2048;
/// The polling interval is a read's elapsed time divided by this, which bounds one sample's error to about 6%.
const POLLS_PER_READ: u64 = 8;
/// 10 us. More frequent polls would take a large part of the CPU.
const MIN_POLL_NANOS: u64 = 10_000;
/// 10 s. A read that takes longer is stuck, and is no sample of the device's latency.
const MAX_READ_NANOS: u64 = 10_000_000_000;

#[derive(Clone, Copy)]
struct Read {
    disk: u32,
    last_folio: Frame,
    /// `done` is when it was last seen in flight.
    completion: Completion,
    /// The least time between its polls.
    step: u64,
}

impl Read {
    fn next_step(&self, now: u64) -> u64 {
        (now.saturating_sub(self.completion.made) / POLLS_PER_READ).max(self.step)
    }
}

struct Reads {
    /// In order of submission, followed by the free slots.
    slots: KVec<Option<Read>>,
    /// When the timer expires, if it is running.
    next_poll: Option<u64>,
}

struct Poller {
    engine: Arc<Engine<Kernel>>,
    /// Taken before the timer's own lock, and under no other of ours.
    reads: IrqLock<Reads>,
}

pub(super) struct Timing(Timer<Poller>);

impl Timing {
    pub(super) fn new(engine: Arc<Engine<Kernel>>) -> Result<Self> {
        let reads = Reads { slots: KVec::from_elem(None, MAX_READS, GFP_KERNEL)?, next_poll: None };
        Timer::new(Poller { engine, reads: IrqLock::new(reads)? }).map(Self)
    }

    /// Runs `read`, which starts reading `file` from `first` on and returns where it stopped. Times that read if the
    /// policy is measuring `disk`.
    pub(super) fn time(&self, file: &File<'_>, disk: u32, first: u64, read: impl FnOnce() -> u64) -> u64 {
        let (timer, made) = (self.0.get(), now());
        let Poller { engine, reads } = &timer.value;
        if !engine.is_measuring(disk, made) {
            return read();
        }
        // So that a completed read does not appear to overlap this one.
        reads.with(|reads| reads.poll(engine, made));
        let activity = io_activity();
        let end = read();

        let last = end.checked_sub(1).filter(|last| *last >= first);
        let Some(last_folio) = last.and_then(|last| file.folio(last)) else { return end };
        // A hole is filled at once, without any I/O.
        if last_folio.is_uptodate() && io_activity() == activity {
            return end;
        }
        let completion = Completion::of_pages(&describe::file_id(file.inode), first..end, made, now());
        let step = (engine.latency(disk).unwrap_or(0) / POLLS_PER_READ).max(MIN_POLL_NANOS);
        let read = Read { disk, last_folio: last_folio.frame(), completion, step };
        reads.with(|reads| {
            if let Some(slot) = reads.slots.iter_mut().find(|slot| slot.is_none()) {
                *slot = Some(read);
            }
            let now = now();
            if last_folio.is_uptodate() {
                reads.poll(engine, now);
            } else {
                reads.poll_within(timer, now, read.next_step(now));
            }
        });
        end
    }

    /// Runs `stock`, a readahead call of stock Linux at `page`, and times what it reads.
    pub(super) fn time_stock(&self, file: &File<'_>, disk: u32, page: u64, stock: impl FnOnce()) {
        if !self.0.get().value.engine.is_measuring(disk, now()) {
            return stock();
        }
        // It reads from the first absent page on. One that reads further away than this goes untimed.
        let first = if file.slot(page) == Slot::Folio {
            file.next_absent(page.saturating_add(1), MAX_STOCK_PAGES)
        } else {
            page
        };
        // Pages that are already cached beyond it must not count as part of the read.
        let beyond = first.saturating_add(1)..first.saturating_add(MAX_STOCK_PAGES);
        let end = file.first_cached(beyond.clone()).unwrap_or(beyond.end);
        self.time(file, disk, first, || {
            stock();
            let is_read = file.slot(first) == Slot::Folio;
            if is_read { file.next_absent(beyond.start, end.saturating_sub(first)).min(end) } else { first }
        });
    }

    /// Runs `stock`, a fault of stock Linux that misses at `page` and waits for its read-around, and times that.
    pub(super) fn time_stock_fault<R>(
        &self,
        file: &File<'_>,
        disk: u32,
        page: u64,
        stock: impl FnOnce() -> R,
    ) -> R {
        let (engine, made, activity, cached) =
            (&self.0.get().value.engine, now(), io_activity(), file.cached_pages());
        let result = stock();
        if io_activity() != activity {
            // Under reclaim the cache does not grow by what is read.
            let window = if file.is_advised_random { 1 } else { file.stock_window().into() };
            let pages =
                Some(file.cached_pages().saturating_sub(cached)).filter(|pages| (1..=window).contains(pages));
            let pages = page..page.saturating_add(pages.unwrap_or(window));
            engine
                .completed(disk, || Completion::of_pages(&describe::file_id(file.inode), pages, made, now()));
        }
        result
    }
}

impl Reads {
    /// Reports the reads that have ended, and forgets those of disks that are no longer being measured.
    fn poll(&mut self, engine: &Engine<Kernel>, now: u64) {
        let in_flight = || self.slots.iter().map_while(Option::as_ref);
        let ended =
            in_flight().filter(|read| read.last_folio.progress() != Progress::InFlight).count() as u64;
        let (mut reported, mut kept) = (0u64, 0usize);
        for index in 0..MAX_READS {
            let Some(mut read) = self.slots.get_mut(index).and_then(Option::take) else { break };
            let Completion { made, done: last_seen, .. } = read.completion;
            let progress = read.last_folio.progress();
            if progress != Progress::InFlight {
                // Those that ended since the last poll are spread evenly over the time since.
                reported = reported.saturating_add(1).min(ended.max(1));
                let since = now.saturating_sub(last_seen).saturating_mul(reported);
                let done = last_seen.saturating_add(since.checked_div(ended.saturating_add(1)).unwrap_or(0));
                engine.completed(read.disk, || Completion {
                    done,
                    is_read: progress == Progress::Done,
                    ..read.completion
                });
            } else if now.saturating_sub(made) < MAX_READ_NANOS && engine.is_measuring(read.disk, now) {
                read.completion.done = now.max(last_seen);
                self.slots.get_mut(kept).map(|slot| slot.replace(read));
                kept = kept.saturating_add(1);
            }
        }
    }

    fn poll_within(&mut self, timer: &PinnedTimer<Poller>, now: u64, step: u64) {
        let due = now.saturating_add(step);
        if self.next_poll.map_or(true, |next| due < next) {
            self.next_poll = Some(due);
            timer.start(step);
        }
    }
}

impl Expire for Poller {
    fn expired(timer: &PinnedTimer<Self>) {
        timer.value.reads.with(|reads| {
            let now = now();
            reads.next_poll = None;
            reads.poll(&timer.value.engine, now);
            let step = reads.slots.iter().map_while(Option::as_ref).map(|read| read.next_step(now)).min();
            if let Some(step) = step {
                reads.poll_within(timer, now, step);
            }
        });
    }
}
