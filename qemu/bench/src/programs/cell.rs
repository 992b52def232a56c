//! One measurement: a workload, on a disk, on one side.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

pub use super::side::Side;
use super::storage::Storage;

impl Side {
    pub fn applies_to(self, workload: &str, disk: Storage) -> bool {
        match self {
            Self::LaterDefault => disk == Storage::Hdd,
            Self::Verify => workload == "rocksdb-reverse",
            _ => true,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Key {
    pub workload: String,
    pub disk: Storage,
    pub side: Side,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    /// It succeeded, with the right output.
    #[default]
    Finished,
    /// It was stopped at its time limit.
    Stopped,
    OutOfMemory,
    WrongOutput,
    Failed(String),
}

/// The latency of the point queries beside a backup.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Queries {
    pub count: usize,
    pub median_ms: f64,
    pub p99_ms: f64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Figures {
    pub outcome: Outcome,
    pub seconds: f64,
    /// Reads that the disk served; on NFS, calls of every kind.
    pub requests: u64,
    pub read_bytes: u64,
    pub read_ahead_kb: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub queries: Option<Queries>,
    /// Those of the module's and the predictor's counters that are not zero.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    pub counters: BTreeMap<String, u64>,
}

/// All that a cell's figures depend on, mostly as digests.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Conditions {
    /// The workload, the way of measuring it, the programs and their data.
    pub workload: String,
    pub kernel: String,
    pub disk_model: String,
    /// The module's source.
    pub module: Option<String>,
    /// The `forerun` command.
    pub command: Option<String>,
    /// From `--set`.
    pub settings: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cell {
    #[serde(flatten)]
    pub key: Key,
    #[serde(flatten)]
    pub figures: Figures,
    pub measured_with: Conditions,
    /// The checkout's commit. There may have been uncommitted changes.
    pub commit: String,
    /// In seconds since 1970.
    pub measured_at: u64,
    /// The kernel, the disk's model or forerun has changed since.
    #[serde(default)]
    pub outdated: bool,
}

impl Cell {
    /// Whether to measure it again. A program's failure may have had a cause that no digest covers.
    pub fn is_due(&self) -> bool {
        self.outdated || matches!(self.figures.outcome, Outcome::Failed(_))
    }
}
