//! The targets: limits on regression in every cell (floors), and the mean gains.

use super::cell::{Figures, Outcome, Side};
use super::row::{Row, Runner, Summary};
use super::storage::Storage::{self, Cloud, Hdd, Nfs, Nvme};
use super::workloads::{Kind, WORKLOADS};
use crate::target::Target;

const MODULE: Runner = Runner::Side(Side::Module);
const PREDICT: Runner = Runner::Side(Side::Predict);
const TREE_TOOLS: &[&str] = &["tar", "grep", "cp", "rsync"];

pub fn all(rows: &[Row]) -> Vec<Target> {
    [floors(rows, MODULE), floors(rows, PREDICT), means(rows), gains(rows)].concat()
}

fn floors(rows: &[Row], runner: Runner) -> Vec<Target> {
    // A failed run has no figures, and misses the first target.
    let floor = |name: &str, bound, figure: &dyn Fn(&Row, &Figures, &Figures) -> Option<f64>| {
        let of = |row: &Row| figure(row, row.finished(runner)?, row.finished(Runner::DEFAULT)?);
        let figures = rows.iter().filter_map(|row| Some((of(row)?, row.label())));
        Target::at_most(format!("{}: {name}", runner.name()), None, bound).for_each(figures)
    };
    vec![
        failures(rows, runner),
        floor("time less 10 ms, over default", 1.1, &|row, ours, stock| {
            (row.workload.kind != Kind::PacedBesideQueries).then(|| (ours.seconds - 0.01) / stock.seconds)
        }),
        floor("bytes over default, unless 1.5 times as fast", 2.0, &|row, ours, stock| {
            (row.speed(runner, Runner::DEFAULT)? < 1.5)
                .then(|| ours.read_bytes as f64 / stock.read_bytes.max(1) as f64)
        }),
        floor("neighbour's median less 1 ms, over default", 1.25, &|_, ours, stock| {
            Some((ours.queries?.median_ms - 1.0).max(0.0) / stock.queries?.median_ms)
        }),
        floor("neighbour's p99 less 1 ms, over default", 1.5, &|_, ours, stock| {
            Some((ours.queries?.p99_ms - 1.0).max(0.0) / stock.queries?.p99_ms)
        }),
    ]
}

fn failures(rows: &[Row], runner: Runner) -> Target {
    let outcomes = || rows.iter().filter_map(|row| Some((row, &row.cell(runner)?.figures.outcome)));
    let failed: Vec<_> = outcomes()
        .filter(|(_, outcome)| **outcome != Outcome::Finished)
        .map(|(row, _)| row.label())
        .collect();
    let count = outcomes().next().map(|_| failed.len() as f64);
    Target::at_most(format!("{}: runs killed, failed or wrong", runner.name()), count, 0.0)
        .detail(failed.join(", "))
}

/// A mean of only some workloads is not judged.
fn means(rows: &[Row]) -> Vec<Target> {
    let over_default =
        [(Hdd, 1.6), (Cloud, 1.4), (Nvme, 1.1), (Nfs, 1.6)].map(|goal| (Runner::DEFAULT, goal));
    let over_best = [Hdd, Cloud, Nfs].map(|disk| (Runner::BestFixed, (disk, 1.2)));
    let target = |(rival, (disk, bound)): (Runner, (Storage, f64))| {
        let summary = Summary::of(rows, disk, PREDICT, rival);
        let (count, all) = (summary.as_ref().map_or(0, |summary| summary.workloads), WORKLOADS.len());
        let mean = summary.filter(|_| count == all).map(|summary| summary.geometric_mean);
        let name = format!("{}: geometric mean on {disk}, over {}", PREDICT.name(), rival.name());
        Target::at_least(name, mean, bound).detail(format!("{count} of {all} workloads"))
    };
    over_default.into_iter().chain(over_best).map(target).collect()
}

fn gains(rows: &[Row]) -> Vec<Target> {
    let gain = |runner: Runner, workloads: &[&str], disks: &[Storage], rival: Runner, bound| {
        let rows =
            rows.iter().filter(|row| workloads.contains(&row.workload.name) && disks.contains(&row.disk));
        let disks = disks.iter().map(Storage::to_string).collect::<Vec<_>>().join(", ");
        let name = format!("{}: {} on {disks}, over {}", runner.name(), workloads.join(", "), rival.name());
        let speeds = rows.filter_map(|row| Some((row.speed(runner, rival)?, row.label())));
        Target::at_least(name, None, bound).for_each(speeds)
    };
    let default = Runner::DEFAULT;
    vec![
        gain(MODULE, &["pg-tight", "sha256sum"], &Storage::USUAL, Runner::BestFixed, 0.9),
        gain(MODULE, &["pg-backward"], &[Hdd, Nfs], default, 4.0),
        gain(MODULE, &["pg-backward"], &[Cloud], default, 9.6),
        gain(MODULE, &["pg-tight"], &[Hdd], default, 1.68),
        gain(MODULE, &["safetensors-whole"], &[Hdd], default, 2.0),
        gain(Runner::Side(Side::Verify), &["rocksdb-reverse"], &[Hdd, Cloud, Nfs], default, 4.0),
        gain(PREDICT, TREE_TOOLS, &[Hdd, Cloud], default, 2.5),
        gain(PREDICT, TREE_TOOLS, &[Nvme], default, 1.3),
        gain(PREDICT, TREE_TOOLS, &[Nfs], default, 4.0),
        gain(PREDICT, &["du"], &[Nfs], default, 2.0),
        gain(PREDICT, &["epoch"], &[Cloud, Nfs], default, 2.0),
    ]
}
