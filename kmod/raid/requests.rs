// SPDX-License-Identifier: GPL-2.0

//! The path of a request.
//!
//! ```text
//! read ─► split where verdicts differ ──┬─ hit ───► copy, complete
//!                                       ├─ wait ──┬─► fetch succeeds ───► copy, complete
//!                                       ├─ fetch ─┘   fetch fails ──────► md, from a worker
//!                                       └─ pass ──► md
//! write ─► md, unchanged ─► completes ─► invalidate ─► its bi_end_io
//! ```
//!
//! Fetches and remainders are only queued on `current->bio_list`, and come back through the hook one by one.

use core::mem;

use super::slots::{Attachment, Slots};
use crate::facade::{Arc, Result};
use crate::os::bio::{Bio, BioList, DiskId, Origin, ReadError};
use crate::os::md::{Hold, Listener};
use crate::os::worker::{Job, Worker};
use crate::os::{gate::Gate, now, page::Page};
use crate::policy::raid::{Ahead, BLOCK_SECTORS, Extent, Fetch, MAX_HIT_BLOCKS, Verdict};
use crate::readahead::is_machine_trying_stock;

/// The job that is woken when an array is resized or stopped.
pub(super) trait Housekeeper: Job + Sized {
    /// Where the hooks find their listener. A static cannot be generic, so the job provides it.
    fn gate() -> &'static Gate<Requests<Self>>;
}

pub(super) struct Requests<J: Housekeeper> {
    pub(super) slots: Arc<Slots>,
    pub(super) housekeeper: Arc<Worker<J>>,
}

/// What remains to be done with a read once the lock is dropped.
enum Step {
    Split(Bio, u64),
    Copy(Bio),
    Start(Fetch),
    Pass(Bio),
    Nothing,
}

/// References to the pages of a hit.
type HitPages = [Option<Page>; MAX_HIT_BLOCKS];

fn extent_of(bio: &Bio) -> Extent {
    Extent::new(bio.sector(), bio.sectors())
}

impl<J: Housekeeper> Listener for Requests<J> {
    fn gate() -> &'static Gate<Self> {
        J::gate()
    }

    fn submitted(&self, bio: Bio, origin: &Origin<'_>) -> Option<Bio> {
        let Some(index) = self.slots.find(origin.disk()) else { return Some(bio) };
        if !origin.reports_writes() {
            self.slots.with_disk(index, origin.disk(), |attachment| attachment.may_be_stale = true);
            return Some(bio);
        }
        if bio.is_plain_read() && !bio.is_own() && !is_machine_trying_stock() {
            if !bio.is_throttled() {
                return self.read(index, bio, origin);
            }
            // The read has been charged already, and a fetch would be charged again.
            if !bio.is_remainder() {
                self.slots
                    .with_disk(index, origin.disk(), |attachment| attachment.engine.bypass(extent_of(&bio)));
            }
        }
        if bio.is_data_write() && !bio.is_remainder() {
            self.slots.with_disk(index, origin.disk(), |attachment| {
                attachment.engine.observe_write(extent_of(&bio))
            });
        }
        Some(bio)
    }

    fn written(&self, disk: DiskId, sector: u64, sectors: u64) {
        if let Some(index) = self.slots.find(disk) {
            self.slots.with_disk(index, disk, |attachment| {
                attachment.engine.invalidate(Extent::new(sector, sectors))
            });
        }
    }

    fn resized(&self, disk: DiskId, sectors: u64) {
        let Some(index) = self.slots.find(disk) else { return };
        self.written(disk, 0, u64::MAX);
        if sectors == 0 {
            self.slots.release_array(index, disk);
        }
        self.housekeeper.wake();
    }

    /// md assumes that an array with no openers is idle, but a prefetch can outlive its reader.
    fn syncing(&self, disk: DiskId) {
        drop(self.slots.pause(disk));
    }

    fn stopping<R>(&self, disk: DiskId, stop: impl FnOnce() -> R) -> R {
        let _pause = self.slots.pause(disk);
        stop()
    }
}

impl<J: Housekeeper> Requests<J> {
    /// Handles the front of a read, and resubmits the rest.
    fn read(&self, index: usize, mut bio: Bio, origin: &Origin<'_>) -> Option<Bio> {
        let mut is_new = !bio.is_remainder();
        let mut pages: Option<HitPages> = None;
        let (mut ahead, mut remainders) = (None, BioList::default());
        let for_md = loop {
            let mut undecided = Some(bio);
            let step = self.slots.with_disk(index, origin.disk(), |attachment| {
                let bio = if attachment.is_serving() { undecided.take()? } else { return None };
                if mem::take(&mut is_new) {
                    ahead = attachment.engine.observe_read(extent_of(&bio));
                    attachment.prefetchers = attachment.prefetchers.saturating_add(ahead.is_some().into());
                }
                Some(decide(attachment, bio, origin.cgroup(), &mut pages))
            });
            match step.flatten() {
                None => break undecided,
                Some(Step::Split(mut whole, sectors)) => {
                    let Some(front) = whole.split_front(sectors) else { break Some(whole) };
                    remainders.push_back(whole);
                    bio = front;
                    continue;
                }
                Some(Step::Pass(bio)) => break Some(bio),
                Some(Step::Copy(bio)) => {
                    let first_sector = bio.sector() & !(BLOCK_SECTORS - 1);
                    bio.complete_from(first_sector, pages.iter().flatten().flatten());
                }
                Some(Step::Start(fetch)) => _ = Self::start(index, fetch, origin),
                Some(Step::Nothing) => {}
            }
            break None;
        };
        remainders.for_each(Bio::resubmit);
        if let Some(ahead) = ahead {
            self.prefetch(index, ahead, origin);
        }
        for_md
    }

    fn prefetch(&self, index: usize, ahead: Ahead, origin: &Origin<'_>) {
        let next = |attachment: &mut Attachment| {
            if attachment.is_serving() {
                attachment.engine.prefetch_in(origin.cgroup(), ahead, now())
            } else {
                None
            }
        };
        while let Some(fetch) = self.slots.with_disk(index, origin.disk(), next).flatten() {
            if !Self::start(index, fetch, origin) {
                break;
            }
        }
        self.slots
            .with(index, |attachment| attachment.prefetchers = attachment.prefetchers.saturating_sub(1));
    }

    /// Returns false if an allocation failed.
    fn start(index: usize, fetch: Fetch, origin: &Origin<'_>) -> bool {
        // The hooks stay while a slot has a fetch in flight, so the hold has a listener.
        let hold = Hold::<Self>::new();
        origin.read(fetch.extent.start, (fetch.extent.sectors() / BLOCK_SECTORS) as u16, move |outcome| {
            if let Some(requests) = hold.listener() {
                requests.finish(index, fetch, outcome);
            }
        })
    }

    /// Runs in any context. The slot is not emptied while it has a fetch in flight.
    fn finish(&self, index: usize, fetch: Fetch, outcome: Result<&[Page], ReadError>) {
        let served = self.slots.with(index, |attachment| {
            let waiting = attachment.waiting.get_mut(fetch.id).map(mem::take).unwrap_or_default();
            match outcome {
                Ok(pages) => {
                    attachment.engine.finish(fetch.id, pages, now());
                    Some((waiting, pages))
                }
                Err(error) => {
                    attachment.engine.fail(fetch.id, error == ReadError::Io, now());
                    waiting.for_each(|bio| attachment.retries.push_back(bio));
                    attachment.retrier.wake();
                    None
                }
            }
        });
        if let Some((waiting, pages)) = served.flatten() {
            waiting.for_each(|bio| bio.complete_from(fetch.extent.start, pages.iter()));
        }
    }
}

/// Runs under the lock. For a hit it takes references to the pages, so that the copy needs no lock.
fn decide(attachment: &mut Attachment, bio: Bio, cgroup: u64, pages: &mut Option<HitPages>) -> Step {
    let extent = extent_of(&bio);
    let (id, step) = match attachment.engine.read_in(cgroup, extent, now()) {
        Verdict::Split(sectors) => return Step::Split(bio, sectors),
        Verdict::Pass => return Step::Pass(bio),
        Verdict::Hit => {
            pages
                .insert(Default::default())
                .iter_mut()
                .zip(attachment.engine.pages(extent))
                .for_each(|(slot, page)| *slot = Some(page.clone()));
            return Step::Copy(bio);
        }
        Verdict::Wait(id) => (id, Step::Nothing),
        Verdict::Fetch(fetch) => (fetch.id, Step::Start(fetch)),
    };
    attachment.waiting.get_mut(id).unwrap_or(&mut attachment.retries).push_back(bio);
    step
}
