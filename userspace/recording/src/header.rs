//! What a recording says of the machine that made it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::DeviceId;

/// Stored as JSON, so that a later release can add keys. [`Header::of_this_machine`] fills most of it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Header {
    /// The release that wrote the recording.
    pub forerun_version: String,
    /// The wall clock at time 0.
    pub started_unix_ns: u64,
    pub machine: Machine,
    pub devices: Vec<Device>,
    /// The module's `readahead` setting, or `None` where it was not loaded.
    pub readahead_policy: Option<String>,
    /// The module's `advice` setting, likewise.
    pub advice_policy: Option<String>,
    /// The recorded command, if there was one, for display only.
    pub command: Vec<String>,
    /// The one process that was recorded, with its children.
    pub pid: Option<u32>,
    /// The one cgroup that was recorded.
    pub cgroup: Option<String>,
    /// Whether all processes were recorded, so that `command` only set the duration.
    pub is_whole_machine: bool,
    /// The tightest `memory.max` above what was recorded.
    pub memory_limit_bytes: Option<u64>,
    /// What this kernel could not give, and why: see [`Header::mark_missing`].
    pub missing: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Machine {
    pub host: String,
    pub kernel: String,
    pub architecture: String,
    pub cpus: u32,
    pub memory_bytes: u64,
}

/// A disk, a partition, or a file system that has readahead but no disk, such as NFS.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Device {
    pub id: DeviceId,
    pub name: String,
    /// For a partition, the name of the disk that holds its settings.
    pub disk: Option<String>,
    pub size_bytes: Option<u64>,
    pub read_ahead_kb: Option<u32>,
    pub max_sectors_kb: Option<u32>,
    pub rotational: Option<bool>,
    /// The I/O scheduler, or `none`.
    pub scheduler: Option<String>,
    pub array: Option<Array>,
}

/// The geometry of an md array.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Array {
    /// As md names it: `raid5`.
    pub level: String,
    pub disks: u32,
    /// 0 for a level without strips.
    pub strip_bytes: u64,
}

/// A part of the data that some kernels cannot give.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Capability {
    Opens,
    Execs,
    Reads,
    Faults,
    FaultAround,
    Windows,
    Insertions,
    InsertionCauses,
    Evictions,
    EvictionCauses,
    TimeWaited,
    ArrayRequests,
    Advice,
    DirectReads,
}

impl Capability {
    fn key(self) -> &'static str {
        match self {
            Self::Opens => "opens",
            Self::Execs => "execs",
            Self::Reads => "reads",
            Self::Faults => "faults",
            Self::FaultAround => "fault-around",
            Self::Windows => "windows",
            Self::Insertions => "insertions",
            Self::InsertionCauses => "insertion causes",
            Self::Evictions => "evictions",
            Self::EvictionCauses => "eviction causes",
            Self::TimeWaited => "time waited",
            Self::ArrayRequests => "array requests",
            Self::Advice => "advice",
            Self::DirectReads => "direct reads",
        }
    }
}

impl Header {
    /// Notes that the absence of these events means nothing, so that no reader shows it as zero.
    pub fn mark_missing(&mut self, what: Capability, why: impl Into<String>) {
        self.missing.insert(what.key().to_owned(), why.into());
    }

    pub fn lacks(&self, what: Capability) -> bool {
        self.missing.contains_key(what.key())
    }

    pub fn device(&self, id: DeviceId) -> Option<&Device> {
        self.devices.iter().find(|device| device.id == id)
    }
}
