//! Times every read and fault inside the kernel, for a cgroup and for everyone else.

use std::{collections::BTreeMap, path::Path};

use anyhow::Result;
use aya::maps::{HashMap, MapData};
use forerun_events::{ReadTimes, ReadTimesKey, group_by, latency_bucket_start_ns};
use forerun_recording::DeviceId;

use crate::{
    Scope, Source,
    load::{Plain, Plan, Probes, take_map},
};

/// Nothing is sent through it.
const RING_BYTES: u64 = 64 << 10;

/// Whose reads, and of which device.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Readers {
    /// In the cgroup or below it.
    pub in_scope: bool,
    /// A file system's device or, for [`Reading::disk_bytes`], a whole disk.
    pub device: DeviceId,
}

/// What some readers did in a span of time.
#[derive(Clone)]
pub struct Reading(ReadTimes);

impl Default for Reading {
    fn default() -> Self {
        Self(ReadTimes::ZERO)
    }
}

impl Reading {
    /// What the `read` calls, `sendfile` and `splice` returned from the page cache.
    pub fn read_bytes(&self) -> u64 {
        self.0.read_bytes
    }

    /// The time inside those calls.
    pub fn read_ns(&self) -> u64 {
        self.0.read_ns
    }

    /// The time inside faults on files. A fault that only maps cached pages around it is not seen.
    pub fn fault_ns(&self) -> u64 {
        self.0.fault_ns
    }

    /// What they asked of block devices, with direct I/O.
    pub fn disk_bytes(&self) -> u64 {
        self.0.disk_bytes
    }

    /// The time within which this share of the reads and faults ended. Nothing if there were none.
    pub fn latency_ns(&self, share: f64) -> Option<f64> {
        let mut rank = share * self.0.latency.iter().sum::<u64>() as f64;
        for (bucket, &count) in (0..).zip(&self.0.latency).filter(|(_, count)| **count > 0) {
            if rank <= count as f64 {
                let [start, end] = [bucket, bucket + 1].map(|bucket| latency_bucket_start_ns(bucket) as f64);
                return Some(start + (end - start) * rank / count as f64);
            }
            rank -= count as f64;
        }
        None
    }

    /// Adds another's figures.
    pub fn add(&mut self, other: &Self) {
        self.combine(&other.0, u64::wrapping_add);
    }

    fn combine(&mut self, other: &ReadTimes, with: fn(u64, u64) -> u64) {
        let ReadTimes { read_bytes, read_ns, fault_ns, disk_bytes, latency } = &mut self.0;
        let others = [other.read_bytes, other.read_ns, other.fault_ns, other.disk_bytes];
        let ours = [read_bytes, read_ns, fault_ns, disk_bytes].into_iter().chain(latency);
        ours.zip(others.into_iter().chain(other.latency))
            .for_each(|(ours, other)| *ours = with(*ours, other));
    }
}

/// Probes that time reads. Dropping it removes them.
pub struct ReadTimer {
    _probes: Probes,
    totals: HashMap<MapData, Plain<ReadTimesKey>, Plain<ReadTimes>>,
    last: BTreeMap<Readers, Reading>,
}

impl ReadTimer {
    /// Without a cgroup, every reader is in scope.
    pub fn start(cgroup: Option<&Path>) -> Result<Self> {
        let plan = Plan {
            scope: &Scope::cgroup_or_command(cgroup, false),
            sources: vec![Source::ReadTimes],
            group_by: group_by::NOTHING,
            directories: false,
            ring_bytes: RING_BYTES,
            prompt: false,
            track_bytes: None,
        };
        let (probes, totals) = Probes::load(&plan, |programs| take_map(programs, "READ_TIMES"))?;
        Ok(Self { _probes: probes, totals, last: BTreeMap::new() })
    }

    /// What has happened since the last call.
    pub fn take(&mut self) -> Result<BTreeMap<Readers, Reading>> {
        let mut totals = BTreeMap::<_, Reading>::new();
        for entry in self.totals.iter() {
            let (Plain(key), Plain(times)) = entry?;
            let readers = Readers { in_scope: key.in_scope != 0, device: DeviceId::from_kernel(key.device) };
            totals.entry(readers).or_default().add(&Reading(times));
        }
        let mut recent = totals.clone();
        for (readers, last) in std::mem::replace(&mut self.last, totals) {
            recent.entry(readers).or_default().combine(&last.0, u64::saturating_sub);
        }
        Ok(recent)
    }
}

#[cfg(test)]
mod tests {
    use forerun_events::latency_bucket;

    use super::*;

    #[test]
    fn quantiles_are_within_a_bucket_of_the_truth() {
        let mut reading = Reading::default();
        assert_eq!(reading.latency_ns(0.5), None);
        (1..=1000).for_each(|step| reading.0.latency[latency_bucket(step * 10_000) as usize] += 1);
        for (share, truth) in [(0.5, 5e6), (0.99, 9.9e6)] {
            assert!((reading.latency_ns(share).unwrap() / truth - 1.0).abs() < 0.125, "{share}");
        }
    }
}
