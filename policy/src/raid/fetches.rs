//! Reads in flight that will fill the cache, and the load that they put on each disk.

use super::{
    blocks::{Blocks, Extent},
    budget::BlockCharge,
    cache::EntryId,
    classes::Access,
    counters::add,
    host::Host,
};

/// The most fetches that an array has in flight. Further misses go straight to md.
pub const MAX_FETCHES: usize = 512;
/// 1/4 of the slots is reserved for demand reads, so that prefetching cannot force misses past the cache.
const DEMAND_RESERVE_DIVISOR: usize = 4;

/// A read that the host must make, and then report with [`Engine::finish`](super::Engine::finish).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fetch {
    /// Below [`MAX_FETCHES`], and unique until it is finished.
    pub id: usize,
    /// Whole blocks of one strip.
    pub extent: Extent,
}

#[derive(Clone, Copy)]
pub(super) struct PendingFetch {
    pub(super) entry: EntryId,
    pub(super) range: Blocks,
    /// The part of the range that no write has invalidated. Only this may be cached, or given to a new reader.
    pub(super) valid: Blocks,
    /// The part of the range that has not been requested yet.
    pub(super) unused: Blocks,
    pub(super) disk: u32,
    /// The kind of read that missed, or `None` for a prefetch.
    pub(super) miss: Option<Access>,
    /// For each unused block.
    pub(super) charge: BlockCharge,
    /// The later reads that wait for it, and when the first of them arrived.
    pub(super) waiters: u32,
    pub(super) awaited_since: Option<u64>,
    /// The blkcg that it is charged to.
    pub(super) cgroup: u64,
    pub(super) started: u64,
}

/// An index into the slots, or [`END`].
type Link = u16;
const END: Link = Link::MAX;

/// Linked to the other fetches of its cache entry, or to the other free slots.
struct Slot {
    pending: Option<PendingFetch>,
    next: Link,
}

#[derive(Clone, Copy, Default)]
struct Disk {
    demand_reads: u64,
    last_finish: u64,
}

pub(super) struct Fetches<H: Host> {
    slots: H::Array<Slot>,
    /// The first fetch of each cache entry.
    first: H::Array<Link>,
    disks: H::Array<Disk>,
    free: Link,
    count: usize,
    blocks: u64,
}

impl<H: Host> Fetches<H> {
    pub(super) fn new(slots: usize, entries: usize, disks: usize) -> Option<Self> {
        let slots = slots.min(MAX_FETCHES);
        let mut successors = 1..slots as Link;
        Some(Self {
            slots: H::array(slots, || Slot { pending: None, next: successors.next().unwrap_or(END) })?,
            first: H::array(entries, || END)?,
            disks: H::array(disks, Disk::default)?,
            free: 0,
            count: 0,
            blocks: 0,
        })
    }

    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn blocks(&self) -> u64 {
        self.blocks
    }

    pub(super) fn has_room(&self, is_demand: bool) -> bool {
        let kept = if is_demand { 0 } else { self.slots.len() / DEMAND_RESERVE_DIVISOR };
        self.count.saturating_add(kept) < self.slots.len()
    }

    pub(super) fn demand_reads(&self, disk: u32) -> u64 {
        self.disks.get(disk as usize).map_or(0, |disk| disk.demand_reads)
    }

    /// The pending fetches of a cache entry, with their ids.
    pub(super) fn of(&self, entry: EntryId) -> impl Iterator<Item = (usize, &PendingFetch)> {
        let mut id = self.first.get(entry as usize).copied().unwrap_or(END);
        core::iter::from_fn(move || {
            let slot = self.slots.get(usize::from(id))?;
            Some((core::mem::replace(&mut id, slot.next).into(), slot.pending.as_ref()?))
        })
    }

    pub(super) fn get_mut(&mut self, id: usize) -> Option<&mut PendingFetch> {
        self.slots.get_mut(id)?.pending.as_mut()
    }

    pub(super) fn start(&mut self, pending: PendingFetch) -> Option<usize> {
        let id = self.free;
        let (slot, first) =
            (self.slots.get_mut(usize::from(id))?, self.first.get_mut(pending.entry as usize)?);
        self.free = slot.next;
        *slot = Slot { pending: Some(pending), next: core::mem::replace(first, id) };
        self.count = self.count.saturating_add(1);
        add(&mut self.blocks, pending.range.count());
        if let Some(disk) = self.disks.get_mut(pending.disk as usize) {
            add(&mut disk.demand_reads, pending.miss.is_some().into());
        }
        Some(id.into())
    }

    /// Removes a fetch. Also returns its disk's service time, which excludes queueing.
    pub(super) fn finish(&mut self, id: usize, now: u64) -> Option<(PendingFetch, u64)> {
        let slot = self.slots.get_mut(id)?;
        let pending = slot.pending.take()?;
        let next = core::mem::replace(&mut slot.next, self.free);
        self.free = id as Link;
        self.count = self.count.saturating_sub(1);
        self.blocks = self.blocks.saturating_sub(pending.range.count());

        let first = self.first.get_mut(pending.entry as usize)?;
        let mut previous = *first;
        if usize::from(previous) == id {
            *first = next;
        } else {
            while let Some(slot) = self.slots.get_mut(usize::from(previous)) {
                if usize::from(slot.next) == id {
                    slot.next = next;
                    break;
                }
                previous = slot.next;
            }
        }

        let disk = self.disks.get_mut(pending.disk as usize)?;
        disk.demand_reads = disk.demand_reads.saturating_sub(pending.miss.is_some().into());
        let began = pending.started.max(core::mem::replace(&mut disk.last_finish, now));
        Some((pending, now.saturating_sub(began)))
    }

    /// Handles a completed write to `blocks` of `entry`. Returns how many blocks in flight it invalidated.
    pub(super) fn invalidate(&mut self, entry: EntryId, blocks: Blocks) -> u64 {
        let mut invalidated = 0;
        let mut id = self.first.get(entry as usize).copied().unwrap_or(END);
        while let Some(Slot { pending: Some(pending), next }) = self.slots.get_mut(usize::from(id)) {
            add(&mut invalidated, pending.invalidate(blocks));
            id = *next;
        }
        invalidated
    }

    /// [`Self::overtake`] for the whole array.
    pub(super) fn invalidate_all(&mut self) -> u64 {
        let all_pending = self.slots.iter_mut().filter_map(|slot| slot.pending.as_mut());
        all_pending.map(|pending| pending.invalidate(Blocks::ALL)).fold(0, u64::saturating_add)
    }
}

impl PendingFetch {
    fn invalidate(&mut self, blocks: Blocks) -> u64 {
        let invalidated = self.valid & blocks;
        self.valid = self.valid & !blocks;
        invalidated.count()
    }
}
