//! Lays the results out as tables and charts.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use clap::ValueEnum;
use forerun_guest::MIB;

use super::cell::{Cell, Figures, Outcome, Side};
use super::row::{Row, Runner, Summary};
use super::storage::Storage;
use super::targets;
use crate::chart::Chart;
use crate::report::{Report, Table};

const OURS: [Runner; 2] = [Runner::Side(Side::Module), Runner::Side(Side::Predict)];
const CHARTED: [Runner; 3] = [Runner::BestFixed, OURS[0], OURS[1]];
const AXIS: &str = "speed, as a multiple of stock Linux's default";

/// `versions` are those of the programs.
pub fn report(rows: &[Row], versions: &[String]) -> Result<Report> {
    let disks: BTreeSet<_> = rows.iter().map(|row| row.disk).collect();
    let summaries = summaries(rows, &disks);
    let mut report = Report::default();
    report.table(summary_table(&summaries));
    report.chart("programs", summary_chart(rows, &disks));
    for &disk in &disks {
        let rows: Vec<_> = rows.iter().filter(|row| row.disk == disk).collect();
        report.table(times(disk, &rows));
        report.table(traffic(disk, &rows));
        report.chart(format!("programs-{disk}"), disk_chart(disk, &rows));
    }
    report.table(neighbours(rows));
    let cells: Vec<_> = rows.iter().flat_map(|row| row.cells.values()).collect();
    report.table(conditions(&cells));
    let mut programs = Table::new("Programs", ["package", "version"]).text_columns(2);
    versions.iter().for_each(|version| programs.row(version.split(' ')));
    report.table(programs);
    targets::all(rows).into_iter().for_each(|target| report.target(target));
    report.data("summaries", summaries)?;
    report.data("cells", cells)?;
    report.data("programs", versions)?;
    Ok(report)
}

fn summaries(rows: &[Row], disks: &BTreeSet<Storage>) -> Vec<Summary> {
    let rivals = [Runner::Side(Side::LaterDefault), Runner::BestFixed];
    let stock = rivals.map(|runner| (runner, Runner::DEFAULT));
    let ours = [Runner::DEFAULT].into_iter().chain(rivals).flat_map(|rival| OURS.map(|ours| (ours, rival)));
    let pairs: Vec<_> = stock.into_iter().chain(ours).collect();
    let of_disk =
        |&disk| pairs.iter().filter_map(move |&(runner, rival)| Summary::of(rows, disk, runner, rival));
    disks.iter().flat_map(of_disk).collect()
}

fn summary_table(summaries: &[Summary]) -> Table {
    let header = ["disk", "side", "over", "workloads", "geometric mean", "median", "worst", "which is"];
    let mut table = Table::new("Speed-up", header).text_columns(3);
    for summary in summaries {
        let names = [
            summary.disk.to_string(),
            summary.side.clone(),
            summary.over.clone(),
            summary.workloads.to_string(),
        ];
        let figures = [summary.geometric_mean, summary.median, summary.worst].map(ratio);
        table.row(names.into_iter().chain(figures).chain([summary.worst_workload.into()]));
    }
    table
}

fn summary_chart(rows: &[Row], disks: &BTreeSet<Storage>) -> Chart {
    let mut chart = Chart::bars("Real programs, from a cold cache", AXIS, CHARTED.map(Runner::name));
    for &disk in disks {
        let figures = CHARTED.map(|runner| {
            let summary = Summary::of(rows, disk, runner, Runner::DEFAULT);
            summary.map_or([f64::NAN; 3], |summary| [summary.geometric_mean, summary.median, summary.worst])
        });
        for (index, name) in ["geometric mean", "median", "worst"].into_iter().enumerate() {
            chart.group(format!("{disk}, {name}"), figures.map(|figures| figures[index]));
        }
    }
    chart
}

fn disk_chart(disk: Storage, rows: &[&Row]) -> Chart {
    let mut chart = Chart::bars(format!("Real programs on {disk}"), AXIS, CHARTED.map(Runner::name));
    for row in rows {
        chart.group(
            row.workload.name,
            CHARTED.map(|runner| row.speed(runner, Runner::DEFAULT).unwrap_or(f64::NAN)),
        );
    }
    chart
}

fn ratio(figure: f64) -> String {
    format!("{figure:.2}")
}

/// A run's time, or why it has none.
pub fn milliseconds(figures: &Figures) -> String {
    match figures.outcome {
        Outcome::Finished => format!("{:.0}", figures.seconds * 1e3),
        Outcome::Stopped => format!(">{:.0}", figures.seconds * 1e3),
        Outcome::OutOfMemory => "OUT OF MEMORY".into(),
        Outcome::WrongOutput => "WRONG OUTPUT".into(),
        Outcome::Failed(_) => "FAILED".into(),
    }
}

pub fn requests_and_bytes(figures: &Figures) -> String {
    format!("{} / {:.1}", figures.requests, figures.read_bytes as f64 / MIB as f64)
}

/// The sides that some row has.
fn sides(rows: &[&Row]) -> Vec<Side> {
    let is_present = |side: &Side| rows.iter().any(|row| row.cells.contains_key(side));
    Side::value_variants().iter().copied().filter(is_present).collect()
}

fn header(first: &str, sides: &[Side]) -> Vec<String> {
    [first.into()].into_iter().chain(sides.iter().map(|&side| Runner::Side(side).name())).collect()
}

fn line(label: String, row: &Row, sides: &[Side], show: impl Fn(&Figures) -> String) -> Vec<String> {
    let cells = sides.iter().map(|side| row.cells.get(side).map_or("-".into(), |cell| show(&cell.figures)));
    [label].into_iter().chain(cells).collect()
}

fn times(disk: Storage, rows: &[&Row]) -> Table {
    let (sides, speeds) = (sides(rows), CHARTED.map(|runner| format!("{} ×", runner.name())));
    let title = format!("Milliseconds on {disk}, and speed-up over the default");
    let mut table = Table::new(title, header("workload", &sides).into_iter().chain(speeds));
    for row in rows {
        let speeds = CHARTED.map(|runner| row.speed(runner, Runner::DEFAULT).map_or("-".into(), ratio));
        table.row(line(row.workload.name.into(), row, &sides, milliseconds).into_iter().chain(speeds));
    }
    table
}

fn traffic(disk: Storage, rows: &[&Row]) -> Table {
    let sides = sides(rows);
    let mut table = Table::new(format!("Requests / MiB read on {disk}"), header("workload", &sides));
    let show = |figures: &Figures| match figures.outcome {
        Outcome::Finished => requests_and_bytes(figures),
        _ => "-".into(),
    };
    rows.iter().for_each(|row| table.row(line(row.workload.name.into(), row, &sides, show)));
    table
}

fn neighbours(rows: &[Row]) -> Table {
    let has_queries = |row: &&Row| row.cells.values().any(|cell| cell.figures.queries.is_some());
    let rows: Vec<_> = rows.iter().filter(has_queries).collect();
    let sides = sides(&rows);
    let title = "Point queries beside a backup: median / p99 in milliseconds (queries)";
    let mut table = Table::new(title, header("backup", &sides));
    let show = |figures: &Figures| {
        figures
            .queries
            .map_or("-".into(), |all| format!("{:.2} / {:.2} ({})", all.median_ms, all.p99_ms, all.count))
    };
    rows.iter().for_each(|row| table.row(line(row.label(), row, &sides, show)));
    table
}

fn conditions(cells: &[&Cell]) -> Table {
    let header = ["side", "kernel", "disk models", "module", "command", "settings", "state", "cells"];
    let mut counts = BTreeMap::<_, usize>::new();
    for Cell { key, measured_with: with, outdated, .. } in cells {
        let settings: Vec<_> = with.settings.iter().map(|(key, value)| format!("{key}={value}")).collect();
        let line = [
            if key.side.is_stock() { "stock".into() } else { Runner::Side(key.side).name() },
            with.kernel.clone(),
            with.disk_model.clone(),
            with.module.clone().unwrap_or_default(),
            with.command.clone().unwrap_or_default(),
            settings.join(" "),
            if *outdated { "OUTDATED" } else { "current" }.into(),
        ];
        *counts.entry(line).or_default() += 1;
    }
    let mut table = Table::new("Measured with", header).text_columns(header.len() - 1);
    counts.into_iter().for_each(|(line, count)| table.row(line.into_iter().chain([count.to_string()])));
    table
}
