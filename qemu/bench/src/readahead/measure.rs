//! The guest's side: measures cells, each from a cold cache, new cgroups and a freshly loaded module.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Stdio;
use std::{env, fs, io, thread};

use anyhow::{Context, Result, ensure};
use forerun_guest::{Cgroup, DiskStats, Module, drop_caches, set_queue};
use serde::{Deserialize, Serialize};

use super::cell::{Cell, Figures, Key, Setting};
use super::latency::Latencies;
use super::programs;
use super::reader::{self, Done, Watch};
use super::rig::Rig;
use super::workloads::{self, Part, Work};

/// The suite's name on the command line.
pub const SUITE: &str = "readahead";

/// The job of a new process that runs one part's readers. A memory cgroup holds whole processes, not threads.
#[derive(Serialize, Deserialize)]
pub struct Readers {
    workload: String,
    part: usize,
    disk: PathBuf,
    may_give_up: bool,
}

impl Readers {
    /// Prints a [`Done`].
    pub fn run(self) -> Result<()> {
        let part = (workloads::named(&self.workload)?.parts)().swap_remove(self.part);
        let Work::Readers(readers) = &part.work else { anyhow::bail!("that part has no readers") };
        let watch = Watch { disk: self.disk, patience: part.patience.filter(|_| self.may_give_up) };
        Ok(serde_json::to_writer(io::stdout(), &reader::run(readers, &watch)?)?)
    }
}

/// Stock is measured with no module at all.
pub fn apply(setting: Setting, disk: &Path, tunables: &[(String, String)]) -> Result<Option<Module>> {
    set_queue(disk, "read_ahead_kb", setting.read_ahead_kb())?;
    drop_caches()?;
    if setting.is_stock() {
        return Ok(None);
    }
    let module = Module::load()?;
    module.set("readahead", setting)?;
    tunables.iter().try_for_each(|(key, value)| module.set(key, value))?;
    Ok(Some(module))
}

pub fn cell(key: Key, disk: &Path, tunables: &[(String, String)]) -> Result<Cell> {
    let parts = (workloads::named(&key.workload)?.parts)();
    let module = apply(key.setting, disk, tunables)?;
    let cgroups = parts.iter().map(prepare).collect::<Result<Vec<_>>>()?;

    let before = DiskStats::of(disk)?;
    let results = thread::scope(|scope| {
        let start = |index: usize| {
            let (key, part, cgroup) = (&key, &parts[index], &cgroups[index]);
            scope.spawn(move || perform(key, index, part, cgroup, disk))
        };
        let running: Vec<_> = (0..parts.len()).map(start).collect();
        running
            .into_iter()
            .map(|part| part.join().ok().context("a part panicked")?)
            .collect::<Result<Vec<_>>>()
    })?;
    let traffic = DiskStats::of(disk)?.since(&before);

    let mut total = Figures { requests: traffic.reads, read_bytes: traffic.read_bytes, ..Figures::default() };
    let (mut latencies, mut by_part) = (Latencies::default(), BTreeMap::new());
    for ((part, cgroup), done) in parts.iter().zip(&cgroups).zip(&results) {
        let measured = figures_of(done, cgroup)?;
        let whole = scaled(&measured, done.share.unwrap_or(1.0));
        total.seconds = total.seconds.max(part.delay.as_secs_f64() + whole.seconds);
        total.requests += whole.requests - measured.requests;
        total.read_bytes += whole.read_bytes - measured.read_bytes;
        total.used_bytes += whole.used_bytes;
        latencies.merge(&done.latencies);
        by_part.extend((parts.len() > 1).then(|| (part.name.to_owned(), whole)));
    }
    let mut counters = module.map(|module| module.counters()).transpose()?.unwrap_or_default();
    counters.retain(|_, count| *count > 0);
    Ok(Cell {
        key,
        amplification: total.amplification(),
        figures: Figures { p99_ns: latencies.p99_ns(), mean_ns: latencies.mean_ns(), ..total },
        settled_amplification: results[0].settled_amplification,
        estimated: results.iter().any(|done| done.share.is_some()),
        reused: false,
        parts: by_part,
        counters,
    })
}

fn prepare(part: &Part) -> Result<Cgroup> {
    let cgroup = Cgroup::new(part.name)?;
    part.memory.into_iter().try_for_each(|bytes| cgroup.set("memory.max", bytes))?;
    if let Some(files) = part.warm {
        let path = files.path(0);
        ensure!(cgroup.command("cat")?.args([&path, &path]).stdout(Stdio::null()).status()?.success());
    }
    Ok(cgroup)
}

fn perform(key: &Key, index: usize, part: &Part, cgroup: &Cgroup, disk: &Path) -> Result<Done> {
    thread::sleep(part.delay);
    match &part.work {
        Work::Readers(_) => {
            let may_give_up = key.setting.read_ahead_kb() > Setting::DEFAULT_KB;
            let readers =
                Readers { workload: key.workload.clone(), part: index, disk: disk.into(), may_give_up };
            let mut command = cgroup.command(env::current_exe()?)?;
            command.args(["in-guest", SUITE, &serde_json::to_string(&Job::Readers(readers))?]);
            Ok(serde_json::from_str(&forerun_guest::run(&mut command)?)?)
        }
        Work::Program(_, words) => {
            let mut command = cgroup.command(&words[0])?;
            command.args(&words[1..]);
            programs::traced(command)
        }
        Work::Fio(files, options) => programs::fio(cgroup.command("fio")?, &files.path(0), options),
    }
}

fn figures_of(done: &Done, cgroup: &Cgroup) -> Result<Figures> {
    let stat = fs::read_to_string(cgroup.path().join("io.stat"))?;
    let sum =
        |key| stat.split_whitespace().filter_map(|word| word.strip_prefix(key)?.parse::<u64>().ok()).sum();
    Ok(Figures {
        seconds: done.seconds,
        p99_ns: done.latencies.p99_ns(),
        mean_ns: done.latencies.mean_ns(),
        requests: sum("rios="),
        read_bytes: sum("rbytes="),
        used_bytes: done.used_bytes,
    })
}

/// Extrapolates the figures of a run that did only `share` of its work.
fn scaled(figures: &Figures, share: f64) -> Figures {
    let whole = |count| (count as f64 / share).round() as u64;
    Figures {
        seconds: figures.seconds / share,
        requests: whole(figures.requests),
        read_bytes: whole(figures.read_bytes),
        used_bytes: whole(figures.used_bytes),
        ..*figures
    }
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Boot(Boot),
    Readers(Readers),
}

/// The work of one guest.
#[derive(Clone, Serialize, Deserialize)]
pub struct Boot {
    pub disk: Rig,
    pub cells: Vec<Key>,
    pub overhead: Vec<Setting>,
    pub tunables: Vec<(String, String)>,
}
