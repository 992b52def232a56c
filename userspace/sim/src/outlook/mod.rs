//! What a recording's programs would gain, for `forerun report`.
//!
//! ```text
//! recording ─► demand ─► threads ─┐            ┌─► as recorded: must match the recording, or there is no estimate
//!     └──────► disk ──────────────┴─► scene ───┴─► stock and forerun
//! ```

mod demand;
mod disk;
mod threads;

use std::{fs::File, io::Read, path::Path, sync::Arc};

use anyhow::{Context, Result, bail, ensure};
use forerun_disk_profiles::{Parameters, Profile};
use forerun_text::{format_nanos, format_size, inert_path};

pub use self::disk::MeasuredDisk;
use self::{demand::Demand, threads::Threads};
use crate::{
    kernel::{Costs, PAGE},
    scene::{Cgroup, Forerun, Program, Scene, Storage, System},
};

/// The largest ratio, in time and in bytes, between a recording and its simulation.
const TOLERANCE: f64 = 1.25;
/// Think time already includes the work on cached pages, so those costs are zero here.
const COSTS: Costs = Costs { call: 0, copy_page: 0, map_page: 0, ..Costs::GUEST };

/// One recording replayed on a model of its disk, with its programs' advice and the time that they spent computing.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outlook {
    pub stock: Estimate,
    /// With `readahead=auto`.
    pub forerun: Estimate,
    /// With `advice=verify` too, if the programs advised that their reads are random.
    pub verifying: Option<Estimate>,
    /// A bound on any policy: the programs never wait, or the disk is never idle and reads only what they
    /// use.
    pub bound: Estimate,
    /// The profile that was asked for, or else the one nearest to `measured`.
    pub disk: &'static str,
    pub measured: MeasuredDisk,
    pub check: Check,
    pub cache_bytes: u64,
    /// How many pages' worth of reads and faults were replayed.
    pub pages: u64,
    /// Whether those were only the start of the recording.
    pub truncated: bool,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    pub elapsed_ns: u64,
    pub disk_requests: u64,
    pub disk_bytes: u64,
}

/// The recording, beside its simulation on the same disk and under the same policy.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Check {
    pub recorded_ns: u64,
    pub recorded_bytes: u64,
    pub simulated: Estimate,
}

impl Check {
    fn verify(self) -> Result<Self> {
        let Self { recorded_ns, recorded_bytes, simulated } = self;
        let is_near = |a: u64, b: u64| a.max(b) as f64 <= TOLERANCE * a.min(b) as f64;
        ensure!(
            is_near(recorded_ns, simulated.elapsed_ns) && is_near(recorded_bytes, simulated.disk_bytes),
            "the simulator does not reproduce this recording: it reads {} in {} where the programs read {} in {}",
            format_size(simulated.disk_bytes),
            format_nanos(simulated.elapsed_ns),
            format_size(recorded_bytes),
            format_nanos(recorded_ns),
        );
        Ok(self)
    }
}

/// Replays at most the first 8 GiB of a recording's reads. It fails, with the reason, where the recording cannot
/// support an estimate.
pub fn outlook(recording: &Path) -> Result<Outlook> {
    let name = inert_path(recording);
    let file = File::open(recording).with_context(|| format!("cannot open {name}"))?;
    outlook_of(&name, file)
}

/// [`outlook`] for a recording that is already open. Messages call it `name`.
pub fn outlook_of(name: &str, recording: impl Read + 'static) -> Result<Outlook> {
    outlook_on(None, recording).with_context(|| format!("no estimate for {name}"))
}

/// [`outlook_of`], and with a `disk` as if the files were on that. The check is always on the recorded one.
pub fn outlook_on(disk: Option<Profile>, recording: impl Read) -> Result<Outlook> {
    let mut demand = Demand::read(recording)?;
    let threads = Threads::new(std::mem::take(&mut demand.steps), demand.time_ns.clone())?;
    let replay = Replay { threads: Arc::new(threads), demand };
    let Demand { header, measured, .. } = &replay.demand;

    let verifies = Forerun { settings: vec![("advice".into(), "verify".into())], ..Forerun::default() };
    let recorded_with = match (header.readahead_policy.as_deref(), header.advice_policy.as_deref()) {
        (None | Some("stock"), _) => None,
        (Some("auto"), Some("verify")) => Some(verifies.clone()),
        (Some("auto"), _) => Some(Forerun::default()),
        _ => bail!("it was recorded under a policy that is neither stock nor auto"),
    };
    let check = Check {
        recorded_ns: replay.demand.time_ns.end - replay.demand.time_ns.start,
        recorded_bytes: replay.demand.fetched_pages * PAGE,
        simulated: replay.run(measured.parameters, recorded_with.as_ref())?,
    }
    .verify()?;

    let parameters = disk.map_or(measured.parameters, Profile::parameters);
    let run = |forerun: Option<&Forerun>| replay.run(parameters, forerun);
    Ok(Outlook {
        stock: if disk.is_none() && recorded_with.is_none() { check.simulated } else { run(None)? },
        forerun: run(Some(recorded_with.as_ref().unwrap_or(&Forerun::default())))?,
        verifying: replay.threads.advise_random().then(|| run(Some(&verifies)).ok()).flatten(),
        bound: replay.bound(parameters),
        disk: parameters.profile.name(),
        measured: measured.clone(),
        check,
        cache_bytes: replay.demand.cache_bytes,
        pages: replay.threads.pages(),
        truncated: replay.demand.is_truncated,
    })
}

struct Replay {
    demand: Demand,
    threads: Arc<Threads>,
}

impl Replay {
    fn run(&self, disk: Parameters, forerun: Option<&Forerun>) -> Result<Estimate> {
        let Demand { files, cache_bytes, memory_bytes, read_ahead, .. } = &self.demand;
        let scene = Scene {
            disk,
            capacity: files.iter().map(|file| file.bytes.next_multiple_of(PAGE)).sum(),
            storage: Storage::Ext4,
            files: files.clone(),
            cgroups: vec![Cgroup { limit: *memory_bytes, heap: memory_bytes - cache_bytes }],
            programs: vec![Program { cgroup: 0, is_background: false, threads: self.threads.scripts() }],
        };
        let run = scene.run_on(System { read_ahead: *read_ahead, costs: COSTS }, forerun, false)?;
        let measures = &run.programs[0];
        ensure!(!measures.is_killed, "the simulated programs run out of memory");
        Ok(Estimate {
            elapsed_ns: measures.elapsed + self.threads.tail_ns,
            disk_requests: measures.requests,
            disk_bytes: measures.bytes,
        })
    }

    fn bound(&self, disk: Parameters) -> Estimate {
        let disk_bytes = self.demand.used_pages * PAGE;
        let transfer_ns = (disk_bytes as f64 * 1e9 / disk.bytes_per_second as f64) as u64;
        Estimate {
            elapsed_ns: self.threads.without_waiting_ns().max(transfer_ns) + self.threads.tail_ns,
            disk_requests: disk_bytes.div_ceil(disk.max_request_bytes.into()),
            disk_bytes,
        }
    }
}
