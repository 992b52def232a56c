//! Holds `forerun report`'s estimate, from a recording under stock Linux, to the speed-up that is measured.

use std::fs;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result, ensure};
use forerun_guest::{Cgroup, run};
use forerun_vm::build_command;
use serde::{Deserialize, Serialize};

use super::cell::{Figures, Key, Outcome, Side};
use super::measure::Boot;
use super::row::{Row, Runner};
use super::storage::Storage;
use super::tools::Tools;
use super::{Flags, cache, datasets, expected};
use crate::guest;
use crate::report::{Report, Table};
use crate::suite::progress;
use crate::target::Target;

/// In guest memory: the clock would jump while the recorder waited for the host.
const RECORDING: &str = "/run/cell.forerun";

fn path(folder: &Path, disk: Storage, workload: &str) -> PathBuf {
    folder.join(format!("{workload}-{disk}.forerun"))
}

/// In the guest: `forerun record`, whose command says when recording has begun and ends when it is told to.
pub struct Recorder(Child);

impl Recorder {
    pub fn start(cgroup: &Cgroup) -> Result<Self> {
        let mut record = Command::new("forerun");
        record.args(["record", "--overwrite", "-o", RECORDING, "--cgroup"]).arg(cgroup.path());
        record.args(["--", "sh", "-c", "echo ready; read line; true"]);
        let mut child = record.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn()?;
        let output = child.stdout.take().context("the recorder has no output")?;
        ensure!(BufReader::new(output).lines().next().is_some(), "the recorder did not start");
        Ok(Self(child))
    }

    pub fn save(mut self, folder: &Path, disk: Storage, workload: &str) -> Result<()> {
        // Waiting closes its input.
        ensure!(self.0.wait()?.success(), "the recorder failed");
        Ok(fs::write(path(folder, disk, workload), fs::read(RECORDING)?)?)
    }
}

/// The keys of `forerun report --json` that matter here.
#[derive(Deserialize, Serialize)]
struct Estimate {
    speedup: Option<f64>,
    no_estimate: Option<String>,
}

fn folder() -> PathBuf {
    cache::folder().join("recordings")
}

/// Records the rows of one disk: all with `again`, or else those that have no recording.
pub fn record(rows: &[Row], tools: &Tools, again: bool) -> Result<()> {
    let (disk, folder) = (rows[0].disk, folder());
    let mut boot = Boot { recordings: Some(folder.clone()), ..Boot::idle(disk) };
    for Row { workload, .. } in
        rows.iter().filter(|row| again || !path(&folder, disk, row.workload.name).exists())
    {
        boot.cells.push((workload.name.into(), vec![Side::Default]));
        boot.expected.insert(workload.name.into(), expected::output(workload, tools)?);
    }
    if boot.cells.is_empty() {
        return Ok(());
    }
    fs::create_dir_all(&folder)?;
    let vm = disk.vm(&tools.image()?, &datasets::image(tools)?)?.in_memory(["sh"]).share(&folder);
    guest::run::<Flags, (Key, Figures)>(&vm, &boot, |(Key { workload, .. }, figures)| {
        progress(format_args!("{disk}: recorded {workload}"));
        if figures.outcome != Outcome::Finished {
            progress(format_args!("but it ended as {:?}", figures.outcome));
            fs::remove_file(path(&folder, disk, &workload))?;
        }
        Ok(())
    })
}

pub fn report(rows: &[Row]) -> Result<Report> {
    let (command, folder) = (build_command()?, folder());
    let header = ["cell", "measured", "estimate", "error", "note"];
    let mut table = Table::new("The module's speed-up, and the report's estimate of it", header);
    let (mut errors, mut data) = (Vec::new(), Vec::new());
    for row in rows {
        let recording = path(&folder, row.disk, row.workload.name);
        let [stock, module] =
            [Runner::DEFAULT, Runner::Side(Side::Module)].map(|runner| row.finished(runner));
        let (Some(stock), Some(module), true) = (stock, module, recording.exists()) else { continue };
        let measured = stock.seconds / module.seconds;
        let output = run(Command::new(&command).args(["report", "--json"]).arg(recording))?;
        let estimate: Estimate = serde_json::from_str(&output)?;
        let error = estimate.speedup.map(|speedup| 100.0 * (speedup / measured - 1.0));
        let is_outdated = [Side::Default, Side::Module].iter().any(|side| row.cells[side].outdated);
        table.row([
            row.label(),
            format!("{measured:.2}"),
            estimate.speedup.map_or("none".into(), |speedup| format!("{speedup:.2}")),
            error.map_or("-".into(), |error| format!("{error:+.0}%")),
            estimate.no_estimate.clone().unwrap_or(if is_outdated { "OUTDATED" } else { "" }.into()),
        ]);
        errors.extend(error.map(|error| (error.abs(), row.label())));
        data.push(serde_json::json!({"cell": row.label(), "measured": measured, "report": estimate}));
    }
    let mut report = Report::default();
    report.table(table);
    report.data("estimates", data)?;
    report.target(Target::at_most("error of an estimate, %", None, 25.0).for_each(errors));
    Ok(report)
}
