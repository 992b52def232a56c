//! The guest's side: measures cells, each with a new mount, new cgroups, and a freshly started module and
//! daemon.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use forerun_guest::{Cgroup, Module, run, wait_until};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::cache::digest;
use super::cell::{Figures, Key, Outcome, Queries, Side};
use super::estimates::Recorder;
use super::python::{Done, Python};
use super::storage::{DATA, Storage, TOOLS, Volume};
use super::tools::{Place, SHELL};
use super::workloads::{self, Kind, POINT_QUERIES, Work, Workload};
use crate::guest::reply;
use crate::predict::cold::DEFAULT_MODEL;
use crate::predict::daemon::{Daemon, settle};
use crate::statistics::{median, percentile};

/// Raise it when a change here or in `storage.rs` alters the figures, so that saved cells are measured again.
pub const METHOD: u32 = 1;

const SCRATCH: &str = "/run/scratch";
/// Many times what the slowest cell takes.
const TIME_LIMIT: Duration = Duration::from_secs(300);
/// A fixed setting matters only where it is the best, and is stopped at this many times the default's time.
const HOPELESS: f64 = 1.25;
/// For the queries' client to connect, before the backup starts.
const HEAD_START: Duration = Duration::from_secs(3);

/// The work of one guest.
#[derive(Serialize, Deserialize)]
pub struct Boot {
    pub disk: Storage,
    /// Sides by workload, in order.
    pub cells: Vec<(String, Vec<Side>)>,
    pub settings: BTreeMap<String, String>,
    /// The digest of each workload's right output.
    pub expected: BTreeMap<String, String>,
    /// The default's time for the workloads that already have one.
    pub default_seconds: BTreeMap<String, f64>,
    /// A shared directory, if each cell is to be recorded.
    pub recordings: Option<PathBuf>,
}

impl Boot {
    /// With no cells.
    pub fn idle(disk: Storage) -> Self {
        let (settings, expected, default_seconds) = Default::default();
        Self { disk, cells: Vec::new(), settings, expected, default_seconds, recordings: None }
    }

    /// Replies with a key and its figures for each cell.
    pub fn measure(mut self) -> Result<()> {
        let cells = std::mem::take(&mut self.cells);
        let workloads = cells.iter().map(|(name, _)| workloads::named(name)).collect::<Result<Vec<_>>>()?;
        let mut volume = Volume::open(self.disk, workloads.iter().flat_map(|workload| workload.datasets()))?;
        let anywhere = Place { tools: TOOLS.into(), data: "/".into(), scratch: SCRATCH.into() };
        let (mut python, mut read) = (Python::start(&anywhere)?, BTreeSet::new());
        for (workload, (name, sides)) in workloads.into_iter().zip(&cells) {
            for program in workload.programs.iter().filter(|&program| read.insert(program)) {
                anywhere.run(&format!("{program} --version"))?;
            }
            workload.python_job().map(|job| python.import(job)).transpose()?;
            for &side in sides {
                let figures = self.cell(workload, side, &mut volume, &mut python);
                let figures = figures.with_context(|| format!("cannot measure {name} with {side}"))?;
                let Some(figures) = figures else { continue };
                if side == Side::Default && figures.outcome == Outcome::Finished {
                    self.default_seconds.insert(name.clone(), figures.seconds);
                }
                reply(&(Key { workload: name.clone(), disk: self.disk, side }, figures))?;
            }
        }
        Ok(())
    }

    /// `None` if the module lacks the side's setting.
    fn cell(
        &self,
        workload: &Workload,
        side: Side,
        volume: &mut Volume,
        python: &mut Python,
    ) -> Result<Option<Figures>> {
        let module = (!side.is_stock()).then(Module::load).transpose()?;
        if let Some(module) = &module {
            if side == Side::Verify {
                let Ok(_) = module.get("advice") else { return Ok(None) };
                module.set("advice", "verify")?;
            }
            self.settings.iter().try_for_each(|(key, value)| module.set(key, value))?;
        }
        let read_ahead_kb = volume.mount(side)?;
        let scene = Scene::new(workload)?;
        let state = format!("{SCRATCH}/model");
        let daemon = (side == Side::Predict).then(|| Daemon::start(DEFAULT_MODEL, &state, &scene.all));
        let daemon = daemon.transpose()?;

        let mut figures = self.timed(&scene, side, volume, python)?;
        figures.read_ahead_kb = read_ahead_kb;
        figures.counters = module.as_ref().map(Module::counters).transpose()?.unwrap_or_default();
        if let Some(daemon) = daemon {
            let totals = daemon.counters()?.figures().into_iter().filter(|figure| !figure.is_gauge);
            figures.counters.extend(totals.map(|figure| (format!("predict_{}", figure.name), figure.value)));
            daemon.stop()?;
        }
        figures.counters.retain(|_, count| *count > 0);
        scene.clear()?;
        volume.unmount()?;
        Ok(Some(figures))
    }

    fn timed(&self, scene: &Scene, side: Side, volume: &Volume, python: &mut Python) -> Result<Figures> {
        let (workload, name) = (scene.workload, scene.workload.name);
        // A server that is killed would leave its recovery to the next cell.
        let may_give_up = side.fixed_kb().is_some() && !workload.has_server();
        let rival = self.default_seconds.get(name).filter(|_| may_give_up);
        let limit = rival.map_or(TIME_LIMIT, |seconds| Duration::from_secs_f64(seconds * HOPELESS));

        let server = if workload.kind == Kind::Alone { &scene.program } else { &scene.neighbour };
        let ready = scene.run(server, &workload.before);
        settle();
        let recorder = self.recordings.as_ref().map(|_| Recorder::start(&scene.program)).transpose()?;
        let before = volume.stats()?;
        let (done, was_stopped) = scene.within(limit, || ready.and_then(|_| scene.perform(python)))?;
        // Wasted readahead counts, even if it is still in flight.
        settle();
        let traffic = volume.stats()?.since(&before);
        if let Some((recorder, folder)) = recorder.zip(self.recordings.as_ref()) {
            recorder.save(folder, self.disk, name)?;
        }

        let checked = done.and_then(|done| Ok((scene.place.run(workload.check)?, done)));
        let mut figures =
            Figures { requests: traffic.reads, read_bytes: traffic.read_bytes, ..Figures::default() };
        figures.outcome = match checked {
            _ if scene.all.memory_event("oom_kill")? > 0 => Outcome::OutOfMemory,
            Ok((summary, Done { seconds, output, latencies })) => {
                (figures.seconds, figures.queries) = (seconds, queries(&latencies));
                match Some(&digest((output + &summary).as_bytes())) == self.expected.get(name) {
                    true => Outcome::Finished,
                    false => Outcome::WrongOutput,
                }
            }
            Err(_) if was_stopped => {
                figures.seconds = limit.as_secs_f64();
                Outcome::Stopped
            }
            Err(error) => Outcome::Failed(format!("{error:#}")),
        };
        Ok(figures)
    }
}

fn queries(seconds: &[f64]) -> Option<Queries> {
    let ms = || seconds.iter().map(|seconds| seconds * 1e3);
    Some(Queries { count: seconds.len(), median_ms: median(ms())?, p99_ms: percentile(ms(), 99)? })
}

/// A workload with its directories and cgroups. Two services have a cgroup each, as under systemd.
struct Scene<'a> {
    workload: &'a Workload,
    place: Place,
    program: Cgroup,
    neighbour: Cgroup,
    /// Their parent, and so dropped last.
    all: Cgroup,
}

impl<'a> Scene<'a> {
    fn new(workload: &'a Workload) -> Result<Self> {
        fs::create_dir(SCRATCH)?;
        let all = Cgroup::new("cell")?;
        all.set("cgroup.subtree_control", "+memory +io")?;
        let (program, neighbour) = (Cgroup::new("cell/program")?, Cgroup::new("cell/neighbour")?);
        workload.memory.map(|bytes| program.set("memory.max", bytes)).transpose()?;
        let data = Path::new(DATA).join(workload.dataset.name);
        let place = Place { tools: TOOLS.into(), data, scratch: SCRATCH.into() };
        Ok(Self { workload, place, program, neighbour, all })
    }

    fn run(&self, cgroup: &Cgroup, script: &str) -> Result<Done> {
        let mut shell = self.place.shell(cgroup.command(SHELL)?, script);
        let start = Instant::now();
        let output = run(&mut shell)?;
        Ok(Done { seconds: start.elapsed().as_secs_f64(), output, latencies: Vec::new() })
    }

    fn perform(&self, python: &mut Python) -> Result<Done> {
        match (&self.workload.work, self.workload.kind) {
            (Work::Python(job, arguments), _) => {
                python.run(job, json!(arguments), &self.place.data, Some(self.program.path()))
            }
            (Work::Script(script), Kind::Alone) => self.run(&self.program, script),
            (Work::Script(script), _) => self.beside_queries(script, python),
        }
    }

    fn beside_queries(&self, script: &str, python: &mut Python) -> Result<Done> {
        let (flag, cgroup) = (self.place.scratch.join("running"), Some(self.neighbour.path()));
        thread::scope(|scope| {
            let queries = scope.spawn(|| python.run(POINT_QUERIES, json!([flag]), &self.place.data, cgroup));
            thread::sleep(HEAD_START);
            fs::write(&flag, "")?;
            let done = self.run(&self.program, script);
            fs::remove_file(&flag)?;
            let latencies = queries.join().ok().context("the queries' thread panicked")??.latencies;
            ensure!(!latencies.is_empty(), "no query ran beside the backup");
            Ok(Done { latencies, ..done? })
        })
    }

    /// Kills all its processes if `work` takes longer than `limit`, and returns whether it did.
    fn within<T>(&self, limit: Duration, work: impl FnOnce() -> T) -> Result<(T, bool)> {
        let (working, ended) = mpsc::channel::<()>();
        thread::scope(|scope| {
            let watchdog = scope.spawn(move || match ended.recv_timeout(limit) {
                Err(RecvTimeoutError::Timeout) => self.all.set("cgroup.kill", 1).map(|()| true),
                _ => Ok(false),
            });
            let result = work();
            drop(working);
            Ok((result, watchdog.join().ok().context("the watchdog panicked")??))
        })
    }

    fn clear(self) -> Result<()> {
        // It fails if a server has been killed, which the outcome already says.
        let _ = self.place.run(&self.workload.after);
        self.all.set("cgroup.kill", 1)?;
        let events = self.all.path().join("cgroup.events");
        wait_until(
            "the cell's processes ended",
            || Ok(fs::read_to_string(&events)?.contains("populated 0")),
        )?;
        Ok(fs::remove_dir_all(SCRATCH)?)
    }
}
