//! In the guest: trains the models, then times each workload from a cold cache in every way.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use anyhow::Result;
use forerun_control::predictor::Counters;
use forerun_guest::{Cgroup, DiskStats, drop_caches, sh};
use forerun_recording::Reader;
use serde::{Deserialize, Serialize};

use super::daemon::{Daemon, settle};
use super::workload::{ROOT, Workload, time};
use crate::guest::reply;

/// The default model. Only this one is also timed around a command and on a hot cache.
pub const DEFAULT_MODEL: &str = "epcm";
const STATE: &str = "/run/measured.model";

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", tag = "way", content = "model")]
pub enum Way {
    Stock,
    Hot,
    Vmtouch,
    Daemon(String),
    /// A daemon that was trained on all the workloads.
    Together(String),
    /// `forerun predict -- COMMAND`, with its start and its saving.
    Wrapped,
    HotDaemon,
    HotWrapped,
}

#[derive(Serialize, Deserialize)]
pub struct Cell {
    pub workload: Workload,
    pub disk: String,
    #[serde(flatten)]
    pub way: Way,
    pub seconds: f64,
    pub disk_requests: u64,
    pub disk_bytes: u64,
    pub counters: Option<Counters>,
}

#[derive(Serialize, Deserialize)]
pub struct Job {
    pub workloads: Vec<Workload>,
    pub disks: Vec<String>,
    pub models: Vec<String>,
}

pub fn measure(job: &Job) -> Result<()> {
    let cgroup = Cgroup::new("workload")?;
    let together: Vec<_> =
        job.workloads.iter().copied().filter(|workload| workload.target().is_some()).collect();
    let has_company = together.iter().any(|workload| trained_as(*workload) != trained_as(together[0]));
    on_disk(&job.disks[0], || train(job, &cgroup, has_company))?;
    for disk in &job.disks {
        on_disk(disk, || {
            for &workload in &job.workloads {
                let mut ways = vec![Way::Stock, Way::Hot];
                if workload.target().is_some() && workload != Workload::Rebuild {
                    // A hot run does not depend on the disk.
                    ways.extend(
                        [Way::HotDaemon, Way::HotWrapped].into_iter().filter(|_| *disk == job.disks[0]),
                    );
                    ways.extend(job.models.iter().cloned().map(Way::Together).filter(|_| has_company));
                }
                ways.extend(workload.target().map(|_| Way::Vmtouch));
                ways.extend(job.models.iter().cloned().map(Way::Daemon));
                ways.push(Way::Wrapped);
                ways.into_iter().try_for_each(|way| reply(&cell(workload, disk, way, &cgroup)?))?;
            }
            Ok(())
        })?;
    }
    Ok(())
}

/// A model that was trained on one disk serves the other, as it would after a remount.
pub fn on_disk<T>(disk: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    sh(format!("mkdir -p {ROOT}; mount -t ext4 /dev/{disk}0 {ROOT}"))?;
    let result = work()?;
    sh(format!("umount {ROOT}"))?;
    Ok(result)
}

fn trained_as(workload: Workload) -> Workload {
    if workload == Workload::Rebuild { Workload::Build } else { workload }
}

fn trained_state(model: &str, workload: Option<Workload>) -> String {
    format!("/run/{model}-{}.model", workload.map_or("all", |workload| trained_as(workload).name()))
}

/// Every model watches the same three cold runs.
fn train(job: &Job, cgroup: &Cgroup, has_company: bool) -> Result<()> {
    let start = |workload| -> Result<Vec<_>> {
        job.models.iter().map(|model| Daemon::start(model, &trained_state(model, workload), cgroup)).collect()
    };
    let mut together = if has_company { start(None)? } else { Vec::new() };
    let mut workloads: Vec<_> = job.workloads.iter().map(|workload| trained_as(*workload)).collect();
    workloads.sort_by_key(|&workload| workload as u8);
    workloads.dedup();
    for workload in workloads {
        if workload.target().is_none() {
            together.drain(..).try_for_each(Daemon::stop)?;
        }
        let daemons = start(Some(workload))?;
        for variant in workload.training() {
            let script = workload.prepare(variant)?;
            drop_caches()?;
            time(cgroup, &[], &script)?;
            settle();
        }
        daemons.into_iter().try_for_each(Daemon::stop)?;
    }
    together.into_iter().try_for_each(Daemon::stop)
}

fn cell(workload: Workload, disk: &str, way: Way, cgroup: &Cgroup) -> Result<Cell> {
    let (model, trained_on) = match &way {
        Way::Daemon(model) => (model.as_str(), Some(workload)),
        Way::Together(model) => (model.as_str(), None),
        _ => (DEFAULT_MODEL, Some(workload)),
    };
    fs::copy(trained_state(model, trained_on), STATE)?;
    let has_daemon = matches!(way, Way::Daemon(_) | Way::Together(_) | Way::HotDaemon);
    let daemon = has_daemon.then(|| Daemon::start(model, STATE, cgroup)).transpose()?;
    let wrapper: &[_] = match way {
        Way::Wrapped | Way::HotWrapped => &["forerun", "predict", "--quiet", "--state", STATE, "--"],
        _ => &[],
    };
    let device = format!("/dev/{disk}0");
    let (mut seconds, mut disk_requests, mut disk_bytes) = (0.0, 0, 0);
    for &variant in workload.measured() {
        let mut script = workload.prepare(variant)?;
        match way {
            Way::Vmtouch => {
                script = format!("vmtouch -qt -b {}; {script}", exact_list(workload, variant, cgroup)?)
            }
            // The first hot run follows a cold one, which has warmed all but what its other variants read.
            Way::Hot if workload.measured().len() > 1 => drop(exact_list(workload, variant, cgroup)?),
            _ => {}
        }
        match way {
            Way::Hot | Way::HotDaemon | Way::HotWrapped => drop(sh("sync")?),
            _ => drop_caches()?,
        }
        let before = DiskStats::of(&device)?;
        seconds += time(cgroup, wrapper, &script)?;
        settle();
        let read = DiskStats::of(&device)?.since(&before);
        (disk_requests, disk_bytes) = (disk_requests + read.reads, disk_bytes + read.read_bytes);
    }
    let counters = daemon.as_ref().map(Daemon::counters).transpose()?;
    daemon.map(Daemon::stop).transpose()?;
    Ok(Cell { workload, disk: disk.into(), way, seconds, disk_requests, disk_bytes, counters })
}

/// A file that lists the inputs of this very run, in the order in which it first uses them.
fn exact_list(workload: Workload, variant: usize, cgroup: &Cgroup) -> Result<String> {
    const RECORDING: &str = "/run/list.recording";
    let list = format!("/run/{}-{variant}.list", workload.name());
    if !Path::new(&list).exists() {
        time(
            cgroup,
            &["forerun", "record", "--overwrite", "-o", RECORDING, "--"],
            &workload.prepare(variant)?,
        )?;
        workload.prepare(variant)?;
        let mut reader = Reader::open(Path::new(RECORDING))?;
        let (mut seen, mut lines) = (BTreeSet::new(), String::new());
        while let Some(event) = reader.next_event()? {
            if let Some(path) = event.kind.file().map(|file| &reader.file(file).path)
                && seen.insert(path.clone())
                && path.starts_with(ROOT)
                && path.is_file()
            {
                lines += &format!("{}\n", path.display());
            }
        }
        fs::write(&list, lines)?;
    }
    Ok(list)
}
