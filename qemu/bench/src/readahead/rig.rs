//! The disks and file systems that workloads run on.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, fmt, fs};

use anyhow::{Context, Result};
use clap::ValueEnum;
use forerun_guest::{Disk, FileSystem, GIB, MIB, Profile, Vm, disks, mount, write_setting};
use rustix::mount::{MountFlags, mount_remount};
use serde::{Deserialize, Serialize};

use super::dataset::{DISK_BYTES, Files};

const TIMEOUT: Duration = Duration::from_secs(2 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
#[value(rename_all = "snake_case")]
pub enum Rig {
    /// ext4 on the model of a hard disk
    Hdd,
    /// ext4 on the model of a network volume
    Cloud,
    /// ext4 on the model of a flash disk
    Nvme,
    /// XFS on the model of a hard disk
    Xfs,
    /// ext4 on the kernel's null_blk: 8 ms a request of up to 1 MiB, one at a time
    NullBlk,
    /// ext4 on a virtio disk that QEMU throttles like a hard disk, in real time
    Virtio,
}

impl Rig {
    /// The disks that the targets apply to. The others are cross-checks.
    pub const MODELS: [Self; 3] = [Self::Hdd, Self::Cloud, Self::Nvme];

    /// The main workloads that it runs unless told otherwise; none means all.
    pub fn usual_workloads(self) -> Option<&'static [&'static str]> {
        match self {
            Self::Hdd | Self::Cloud | Self::Nvme => None,
            Self::Xfs => Some(&["streams", "backward", "mixed"]),
            Self::NullBlk => Some(&["streams", "mmap-warm", "backward"]),
            Self::Virtio => Some(&["streams", "backward"]),
        }
    }

    pub fn vm(self, image: &Path, programs: BTreeSet<String>) -> Vm {
        let vm = Vm::new().cpus(1).memory(GIB).in_memory(programs).timeout(TIMEOUT);
        let filled = |profile| Disk::new(profile, DISK_BYTES).image(image);
        match self {
            Self::Hdd => vm.virtual_time().disk(filled(Profile::Hdd)),
            Self::Cloud => vm.virtual_time().disk(filled(Profile::Cloud)),
            Self::Nvme => vm.virtual_time().disk(filled(Profile::Nvme)),
            Self::Xfs => vm.virtual_time().disk(Disk::new(Profile::Hdd, DISK_BYTES)),
            Self::NullBlk => vm.virtual_time().memory(GIB + DISK_BYTES),
            Self::Virtio => vm.disk(filled(Profile::Hdd).virtio()),
        }
    }

    /// In the guest: mounts the disk with these files on it, enters it, and returns its device.
    pub fn enter(self, needed: &BTreeSet<Files>) -> Result<PathBuf> {
        let device = if self == Self::NullBlk { null_blk()? } else { disks().pop().context("no disk")? };
        let folder = match self {
            Self::Xfs => filled(FileSystem::Xfs.make_and_mount(&device)?, needed)?,
            Self::NullBlk => filled(FileSystem::Ext4.make_and_mount(&device)?, needed)?,
            _ => mount(&device, FileSystem::Ext4)?,
        };
        // Writing access times would charge some cells for the seeks of others.
        mount_remount(&folder, MountFlags::RDONLY, "")?;
        env::set_current_dir(folder)?;
        Ok(device)
    }
}

fn filled(folder: PathBuf, needed: &BTreeSet<Files>) -> Result<PathBuf> {
    needed.iter().try_for_each(|files| files.write(&folder))?;
    Ok(folder)
}

fn null_blk() -> Result<PathBuf> {
    const TIMER: u64 = 2;
    let folder = Path::new("/sys/kernel/config/nullb/nullb0");
    fs::create_dir(folder)?;
    for (name, value) in [
        ("size", DISK_BYTES / MIB),
        ("memory_backed", 1),
        ("irqmode", TIMER),
        ("completion_nsec", 8_000_000),
        ("hw_queue_depth", 1),
        ("max_sectors", MIB / 512),
        ("power", 1),
    ] {
        write_setting(folder.join(name), value)?;
    }
    Ok("/dev/nullb0".into())
}

impl fmt::Display for Rig {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.to_possible_value().unwrap_or_default().get_name())
    }
}
