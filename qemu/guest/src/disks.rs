//! Block devices: their statistics, their queues, and the model disks' faults.

use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use serde::{Deserialize, Serialize};

use crate::kernel::write_setting;

const CONTROL: &str = "/sys/module/model_disk/parameters/control";
const SECTOR: u64 = 512;

/// The guest's disks, in the order in which they were given.
pub fn disks() -> Vec<PathBuf> {
    std::env::var("FORERUN_DISKS").unwrap_or_default().split_whitespace().map(PathBuf::from).collect()
}

/// The kernel's name for a device, which may be given by a link.
pub(crate) fn name_of(device: &Path) -> Result<String> {
    let real = device.canonicalize().with_context(|| format!("there is no {}", device.display()))?;
    Ok(real.file_name().unwrap_or_default().to_string_lossy().into_owned())
}

/// Sets one of a block device's queue files, such as `read_ahead_kb`.
pub fn set_queue(device: impl AsRef<Path>, file: &str, value: impl Display) -> Result<()> {
    write_setting(format!("/sys/block/{}/queue/{file}", name_of(device.as_ref())?), value)
}

/// Which requests a model disk answers with an I/O error.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Failing {
    /// A healthy disk.
    Nothing,
    /// Reads only.
    Reads,
    /// Writes, discards and write-zeroes.
    Writes,
    /// Both.
    Everything,
}

/// Makes a model disk fail or recover. Its data is kept.
pub fn fail_disk(device: impl AsRef<Path>, failing: Failing) -> Result<()> {
    let word = match failing {
        Failing::Nothing => "nothing",
        Failing::Reads => "reads",
        Failing::Writes => "writes",
        Failing::Everything => "everything",
    };
    write_setting(CONTROL, format_args!("fail {} {word}", name_of(device.as_ref())?))
}

/// Unplugs a model disk permanently, whether or not it is in use.
pub fn remove_disk(device: impl AsRef<Path>) -> Result<()> {
    write_setting(CONTROL, format_args!("remove {}", name_of(device.as_ref())?))
}

/// The reads that a block device has completed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct DiskStats {
    /// Read requests, after merging.
    pub reads: u64,
    /// Their size.
    pub read_bytes: u64,
}

impl DiskStats {
    /// The totals since boot for a disk, partition or array.
    pub fn of(device: impl AsRef<Path>) -> Result<Self> {
        let text = fs::read_to_string(format!("/sys/class/block/{}/stat", name_of(device.as_ref())?))?;
        let fields = text.split_whitespace().map(str::parse).collect::<Result<Vec<u64>, _>>()?;
        let [reads, _, read, ..] = fields[..] else {
            bail!("too few block statistics in {text:?}");
        };
        Ok(Self { reads, read_bytes: read * SECTOR })
    }

    /// What was added after `earlier`.
    pub fn since(&self, earlier: &Self) -> Self {
        Self { reads: self.reads - earlier.reads, read_bytes: self.read_bytes - earlier.read_bytes }
    }
}
