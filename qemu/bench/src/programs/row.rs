//! Compares the sides of one workload on one disk, and sums up a disk.

use std::collections::BTreeMap;

use clap::ValueEnum;

use super::cell::{Cell, Figures, Outcome, Side};
use super::storage::Storage;
use super::workloads::{Kind, Workload};
use crate::statistics::{geometric_mean, median};

/// One column of a comparison.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Runner {
    Side(Side),
    /// Whichever stock side is best in each row, the defaults included.
    BestFixed,
}

impl Runner {
    pub const DEFAULT: Self = Self::Side(Side::Default);

    pub fn name(self) -> String {
        match self {
            Self::Side(Side::Predict) => "module + predict".into(),
            Self::Side(side) => side.to_string(),
            Self::BestFixed => "best fixed".into(),
        }
    }
}

pub struct Row {
    pub workload: &'static Workload,
    pub disk: Storage,
    pub cells: BTreeMap<Side, Cell>,
}

impl Row {
    pub fn label(&self) -> String {
        format!("{} on {}", self.workload.name, self.disk)
    }

    /// There is no best fixed setting until all have been tried.
    pub fn cell(&self, runner: Runner) -> Option<&Cell> {
        if let Runner::Side(side) = runner {
            return self.cells.get(&side);
        }
        let is_tried = |side: &&Side| side.is_stock() && side.applies_to(self.workload.name, self.disk);
        let stock = Side::value_variants().iter().filter(is_tried).map(|side| self.cells.get(side));
        let stock = stock.collect::<Option<Vec<_>>>()?;
        stock.into_iter().min_by(|a, b| self.cost(&a.figures).total_cmp(&self.cost(&b.figures)))
    }

    /// The figures of a successful run.
    pub fn finished(&self, runner: Runner) -> Option<&Figures> {
        Some(&self.cell(runner)?.figures).filter(|figures| figures.outcome == Outcome::Finished)
    }

    /// The geometric mean of the times that the workload is judged by. A failed run is infinitely slow.
    fn cost(&self, figures: &Figures) -> f64 {
        let length = (self.workload.kind != Kind::PacedBesideQueries).then_some(figures.seconds);
        let latencies = figures.queries.iter().flat_map(|queries| [queries.median_ms, queries.p99_ms]);
        let cost = geometric_mean(latencies.chain(length));
        cost.filter(|_| figures.outcome == Outcome::Finished).unwrap_or(f64::INFINITY)
    }

    /// How many times as fast `runner` is as `rival`.
    pub fn speed(&self, runner: Runner, rival: Runner) -> Option<f64> {
        Some(self.cost(self.finished(rival)?) / self.cost(&self.cell(runner)?.figures))
    }
}

/// A runner's speed on one disk.
#[derive(Debug, PartialEq, serde::Serialize)]
pub struct Summary {
    pub disk: Storage,
    pub side: String,
    pub over: String,
    pub workloads: usize,
    pub geometric_mean: f64,
    pub median: f64,
    pub worst: f64,
    pub worst_workload: &'static str,
}

impl Summary {
    pub fn of(rows: &[Row], disk: Storage, runner: Runner, rival: Runner) -> Option<Self> {
        let speed = |row: &Row| Some((row.speed(runner, rival)?, row.workload.name));
        let speeds: Vec<_> = rows.iter().filter(|row| row.disk == disk).filter_map(speed).collect();
        let &(worst, worst_workload) = speeds.iter().min_by(|a, b| a.0.total_cmp(&b.0))?;
        let figures = || speeds.iter().map(|&(speed, _)| speed);
        Some(Self {
            disk,
            side: runner.name(),
            over: rival.name(),
            workloads: speeds.len(),
            geometric_mean: geometric_mean(figures())?,
            median: median(figures())?,
            worst,
            worst_workload,
        })
    }
}
