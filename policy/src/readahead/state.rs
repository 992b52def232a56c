//! The tables and counters that the policies share. Nothing here allocates after it is made, or waits for a lock.

use core::mem::size_of_val;
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::super::counters::{COUNTERS, Counter};
use super::super::file_type::{FileTypes, Kind};
use super::device::{Device, Devices};
use super::host::Host;
use super::ledger::Ledger;
use super::pressure::{Cgroup, TimedPage};
use super::reader::Reader;
use super::stream::Streams;
use super::survival::SharedLifeTable;
use super::table::{Aged, Busy, Registry, Sets, lru_way};

// Sets in each table. Together they stay under 4 MiB.
const STREAM_SETS: usize = 1792;
const READER_SETS: usize = 896;
const TIMED_SETS: usize = 1024;
const LEDGER_SETS: usize = 256;
const CGROUP_SETS: usize = 128;
const DEVICE_SETS: usize = 32;
const COUNTER_SHARDS: usize = 64;

#[derive(Default)]
#[repr(align(64))]
struct CounterShard([AtomicU64; COUNTERS.len()]);

pub(super) struct State<H: Host> {
    pub(super) streams: Streams<H>,
    pub(super) readers: Sets<H, Reader, 4>,
    pub(super) timed: Sets<H, TimedPage, 4>,
    pub(super) ledgers: Sets<H, Ledger, 4>,
    pub(super) cgroups: Registry<H, Cgroup>,
    pub(super) devices: Devices<H>,
    /// For each file type: the histograms of runs that start mid-file, and of runs that start at offset 0.
    pub(super) learned: H::Array<[SharedLifeTable; 2]>,
    counters: H::Array<CounterShard>,
}

impl<H: Host> State<H> {
    pub(super) fn new() -> Option<Self> {
        let state = Self {
            streams: Streams(Sets::new(STREAM_SETS)?),
            readers: Sets::new(READER_SETS)?,
            timed: Sets::new(TIMED_SETS)?,
            ledgers: Sets::new(LEDGER_SETS)?,
            cgroups: Registry::new(CGROUP_SETS)?,
            devices: Devices(Registry::new(DEVICE_SETS)?),
            learned: H::array(Kind::ALL.len(), Default::default)?,
            counters: H::array(COUNTER_SHARDS, Default::default)?,
        };
        let sizes = [
            state.streams.0.bytes(),
            state.readers.bytes(),
            state.timed.bytes(),
            state.ledgers.bytes(),
            state.cgroups.bytes(),
            state.devices.0.bytes(),
            size_of_val(&*state.learned),
            size_of_val(&*state.counters),
            core::mem::size_of::<FileTypes>(),
        ];
        sizes.into_iter().for_each(|bytes| state.count(Counter::TableBytes, bytes as u64));
        Some(state)
    }

    pub(super) fn count(&self, counter: Counter, amount: u64) {
        let shard = self.counters.get(H::cpu() % COUNTER_SHARDS);
        if let Some(value) = shard.and_then(|shard| shard.0.get(counter as usize)).filter(|_| amount > 0) {
            value.fetch_add(amount, Relaxed);
        }
    }

    pub(super) fn counter(&self, counter: Counter) -> u64 {
        let shards = self.counters.iter().filter_map(|shard| shard.0.get(counter as usize));
        shards.fold(0, |sum, value| sum.wrapping_add(value.load(Relaxed)))
    }

    pub(super) fn note_wasted(&self, device: Option<&Device>, pages: u64) {
        self.count(Counter::PagesWasted, pages);
        if let Some(device) = device {
            device.note_wasted(pages);
        }
    }

    pub(super) fn learned(&self, kind: Kind, from_start: bool) -> Option<&SharedLifeTable> {
        self.learned.get(kind as usize)?.get(usize::from(from_start))
    }

    pub(super) fn unless_busy<T>(&self, result: Result<T, Busy>) -> Option<T> {
        result.inspect_err(|Busy| self.count(Counter::TableBusy, 1)).ok()
    }

    /// Runs `work` on an entry, which replaces the least recently used one if it is new. `None` if its set is
    /// locked.
    pub(super) fn with_entry<T: Aged, R, const WAYS: usize>(
        &self,
        table: &Sets<H, T, WAYS>,
        hash: u64,
        is_wanted: impl Fn(&T) -> bool,
        blank: impl FnOnce() -> T,
        work: impl FnOnce(&mut T) -> R,
    ) -> Option<R> {
        let done = table.with_set(hash, |set| {
            let entry = match set.iter().position(|way| way.as_ref().is_some_and(&is_wanted)) {
                Some(way) => set.get_mut(way)?.as_mut()?,
                None => {
                    let way = lru_way(set)?;
                    self.count(Counter::TableFull, way.is_some().into());
                    way.insert(blank())
                }
            };
            Some(work(entry))
        });
        self.unless_busy(done).flatten()
    }
}
