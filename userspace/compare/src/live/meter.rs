//! Measures the service and its neighbours: with the probes, or else from what the kernel always counts.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::{Path, PathBuf},
    time::Instant,
};

use anyhow::Result;
use forerun_recording::DeviceId;
use forerun_text::say;
use forerun_tracer::{ReadTimer, Readers, Reading};
use walkdir::WalkDir;

use super::slices::Figures;
use crate::disks::disks_under;

/// A mount without a block device is one of the service's disks if it takes this share of the service's waiting.
const NOTABLE_SHARE: f64 = 0.05;

/// Running totals that need no probes.
#[derive(Clone, Copy, Default)]
struct Totals {
    user_cpu_us: Option<u64>,
    stalled_us: Option<u64>,
    /// Of the processes that are there now, with the children that they have reaped.
    returned_bytes: Option<u64>,
    disk_bytes: Option<u64>,
}

/// What happened between two calls of [`Meter::take`].
pub(super) struct Measured {
    seconds: f64,
    totals: [Totals; 2],
    readings: Option<BTreeMap<Readers, Reading>>,
}

pub(super) struct Meter {
    /// The service's folder. Without one it is the whole machine.
    cgroup: Option<PathBuf>,
    timer: Option<ReadTimer>,
    last: (Instant, Totals),
    /// The disks that the service has been seen to read.
    disks: BTreeSet<DeviceId>,
}

impl Meter {
    pub(super) fn start(cgroup: Option<&Path>) -> Self {
        let lack = "no probes, so no latencies and no figures for the others on its disks";
        let timer = ReadTimer::start(cgroup).inspect_err(|error| say(format_args!("{lack}: {error:#}"))).ok();
        let last = (Instant::now(), Totals::default());
        Self { cgroup: cgroup.map(Into::into), timer, last, disks: BTreeSet::new() }
    }

    pub(super) fn has_probes(&self) -> bool {
        self.timer.is_some()
    }

    pub(super) fn take(&mut self) -> Result<Measured> {
        let readings = self.timer.as_mut().map(ReadTimer::take).transpose()?;
        let (now, totals) = (Instant::now(), self.totals());
        let (then, before) = std::mem::replace(&mut self.last, (now, totals));
        Ok(Measured { seconds: (now - then).as_secs_f64(), totals: [before, totals], readings })
    }

    /// Call it for both slices of a pair before [`Self::figures`] for either, so that both count the same neighbours.
    pub(super) fn note_disks(&mut self, measured: &Measured) {
        let own = || measured.readings.iter().flatten().filter(|(readers, _)| readers.in_scope);
        let waited: u64 = own().map(|(_, reading)| waited_ns(reading)).sum();
        for (readers, reading) in own() {
            let is_notable =
                readers.device.major == 0 && waited_ns(reading) as f64 > NOTABLE_SHARE * waited as f64;
            if reading.disk_bytes() > 0 || is_notable {
                self.disks.extend(disks_under(readers.device));
            }
        }
    }

    /// The service's and the others'.
    pub(super) fn figures(&self, measured: &Measured) -> [Figures; 2] {
        let Measured { seconds, totals: [before, after], readings } = measured;
        // A total falls when a process leaves with its share, and then says nothing of this slice.
        let rate = |total: fn(&Totals) -> Option<u64>| {
            Some(total(after)?.checked_sub(total(before)?)? as f64 / seconds)
        };
        let user_cpu = rate(|totals| totals.user_cpu_us).map(|micros| micros / 1e6);
        let Some(readings) = readings else {
            let waited = rate(|totals| totals.stalled_us).map(|micros| micros / 1e6);
            let (throughput, disk_bytes) =
                (rate(|totals| totals.returned_bytes), rate(|totals| totals.disk_bytes));
            return [
                Figures { throughput, waited, disk_bytes, user_cpu, ..Figures::default() },
                Figures::default(),
            ];
        };
        let (mut service, mut others) = (Reading::default(), Reading::default());
        for (readers, reading) in readings {
            if readers.in_scope {
                service.add(reading);
            } else if !disks_under(readers.device).is_disjoint(&self.disks) {
                others.add(reading);
            }
        }
        let others = self.cgroup.as_ref().map(|_| figures_of(&others, *seconds));
        [Figures { user_cpu, ..figures_of(&service, *seconds) }, others.unwrap_or_default()]
    }

    fn totals(&self) -> Totals {
        let text = |own: &str, machine: &str| {
            fs::read_to_string(self.cgroup.as_ref().map_or(machine.into(), |folder| folder.join(own)))
                .unwrap_or_default()
        };
        let user_cpu_us = match self.cgroup {
            Some(_) => number_after(&text("cpu.stat", ""), "user_usec "),
            None => number_after(&text("", "/proc/stat"), "cpu ").map(|ticks| ticks * 10_000),
        };
        if self.has_probes() {
            return Totals { user_cpu_us, ..Totals::default() };
        }
        let accounts: Vec<_> =
            self.processes().filter_map(|pid| fs::read_to_string(format!("/proc/{pid}/io")).ok()).collect();
        let sum = |key| accounts.iter().map(|account| number_after(account, key)).sum();
        let stalled_us = number_after(&text("io.pressure", "/proc/pressure/io"), "total=");
        Totals { user_cpu_us, stalled_us, returned_bytes: sum("rchar:"), disk_bytes: sum("read_bytes:") }
    }

    fn processes(&self) -> impl Iterator<Item = u32> {
        let names: Vec<String> = match &self.cgroup {
            Some(folder) => {
                let cgroups =
                    WalkDir::new(folder).into_iter().filter_entry(|entry| entry.file_type().is_dir());
                cgroups
                    .flatten()
                    .filter_map(|cgroup| fs::read_to_string(cgroup.path().join("cgroup.procs")).ok())
                    .collect()
            }
            None => {
                let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
                entries.filter_map(|entry| entry.file_name().into_string().ok()).collect()
            }
        };
        let pids: BTreeSet<_> =
            names.iter().flat_map(|text| text.lines()).filter_map(|pid| pid.parse().ok()).collect();
        pids.into_iter().filter(|pid| *pid != std::process::id())
    }
}

fn waited_ns(reading: &Reading) -> u64 {
    reading.read_ns() + reading.fault_ns()
}

fn figures_of(reading: &Reading, seconds: f64) -> Figures {
    let rate = |amount: u64, unit: f64| Some(amount as f64 / unit / seconds);
    let latency = |share| reading.latency_ns(share).map(|nanos| nanos / 1e9);
    Figures {
        throughput: rate(reading.read_bytes(), 1.0),
        waited: rate(waited_ns(reading), 1e9),
        waited_in_faults: rate(reading.fault_ns(), 1e9),
        median_latency: latency(0.5),
        p99_latency: latency(0.99),
        disk_bytes: rate(reading.disk_bytes(), 1.0),
        user_cpu: None,
    }
}

/// The number that follows the first `key`.
fn number_after(text: &str, key: &str) -> Option<u64> {
    text.split_once(key)?.1.split_whitespace().next()?.parse().ok()
}
