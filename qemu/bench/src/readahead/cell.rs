//! One measurement: a workload, on a disk, under a setting.

use std::collections::BTreeMap;
use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

use super::rig::Rig;

/// Stock Linux at one `read_ahead_kb`, or a policy of the module.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
pub enum Setting {
    #[serde(rename = "stock-16")]
    #[value(name = "stock-16", alias = "16")]
    Stock16,
    #[serde(rename = "stock-128")]
    #[value(name = "stock-128", alias = "128")]
    Stock128,
    #[serde(rename = "stock-1024")]
    #[value(name = "stock-1024", alias = "1024")]
    Stock1024,
    #[serde(rename = "stock-8192")]
    #[value(name = "stock-8192", alias = "8192")]
    Stock8192,
    #[serde(rename = "rate")]
    Rate,
    #[serde(rename = "auto")]
    Auto,
}

impl Setting {
    pub const DEFAULT_KB: u32 = 128;

    pub fn is_stock(self) -> bool {
        self < Self::Rate
    }

    /// The module runs with the default `read_ahead_kb`.
    pub fn read_ahead_kb(self) -> u32 {
        match self {
            Self::Stock16 => 16,
            Self::Stock128 | Self::Rate | Self::Auto => Self::DEFAULT_KB,
            Self::Stock1024 => 1024,
            Self::Stock8192 => 8192,
        }
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.to_possible_value().unwrap_or_default().get_name())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key {
    pub workload: String,
    pub disk: Rig,
    pub setting: Setting,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Figures {
    pub seconds: f64,
    pub p99_ns: u64,
    pub mean_ns: u64,
    pub requests: u64,
    pub read_bytes: u64,
    pub used_bytes: u64,
}

impl Figures {
    /// Bytes read for each byte used.
    pub fn amplification(&self) -> f64 {
        self.read_bytes as f64 / self.used_bytes as f64
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cell {
    #[serde(flatten)]
    pub key: Key,
    #[serde(flatten)]
    pub figures: Figures,
    /// Bytes read for each byte used.
    pub amplification: f64,
    /// The same in the second half of a workload that reads a mapping.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub settled_amplification: Option<f64>,
    /// The run was too slow and was stopped, so its totals are extrapolated from the part that was done.
    #[serde(default)]
    pub estimated: bool,
    /// It was copied from an earlier run.
    #[serde(default)]
    pub reused: bool,
    /// By cgroup, where there are several. Their requests are counted before the block layer merges or splits them.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub parts: BTreeMap<String, Figures>,
    /// Those of the module's counters that are not zero.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub counters: BTreeMap<String, u64>,
}

/// The cells of one workload on one disk.
pub struct Row<'a> {
    pub workload: &'a str,
    pub disk: Rig,
    pub cells: BTreeMap<Setting, &'a Cell>,
}

impl<'a> Row<'a> {
    /// `cells` must be sorted, so that those of a row are together.
    pub fn all(cells: &'a [Cell]) -> Vec<Self> {
        let rows = cells.chunk_by(|a, b| (&a.key.workload, a.key.disk) == (&b.key.workload, b.key.disk));
        rows.map(|cells| Self {
            workload: &cells[0].key.workload,
            disk: cells[0].key.disk,
            cells: cells.iter().map(|cell| (cell.key.setting, cell)).collect(),
        })
        .collect()
    }

    pub fn get(&self, setting: Setting) -> Option<&'a Cell> {
        self.cells.get(&setting).copied()
    }

    pub fn best_stock(&self) -> Option<&'a Cell> {
        let stock = self.cells.values().copied().filter(|cell| cell.key.setting.is_stock());
        stock.min_by(|a, b| a.figures.seconds.total_cmp(&b.figures.seconds))
    }

    /// How many times as fast as the best stock setting.
    pub fn over_best(&self, setting: Setting) -> Option<f64> {
        Some(self.best_stock()?.figures.seconds / self.get(setting)?.figures.seconds)
    }

    /// How many times as fast as stock at its default.
    pub fn over_default(&self, setting: Setting) -> Option<f64> {
        Some(self.get(Setting::Stock128)?.figures.seconds / self.get(setting)?.figures.seconds)
    }
}
