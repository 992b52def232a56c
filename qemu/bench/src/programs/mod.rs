//! Real programs under forerun and under stock Linux. docs/benchmarks.md has the method.
//!
//! The host boots one guest for each disk that lacks cells, saves each cell as it arrives, and reports on what is
//! saved, whichever run measured it.

mod ablation;
mod cache;
mod cell;
mod datasets;
mod estimates;
mod expected;
mod measure;
mod present;
mod python;
mod row;
mod side;
mod storage;
mod store;
mod targets;
#[cfg(test)]
mod tests;
mod tools;
mod workloads;

use std::collections::BTreeMap;
use std::fs;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::builder::PossibleValuesParser;
use clap::{Args, ValueEnum};
use forerun_text::inert_path;
use rayon::prelude::*;

use self::ablation::{ABLATIONS, Ablation};
use self::cell::{Cell, Figures, Key, Outcome, Side};
use self::measure::Boot;
use self::row::{Row, Runner};
use self::storage::Storage;
use self::store::Store;
use self::tools::Tools;
use self::workloads::{WORKLOADS, Workload};
use crate::guest;
use crate::report::Report;
use crate::suite::{Suite, parse_tunable, progress};

const PAGE_HEAD: &str = "# Real programs

Written by `scripts/bench programs --saved --page docs/benchmarks/programs.md`. The disks are models in an emulated
guest. [benchmarks.md](../benchmarks.md#real-programs) describes the workloads, the sides and how a cell is judged.
";

#[derive(Args, Clone)]
pub struct Flags {
    /// Only these workloads; a prefix such as pg or lmdb selects its family in the main suite
    #[arg(long, short, value_delimiter = ',', value_name = "NAME,...", value_parser = workload_names())]
    workload: Vec<String>,
    /// Only these disks [default: all but ssd]
    #[arg(long, short, value_delimiter = ',', value_name = "DISK,...")]
    disk: Vec<Storage>,
    /// Measure only these sides. The others are shown if they are saved
    #[arg(long, short, value_delimiter = ',', value_name = "SIDE,...")]
    side: Vec<Side>,
    /// Change a setting of the module, as `forerun set` does. Such cells are saved separately
    #[arg(long, value_name = "KEY=VALUE", value_parser = parse_tunable)]
    set: Vec<(String, String)>,
    /// Measure cells again even if they are saved and current
    #[arg(long)]
    again: bool,
    /// Measure nothing, and show what is saved
    #[arg(long, conflicts_with_all = ["again", "side"])]
    saved: bool,
    /// Also write the tables as a page of the manual, with the chart beside it
    #[arg(long, value_name = "FILE.md")]
    page: Option<PathBuf>,
    /// Also record each workload under stock Linux, and show `forerun report`'s estimate beside the measurement
    #[arg(long, conflicts_with_all = ["set", "page"])]
    estimates: bool,
    /// Show what each of the module's heuristics contributes, by turning it off
    #[arg(long, conflicts_with_all = ["workload", "disk", "side", "set", "page", "estimates"])]
    ablation: bool,
    /// How many guests may run at once, one for each disk [default: one for each CPU]
    #[arg(long, short, value_name = "N")]
    jobs: Option<NonZeroUsize>,
}

fn family(name: &str) -> &str {
    name.split_once('-').map_or(name, |(family, _)| family)
}

fn workload_names() -> PossibleValuesParser {
    let names = workloads::all().map(|workload| workload.name);
    let mut families: Vec<_> = WORKLOADS
        .iter()
        .map(|workload| workload.name)
        .filter(|name| name.contains('-'))
        .map(family)
        .collect();
    families.dedup();
    PossibleValuesParser::new(names.chain(families))
}

impl Suite for Flags {
    const NAME: &str = "programs";
    type Job = Boot;

    fn run(&self, _: &Path) -> Result<Report> {
        let tools = Tools::fetch()?;
        if self.ablation {
            let results = ABLATIONS.iter().map(|ablation| self.ablate(ablation, &tools));
            return ablation::report(&results.collect::<Result<Vec<_>>>()?);
        }
        let rows = self.measure(&tools)?;
        if self.estimates {
            let mut disks = rows.chunk_by(|a, b| a.disk == b.disk).filter(|_| !self.saved);
            disks.try_for_each(|rows| estimates::record(rows, &tools, self.again))?;
            return estimates::report(&rows);
        }
        let report = present::report(&rows, &tools.versions())?;
        if let Some(page) = &self.page {
            write_page(page, &report).with_context(|| format!("cannot write {}", inert_path(page)))?;
        }
        Ok(report)
    }

    fn in_guest(boot: Boot) -> Result<()> {
        boot.measure()
    }
}

impl Flags {
    /// Measures the cells that are due, and returns all that are chosen.
    fn measure(&self, tools: &Tools) -> Result<Vec<Row>> {
        let store = Store::open(tools, self.set.iter().cloned().collect())?;
        if !self.saved {
            let rows = self.rows(&store)?;
            let boots = rows.chunk_by(|a, b| a.disk == b.disk).map(|rows| self.boot(rows, tools));
            let mut boots = boots.collect::<Result<Vec<_>>>()?;
            boots.retain(|boot| !boot.cells.is_empty());
            let pool =
                rayon::ThreadPoolBuilder::new().num_threads(self.jobs.map_or(0, usize::from)).build()?;
            pool.install(|| boots.iter().par_bridge().try_for_each(|boot| run_guest(boot, tools, &store)))?;
        }
        self.rows(&store)
    }

    fn ablate<'a>(
        &self,
        ablation: &'a Ablation,
        tools: &Tools,
    ) -> Result<(&'a Ablation, Vec<Row>, Vec<Row>)> {
        let workload = ablation.workloads.iter().map(|&name| name.into()).collect();
        let side = vec![Side::Default, Side::Module];
        let with = Self { workload, disk: vec![ablation.disk], side, ..self.clone() };
        let set = vec![(ablation.setting.0.into(), ablation.setting.1.into())];
        let without = Self { set, side: vec![Side::Module], ..with.clone() };
        Ok((ablation, with.measure(tools)?, without.measure(tools)?))
    }

    /// The chosen workloads on the chosen disks, with whatever cells are saved.
    fn rows(&self, store: &Store) -> Result<Vec<Row>> {
        let disks = if self.disk.is_empty() { &Storage::USUAL[..] } else { &self.disk };
        let is_chosen = |Workload { name, .. }: &&Workload| {
            let is_usual = WORKLOADS.iter().any(|usual| usual.name == *name);
            (is_usual && self.workload.is_empty())
                || self.workload.iter().any(|chosen| chosen == name || (is_usual && chosen == family(name)))
        };
        let mut rows = Vec::new();
        for &disk in Storage::value_variants().iter().filter(|disk| disks.contains(disk)) {
            for workload in workloads::all().filter(is_chosen) {
                let mut cells = BTreeMap::new();
                for &side in Side::value_variants() {
                    let cell = store.find(&Key { workload: workload.name.into(), disk, side })?;
                    cells.extend(cell.map(|cell| (side, cell)));
                }
                rows.push(Row { workload, disk, cells });
            }
        }
        Ok(rows)
    }

    /// What the rows of one disk lack.
    fn boot(&self, rows: &[Row], tools: &Tools) -> Result<Boot> {
        let (mut cells, mut expected, mut default_seconds) = (Vec::new(), BTreeMap::new(), BTreeMap::new());
        for row in rows {
            let name = row.workload.name;
            let is_due = |side: &Side| {
                (self.side.is_empty() || self.side.contains(side))
                    && side.applies_to(name, row.disk)
                    && (self.again || row.cells.get(side).is_none_or(Cell::is_due))
            };
            let sides: Vec<_> = Side::value_variants().iter().copied().filter(is_due).collect();
            if !sides.is_empty() {
                cells.push((name.into(), sides));
                expected.insert(name.into(), expected::output(row.workload, tools)?);
                let is_current = row.cell(Runner::DEFAULT).is_some_and(|cell| !cell.outdated);
                let default = row.finished(Runner::DEFAULT).filter(|_| is_current);
                default_seconds.extend(default.map(|figures| (name.into(), figures.seconds)));
            }
        }
        Ok(Boot {
            disk: rows[0].disk,
            cells,
            settings: self.set.iter().cloned().collect(),
            expected,
            default_seconds,
            recordings: None,
        })
    }
}

fn run_guest(boot: &Boot, tools: &Tools, store: &Store) -> Result<()> {
    let vm = boot.disk.vm(&tools.image()?, &datasets::image(tools)?)?;
    let (mut count, all) = (0, boot.cells.iter().map(|(_, sides)| sides.len()).sum::<usize>());
    guest::run::<Flags, (Key, Figures)>(&vm, boot, |(key, figures)| {
        count += 1;
        let Key { workload, disk, side } = &key;
        let (time, traffic) = (present::milliseconds(&figures), present::requests_and_bytes(&figures));
        progress(format_args!(
            "{disk} {count}/{all}: {workload} {side}: {time} ms, {traffic} requests / MiB"
        ));
        if let Outcome::Failed(why) = &figures.outcome {
            progress(why);
        }
        store.save(key, figures)
    })
}

fn write_page(page: &Path, report: &Report) -> Result<()> {
    let (name, chart) = report.charts().first().context("the report has no chart")?;
    fs::write(page.with_file_name(format!("{name}.svg")), chart.svg()?)?;
    let tables = report.markdown().replace("### ", "## ");
    Ok(fs::write(
        page,
        format!("{PAGE_HEAD}\n![Speed-up on each disk]({name}.svg)\n\n{}\n", tables.trim_end()),
    )?)
}
