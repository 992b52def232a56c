//! Counts that the probes keep inside the kernel, fetched an interval at a time.

mod groups;
pub mod measures;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use anyhow::Result;
use aya::maps::{HashMap, MapData, PerCpuArray, PerCpuValues};
use forerun_events::{HIT_SLOTS, HitSlot, OTHER_GROUP, Row, UNKNOWN_OWNER, group_by, row_key};
use forerun_recording::DeviceId;
use rustix::thread::{MembarrierCommand, membarrier};

pub use self::groups::{Counts, GroupBy, Label};
use self::measures::weight;
use crate::{
    Scope, Source,
    decode::page_scale,
    load::{Plain, Plan, Probes, Record, take_map},
    names::{ENTRIES_PER_EPOCH, Names, device_name},
};

/// Only names go through the ring.
const RING_BYTES: u64 = 2 << 20;

/// How much the probes count.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Detail {
    #[default]
    Full,
    /// Cached reads are not hooked, and cost nothing. So hits, and the use of pages, are unknown.
    Light,
}

/// The two banks of counts. The probes fill one while the other is emptied.
struct Banks {
    rows: HashMap<MapData, u64, Plain<Row>>,
    hits: PerCpuArray<MapData, Plain<[HitSlot; HIT_SLOTS]>>,
}

impl Banks {
    fn empty(&mut self, bank: u64) -> Result<BTreeMap<u64, Row>> {
        let mut found = BTreeMap::new();
        for key in self.rows.keys().collect::<Result<Vec<_>, _>>()? {
            let group = key >> 1;
            if key == row_key(group, bank) {
                found.insert(group, self.rows.get(&key, 0)?.0);
                match group {
                    OTHER_GROUP => self.rows.insert(key, Plain(Row::ZERO), 0)?,
                    _ => self.rows.remove(&key)?,
                }
            }
        }
        let cpus = self.hits.get(&(bank as u32), 0)?;
        for slot in cpus.iter().flat_map(|slots| &slots.0).filter(|slot| slot.hits != 0) {
            found.entry(slot.group).or_insert(Row::ZERO).hits += slot.hits;
        }
        let cleared = vec![Plain([HitSlot::default(); HIT_SLOTS]); cpus.len()];
        self.hits.set(bank as u32, PerCpuValues::try_from(cleared)?, 0)?;
        found.retain(|_, row| weight(row) != (0, 0, 0));
        Ok(found)
    }
}

/// Probes that count. Dropping it removes them.
pub struct Counter {
    probes: Probes,
    banks: Banks,
    names: Names,
    by: GroupBy,
    taken_at: Instant,
    untracked_pages: u64,
    lost_events: u64,
}

impl Counter {
    pub fn start(scope: &Scope, by: GroupBy, track_bytes: Option<u64>, detail: Detail) -> Result<Self> {
        use Source::*;
        // A fault that finds its page ready ends in fault-around, so `Faults` is off its path.
        let mut sources = vec![Evictions, Invalidations, Faults, Demand, Waits, Insertions, Refaults];
        if detail == Detail::Full {
            sources.extend([Reads, FaultAround]);
        }
        let plan = Plan {
            scope,
            sources,
            group_by: match by {
                GroupBy::File => group_by::FILE,
                GroupBy::Process => group_by::PROCESS,
                GroupBy::Cgroup => group_by::CGROUP,
                GroupBy::Device => group_by::DEVICE,
            },
            directories: false,
            ring_bytes: RING_BYTES,
            prompt: false,
            track_bytes,
        };
        let (mut probes, banks) = Probes::load(&plan, |programs| {
            let mut banks = Banks { rows: take_map(programs, "ROWS")?, hits: take_map(programs, "HITS")? };
            for bank in [0, 1] {
                banks.rows.insert(row_key(OTHER_GROUP, bank), Plain(Row::ZERO), 0)?;
            }
            Ok(banks)
        })?;
        if detail == Detail::Light {
            let reason = "--light cannot count hits, use, waste, or their times";
            probes.missing.insert(CachedReads, reason.to_owned());
        }
        let (names, taken_at) = (Names::default(), Instant::now());
        let mut counter = Self { probes, banks, names, by, taken_at, untracked_pages: 0, lost_events: 0 };
        // What was counted while only some of the probes were attached does not add up.
        counter.take()?;
        Ok(counter)
    }

    pub fn missing(&self) -> &BTreeMap<Source, String> {
        &self.probes.missing
    }

    /// Sleeps for at most `timeout`, and takes in the names that the probes have sent.
    pub fn wait(&mut self, timeout: Duration) -> Result<()> {
        self.probes.ring.wait(timeout)?;
        self.probes.ring.drain(|record| {
            match record {
                Record::Name(name, path) => _ = self.names.learn_file(&name, path),
                Record::Process(process) => _ = self.names.learn_process(&process),
                Record::Event(_) => {}
            }
            Ok(())
        })?;
        self.names.forget_beyond(ENTRIES_PER_EPOCH, &mut self.probes)
    }

    /// The counts since the last call.
    pub fn take(&mut self) -> Result<Counts> {
        let bank = self.probes.steer(|control| control.bank ^= 1)?.bank;
        let now = Instant::now();
        let elapsed = now - std::mem::replace(&mut self.taken_at, now);
        // Probes run under RCU, and this waits for a grace period. A kernel with nohz_full refuses it.
        if membarrier(MembarrierCommand::Global).is_err() {
            std::thread::sleep(Duration::from_millis(10));
        }
        self.wait(Duration::ZERO)?;
        let (untracked, lost) = (self.probes.losses()?.pages * page_scale(), self.probes.skipped_runs());
        let untracked = untracked - std::mem::replace(&mut self.untracked_pages, untracked);
        let lost = lost.saturating_sub(std::mem::replace(&mut self.lost_events, lost));
        let mut counts = Counts::new(elapsed, untracked, lost);
        for (group, row) in self.banks.empty(bank)? {
            let (id, label) = self.label(group);
            counts.count(id, label, &row, page_scale());
        }
        Ok(counts)
    }

    /// With an id that is the same for all the keys that one file has had.
    fn label(&mut self, group: u64) -> (u64, Label) {
        let label = match self.by {
            _ if group == OTHER_GROUP => Label::Other,
            GroupBy::File => {
                let file = self.names.file(group);
                return (u64::from(file.id.0) + 1, Label::File(file.info.clone()));
            }
            GroupBy::Device => {
                let id = DeviceId::from_kernel(group as u32);
                Label::Device { id, name: device_name(id) }
            }
            _ if group == u64::from(UNKNOWN_OWNER) => Label::Untracked,
            GroupBy::Process => {
                let name = self.names.process(group as u32).map(|process| process.name.clone());
                Label::Process { pid: group as u32, name: name.unwrap_or_default().into() }
            }
            GroupBy::Cgroup => Label::Cgroup { id: group, path: self.names.cgroup(group) },
        };
        (group, label)
    }
}
