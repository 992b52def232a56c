//! Synthetic access patterns, under the module and under stock Linux at its best `read_ahead_kb`.
//! docs/benchmarks/readahead.md has the method.
//!
//! The host boots one guest for each disk, and saves each cell as it arrives.

mod cell;
mod dataset;
mod latency;
mod measure;
mod overhead;
mod pattern;
mod present;
mod programs;
mod reader;
mod results;
mod rig;
mod selection;
mod targets;
mod workloads;

use std::collections::BTreeSet;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use self::cell::{Cell, Key, Setting};
use self::measure::{Boot, Job, SUITE};
use self::overhead::Costs;
use self::results::Results;
use self::rig::Rig;
use self::selection::Selection;
use self::workloads::{Part, Work};
use crate::guest;
use crate::report::Report;
use crate::suite::{Suite, parse_tunable, progress};

#[derive(Args)]
pub struct Flags {
    #[command(flatten)]
    selection: Selection,
    /// Change a setting of the module, as `forerun set` does
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_tunable)]
    set: Vec<(String, String)>,
    /// Take the stock cells from an earlier run's JSON
    #[arg(long, value_name = "FILE")]
    reuse_stock: Option<PathBuf>,
    /// Take every cell that an earlier run's JSON has, and measure only the rest
    #[arg(long, value_name = "FILE", conflicts_with = "reuse_stock")]
    resume: Option<PathBuf>,
    /// How many guests may run at once; virtual time is the same for any [default: one for each CPU]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

#[derive(Serialize, Deserialize)]
enum Reply {
    Cell(Box<Cell>),
    Costs(Costs),
}

impl Suite for Flags {
    const NAME: &str = SUITE;
    type Job = Job;

    fn run(&self, folder: &Path) -> Result<Report> {
        let results = self.earlier_results()?;
        let boots = self.boots(&results);
        let results = Mutex::new(results);
        if !boots.is_empty() {
            let (image, file) = (dataset::image()?, folder.join("readahead.json"));
            let run = |boot: &Boot| boot.run(&image, &results, &file);
            let (real, modelled): (Vec<_>, Vec<_>) = boots.iter().partition(|boot| boot.disk == Rig::Virtio);
            let pool =
                rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, usize::from)).build()?;
            pool.install(|| modelled.into_iter().par_bridge().try_for_each(run))?;
            // A guest in real time must have the machine to itself.
            real.into_iter().try_for_each(run)?;
        }
        let mut results = results.into_inner().ok().context("a guest's thread panicked")?;
        results.sort();
        present::report(&results)
    }

    fn in_guest(job: Job) -> Result<()> {
        match job {
            Job::Boot(boot) => boot.measure(),
            Job::Readers(readers) => readers.run(),
        }
    }
}

impl Flags {
    /// Stock cells are reused whatever `--setting` says, so that the new cells have their baselines.
    fn earlier_results(&self) -> Result<Results> {
        let Some(path) = self.resume.as_ref().or(self.reuse_stock.as_ref()) else {
            return Ok(Results::new());
        };
        let mut results = Results::load(path)?;
        let (chosen, usual) = (&self.selection, self.selection.with_any_setting());
        let cells = [chosen.cells(), usual.cells()].concat();
        let overhead = [chosen.overhead(), usual.overhead()].concat();
        let may_reuse = |setting: Setting| setting.is_stock() || self.resume.is_some();
        results.cells.retain(|cell| cells.contains(&cell.key) && may_reuse(cell.key.setting));
        results.overhead.retain(|costs| overhead.contains(&costs.setting) && may_reuse(costs.setting));
        Ok(results)
    }

    fn boots(&self, known: &Results) -> Vec<Boot> {
        let boot = |&disk| {
            let (mut cells, mut overhead) = (self.selection.cells(), self.selection.overhead());
            cells.retain(|key| key.disk == disk && known.cells.iter().all(|cell| cell.key != *key));
            let is_new = |setting| known.overhead.iter().all(|costs| costs.setting != setting);
            overhead.retain(|&setting| disk == Rig::Nvme && is_new(setting));
            let has_work = !cells.is_empty() || !overhead.is_empty();
            has_work.then(|| Boot { disk, cells, overhead, tunables: self.set.clone() })
        };
        Rig::value_variants().iter().filter_map(boot).collect()
    }
}

impl Boot {
    fn parts(&self) -> Vec<Part> {
        let is_run = |name| self.cells.iter().any(|key| key.workload == name);
        let workloads = workloads::WORKLOADS.iter().filter(|workload| is_run(workload.name));
        workloads.flat_map(|workload| (workload.parts)()).collect()
    }

    /// On the host.
    fn run(&self, image: &Path, results: &Mutex<Results>, file: &Path) -> Result<()> {
        let program = |part: Part| match part.work {
            Work::Readers(_) => part.warm.map(|_| "cat".into()),
            Work::Program(_, words) => words.into_iter().next(),
            Work::Fio(..) => Some("fio".into()),
        };
        let vm = self.disk.vm(image, self.parts().into_iter().filter_map(program).collect());
        let mut count = 0;
        guest::run::<Flags, Reply>(&vm, &Job::Boot(self.clone()), |reply| {
            let mut results = results.lock().ok().context("a guest's thread panicked")?;
            match reply {
                Reply::Cell(cell) => {
                    count += 1;
                    let (Key { workload, disk, setting }, all) = (&cell.key, self.cells.len());
                    let (seconds, bytes) = (cell.figures.seconds, cell.amplification);
                    progress(format_args!(
                        "{disk} {count}/{all}: {workload} {setting} {seconds:.3} s, {bytes:.2} bytes a byte"
                    ));
                    results.cells.push(*cell);
                }
                Reply::Costs(costs) => results.overhead.push(costs),
            }
            results.save(file)
        })
    }

    /// In the guest.
    fn measure(&self) -> Result<()> {
        let files: BTreeSet<_> = self.parts().iter().flat_map(Part::files).collect();
        let disk = self.disk.enter(&files)?;
        for &setting in &self.overhead {
            guest::reply(&Reply::Costs(overhead::measure(setting, &disk, &self.tunables)?))?;
        }
        self.cells.iter().try_for_each(|key| {
            let cell = measure::cell(key.clone(), &disk, &self.tunables);
            let cell = cell.with_context(|| format!("{} failed under {}", key.workload, key.setting))?;
            guest::reply(&Reply::Cell(Box::new(cell)))
        })
    }
}
