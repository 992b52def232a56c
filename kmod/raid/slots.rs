// SPDX-License-Identifier: GPL-2.0

//! The table of attached arrays, which the hooks search.

use core::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use crate::facade::{Arc, ENOMEM, GFP_KERNEL, KBox, KVVec, KVec, Result};
use crate::host::Kernel;
use crate::os::bio::{Bio, BioList, DiskId};
use crate::os::worker::{Job, Worker};
use crate::os::{irq_lock::IrqLock, md, page::Page, shrinker::Shrink, sleep_until, wait_for_running_tasks};
use crate::policy::allocator::Allocator;
use crate::policy::raid::{self, Host, MAX_FETCHES};

/// How many arrays can be attached at once. Each hooked request searches the used slots linearly.
pub(super) const MAX_ARRAYS: usize = 64;

/// The id in an empty slot.
const NO_DISK: DiskId = 0;

impl Host for Kernel {
    type Page = Page;
}

pub(super) type Engine = raid::Engine<Kernel>;

/// All that the hooks need of one array. Dropping it sleeps.
pub(super) struct Attachment {
    /// `None` once the array's size is 0, as when it has stopped.
    pub(super) array: Option<md::Array>,
    /// The array, if that happened with a fetch in flight, whose completion in md will still use it.
    stopped_array: Option<md::Array>,
    pub(super) engine: KBox<Engine>,
    /// The reads that wait for each fetch.
    pub(super) waiting: KVVec<BioList>,
    /// Reads whose fetch failed. A completion may not sleep, so `retrier` submits them to md.
    pub(super) retries: BioList,
    pub(super) retrier: Worker<Retry>,
    /// While it is not 0, reads go straight to md.
    pauses: usize,
    /// Reads that may yet start a prefetch. They may be complete, and then nothing keeps the array open.
    pub(super) prefetchers: usize,
    /// A write may have ended unreported. No read is served from then on, and the housekeeper detaches the array.
    pub(super) may_be_stale: bool,
    /// Distinguishes it from later attachments in the same slot.
    serial: usize,
}

impl Attachment {
    pub(super) fn new(
        slots: &Arc<Slots>,
        index: usize,
        array: md::Array,
        engine: KBox<Engine>,
    ) -> Result<KBox<Self>> {
        static SERIALS: AtomicUsize = AtomicUsize::new(0);
        let (retries, serial) = (BioList::default(), SERIALS.fetch_add(1, SeqCst));
        let waiting = Kernel::array(MAX_FETCHES, BioList::default).ok_or(ENOMEM)?;
        let retrier = Worker::new(Retry { slots: slots.clone(), index })?;
        let this = Self {
            array: Some(array),
            stopped_array: None,
            engine,
            waiting,
            retries,
            retrier,
            pauses: 0,
            prefetchers: 0,
            may_be_stale: false,
            serial,
        };
        Ok(KBox::new(this, GFP_KERNEL)?)
    }

    /// Whether reads go through the cache. Not during a reshape, so that wrong data from md is never cached.
    pub(super) fn is_serving(&self) -> bool {
        self.pauses == 0 && !self.may_be_stale && !self.engine.geometry().is_reshaping()
    }

    fn is_of(&self, disk: DiskId) -> bool {
        self.array.as_ref().is_some_and(|array| array.id() == disk)
    }

    fn may_be_fetching_from(&self, disk: DiskId) -> bool {
        self.array.as_ref().or(self.stopped_array.as_ref()).is_some_and(|array| array.id() == disk)
    }
}

struct Slot {
    /// A hint that lets the hooks skip the locks of other arrays. The attachment's `array` is authoritative.
    disk: AtomicUsize,
    attachment: IrqLock<Option<KBox<Attachment>>>,
}

pub(super) struct Slots {
    slots: KVec<Slot>,
    /// No slot from here on has ever been used.
    used: AtomicUsize,
}

impl Slots {
    pub(super) fn new() -> Result<Self> {
        let mut slots = KVec::with_capacity(MAX_ARRAYS, GFP_KERNEL)?;
        for _ in 0..MAX_ARRAYS {
            slots.push(
                Slot { disk: AtomicUsize::new(NO_DISK), attachment: IrqLock::new(None)? },
                GFP_KERNEL,
            )?;
        }
        Ok(Self { slots, used: AtomicUsize::new(0) })
    }

    /// The slot in which `disk` was a moment ago.
    pub(super) fn find(&self, disk: DiskId) -> Option<usize> {
        self.slots.iter().take(self.used.load(SeqCst)).position(|slot| slot.disk.load(SeqCst) == disk)
    }

    /// Runs `section` under the slot's lock, if the slot is in use.
    pub(super) fn with<R>(&self, index: usize, section: impl FnOnce(&mut Attachment) -> R) -> Option<R> {
        self.slots.get(index)?.attachment.with(|attachment| attachment.as_deref_mut().map(section))
    }

    /// As [`Self::with`], if the slot still holds `disk`.
    pub(super) fn with_disk<R>(
        &self,
        index: usize,
        disk: DiskId,
        section: impl FnOnce(&mut Attachment) -> R,
    ) -> Option<R> {
        self.with(index, |attachment| attachment.is_of(disk).then(|| section(attachment)))?
    }

    /// Puts an attachment in an empty slot.
    pub(super) fn fill(&self, index: usize, disk: DiskId, attachment: KBox<Attachment>) {
        let Some(slot) = self.slots.get(index) else { return };
        self.used.fetch_max(index.saturating_add(1), SeqCst);
        // Before the first fetch, so that no write that ends after a fetch began can miss the slot.
        slot.disk.store(disk, SeqCst);
        drop(slot.attachment.with(|empty| empty.replace(attachment)));
    }

    /// Marks the array as stopped, and drops our reference unless it has a fetch in flight. Sleeps.
    ///
    /// It does not wait for the fetch: md's lock is held, and a suspended array would need it to resume.
    pub(super) fn release_array(&self, index: usize, disk: DiskId) {
        let Some(slot) = self.slots.get(index) else { return };
        let array = self.with_disk(index, disk, |attachment| {
            attachment.stopped_array = attachment.array.take();
            if !is_idle(attachment) {
                return None;
            }
            slot.disk.store(NO_DISK, SeqCst);
            attachment.stopped_array.take()
        });
        drop(array);
    }

    /// Empties a slot, once its reads are done. Sleeps.
    pub(super) fn clear(&self, index: usize) {
        let Some(slot) = self.slots.get(index) else { return };
        self.with(index, |attachment| attachment.pauses = attachment.pauses.saturating_add(1));
        sleep_until(|| self.with(index, |attachment| is_idle(attachment)).unwrap_or(true));
        let attachment = slot.attachment.with(Option::take);
        slot.disk.store(NO_DISK, SeqCst);
        if attachment.as_ref().is_some_and(|attachment| attachment.stopped_array.is_some()) {
            // Ours may be the last reference, and md uses the array for a moment after it has ended a fetch.
            wait_for_running_tasks();
        }
        drop(attachment);
    }

    /// Sends the reads of `disk` straight to md, and waits for its fetches. `None` if it is not attached. Sleeps.
    pub(super) fn pause(&self, disk: DiskId) -> Option<Pause<'_>> {
        let index = self.find(disk)?;
        let serial = self.with(index, |attachment| {
            attachment.may_be_fetching_from(disk).then(|| {
                attachment.pauses = attachment.pauses.saturating_add(1);
                attachment.serial
            })
        })??;
        let pause = Pause { slots: self, index, serial };
        sleep_until(|| pause.with(|attachment| is_idle(attachment)).unwrap_or(true));
        Some(pause)
    }

    fn in_use(&self) -> core::ops::Range<usize> {
        0..self.used.load(SeqCst)
    }

    fn cached_pages(&self, index: usize) -> u64 {
        self.with(index, |attachment| attachment.engine.counters().cached).unwrap_or(0)
    }
}

/// While this lives, an attachment has no fetch in flight and starts none.
pub(super) struct Pause<'a> {
    slots: &'a Slots,
    index: usize,
    serial: usize,
}

impl Pause<'_> {
    /// Runs `section` under the slot's lock, unless the attachment has gone. Its successor was never paused.
    pub(super) fn with<R>(&self, section: impl FnOnce(&mut Attachment) -> R) -> Option<R> {
        self.slots
            .with(self.index, |attachment| (attachment.serial == self.serial).then(|| section(attachment)))?
    }
}

impl Drop for Pause<'_> {
    fn drop(&mut self) {
        self.with(|attachment| attachment.pauses = attachment.pauses.saturating_sub(1));
    }
}

fn is_idle(attachment: &Attachment) -> bool {
    attachment.engine.fetches_in_flight() == 0 && attachment.retries.is_empty() && attachment.prefetchers == 0
}

impl Shrink for Arc<Slots> {
    fn pages(&self) -> u64 {
        self.in_use().map(|index| self.cached_pages(index)).fold(0, u64::saturating_add)
    }

    fn shrink(&self, pages: u64) -> u64 {
        let largest = self.in_use().max_by_key(|&index| self.cached_pages(index));
        largest.and_then(|index| self.with(index, |attachment| attachment.engine.reclaim(pages))).unwrap_or(0)
    }
}

/// Submits to md the reads whose fetch failed, so that each gets its own status.
pub(super) struct Retry {
    slots: Arc<Slots>,
    index: usize,
}

impl Job for Retry {
    const SERVES_IO: bool = true;

    fn run(&self) -> Option<u32> {
        let retries = self.slots.with(self.index, |attachment| core::mem::take(&mut attachment.retries))?;
        retries.for_each(Bio::pass_on_from_worker);
        None
    }
}
