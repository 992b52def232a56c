//! The paper's array, in a guest, and what one run on it measures.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::Result;
use forerun_control::raid::{self, Options};
use forerun_guest::{Disk, DiskStats, GIB, MIB, Profile, Vm, disks, sh, write_setting};
use serde::{Deserialize, Serialize};

use super::load::{DISK_BYTES, Load};
use super::replay::replay;

const ARRAY: &str = "/dev/md0";
/// The paper's.
pub const CACHE_MIB: u64 = 500;
/// The policy name for md without the module.
pub const STOCK: &str = "stock";

/// One way to run a load.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Setup {
    pub policy: String,
    pub cache_mib: u64,
    pub tunable: Option<(String, u64)>,
}

impl Setup {
    pub fn new(policy: &str) -> Self {
        Self { policy: policy.into(), cache_mib: if policy == STOCK { 0 } else { CACHE_MIB }, tunable: None }
    }

    pub fn cache(self, cache_mib: u64) -> Self {
        Self { cache_mib, ..self }
    }

    pub fn tuned(self, name: &str, value: u64) -> Self {
        Self { tunable: Some((name.into(), value)), ..self }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Job {
    /// A [`Load`] as JSON.
    pub load: PathBuf,
    /// Stock comes first, if at all.
    pub setups: Vec<Setup>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Figures {
    pub mean_ms: f64,
    pub p99_ms: f64,
    pub mean_read_ms: Option<f64>,
    pub requests_per_second: f64,
    /// Of pages read.
    pub hit_ratio: f64,
    /// Prefetched, and unused by the end.
    pub wasted_bytes: u64,
    pub disk_reads: u64,
    pub areas: u64,
    pub holes: u64,
}

pub fn guest(profile: Profile, load: &Path) -> Vm {
    let vm = Vm::new().virtual_time().memory(2 * GIB).in_memory([load]);
    (0..5).fold(vm, |vm, _| vm.disk(Disk::new(profile, DISK_BYTES)))
}

/// Makes the array, and runs the load on it once for each setup.
pub fn run(job: &Job) -> Result<()> {
    let load: Load = serde_json::from_slice(&fs::read(&job.load)?)?;
    sh(format!(
        "mdadm --create {ARRAY} --quiet --run --assume-clean --bitmap none --level 5 --chunk 64 --raid-devices 5 \
           $FORERUN_DISKS"
    ))?;
    job.setups.iter().try_for_each(|setup| crate::guest::reply(&measure(&load, setup)?))
}

fn measure(load: &Load, setup: &Setup) -> Result<Figures> {
    // Shrinking md's stripe cache drops what the last run left there. The default of 256 would hold writes back.
    for stripes in [17, 4096] {
        write_setting("/sys/block/md0/md/stripe_cache_size", stripes)?;
    }
    let array = Path::new(ARRAY);
    let is_attached = setup.policy != STOCK;
    if is_attached {
        sh("[ -d /sys/kernel/forerun ] || insmod $FORERUN_MODULE")?;
        let (cache_bytes, tunables) = (Some(setup.cache_mib * MIB), setup.tunable.iter().cloned().collect());
        raid::attach(array, &Options { policy: raid::parse_policy(&setup.policy)?, cache_bytes, tunables })?;
    }
    let disk_reads = || disks().iter().map(|disk| Ok(DiskStats::of(disk)?.reads)).sum::<Result<u64>>();
    let reads_before = disk_reads()?;
    let times = replay(ARRAY, load)?;

    let mean_ms = |times: &[u64]| times.iter().sum::<u64>() as f64 / times.len() as f64 / 1e6;
    let mut all = [&times.reads[..], &times.writes].concat();
    let rank = (all.len() * 99).div_ceil(100) - 1;
    let mut figures = Figures {
        mean_ms: mean_ms(&all),
        p99_ms: *all.select_nth_unstable(rank).1 as f64 / 1e6,
        mean_read_ms: (!times.reads.is_empty()).then(|| mean_ms(&times.reads)),
        requests_per_second: all.len() as f64 * 1e9 / times.elapsed as f64,
        disk_reads: disk_reads()? - reads_before,
        ..Figures::default()
    };
    if is_attached {
        let counters = raid::array(array)?.counters;
        figures.hit_ratio = counters["hits"] as f64 / (counters["hits"] + counters["misses"]).max(1) as f64;
        figures.wasted_bytes = (counters["prefetched"] - counters["used"]) * 4096;
        (figures.areas, figures.holes) = (counters["areas"], counters["holes"]);
        raid::detach(array)?;
    }
    Ok(figures)
}
