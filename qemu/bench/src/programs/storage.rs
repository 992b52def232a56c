//! The storage under test. It is remounted for each cell, which empties its caches and no others.

use std::ffi::CStr;
use std::fs::{self, File};
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{fmt, thread};

use anyhow::{Context, Result};
use clap::ValueEnum;
use forerun_guest::{
    Disk, DiskStats, GIB, Kernel, MIB, NfsServer, Profile, Stack, Vm, disks, set_queue, unmount, wait_until,
    write_setting,
};
use rustix::fs::{Advice, fadvise, major, minor};
use rustix::mount::MountFlags;
use serde::{Deserialize, Serialize};
use walkdir::WalkDir;

use super::cache::DISK_BYTES;
use super::datasets::Dataset;
use super::side::Side;
use super::tools::Tools;

pub const KERNEL: Kernel = Kernel::Debian6_12;
pub const TOOLS: &str = "/mnt/tools";
pub const DATA: &str = "/mnt/data";
const EXPORT: &str = "/mnt/export";
const ROUND_TRIP: Duration = Duration::from_millis(2);
/// The window of a disk that is not under test: so large that one fault reads a whole library.
const WARMING_WINDOW: u64 = 32 * MIB;
/// Real time, for one guest.
const TIMEOUT: Duration = Duration::from_secs(3 * 3600);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Storage {
    /// ext4 on the model of a hard disk
    Hdd,
    /// ext4 on the model of a network volume
    Cloud,
    /// ext4 on the model of an NVMe drive
    Nvme,
    /// NFS 4.2 with a round trip of 2 ms, from a server that has the files cached
    Nfs,
    /// ext4 on the model of a SATA flash disk; only on request
    Ssd,
}

impl Storage {
    pub const USUAL: [Self; 4] = [Self::Hdd, Self::Cloud, Self::Nvme, Self::Nfs];

    pub fn vm(self, tools: &Path, data: &Path) -> Result<Vm> {
        let vm = Vm::new().kernel(KERNEL).virtual_time().in_memory(Tools::c_library()).timeout(TIMEOUT);
        let (vm, profile) = match self {
            Self::Nfs => {
                (Stack::Nfs { round_trip: ROUND_TRIP }.equip(vm.memory(4 * GIB))?, Some(Profile::Nvme))
            }
            _ => (vm.memory(2 * GIB), Profile::from_name(&self.to_string())),
        };
        let profile = profile.with_context(|| format!("there is no model of `{self}`"))?;
        let disk = |profile, image| Disk::new(profile, DISK_BYTES).image(image);
        Ok(vm.disk(disk(profile, data)).disk(disk(Profile::Nvme, tools)))
    }
}

impl fmt::Display for Storage {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.to_possible_value().unwrap_or_default().get_name())
    }
}

/// In the guest.
pub struct Volume {
    device: PathBuf,
    server: Option<NfsServer>,
    /// Read at the first mount, before any side changes it.
    default_kb: Option<u64>,
}

impl Volume {
    /// Also mounts the programs on [`TOOLS`].
    pub fn open(storage: Storage, datasets: impl IntoIterator<Item = Dataset>) -> Result<Self> {
        let [device, tools]: [PathBuf; 2] = disks().try_into().ok().context("the guest needs two disks")?;
        [TOOLS, DATA, EXPORT].iter().try_for_each(fs::create_dir)?;
        set_queue(&tools, "read_ahead_kb", WARMING_WINDOW >> 10)?;
        mount(&tools, TOOLS)?;
        // Debian's PostgreSQL looks for time zones there, wherever it is itself.
        symlink(Path::new(TOOLS).join("usr/share"), "/usr/share")?;
        let server = (storage == Storage::Nfs).then(|| serve(&device, datasets)).transpose()?;
        Ok(Self { device, server, default_kb: None })
    }

    /// Mounts it on [`DATA`] with the side's `read_ahead_kb`, which it returns.
    pub fn mount(&mut self, side: Side) -> Result<u64> {
        match &self.server {
            Some(server) => server.mount(DATA.as_ref())?,
            None => mount(&self.device, DATA)?,
        }
        let number = fs::metadata(DATA)?.dev();
        let number = format!("{}:{}", major(number), minor(number));
        let read = |file: &str| anyhow::Ok(fs::read_to_string(file)?.trim().parse::<u64>()?);
        let window = format!("/sys/class/bdi/{number}/read_ahead_kb");
        let default_kb = *self.default_kb.get_or_insert(read(&window)?);
        let kb = match side {
            Side::LaterDefault => 2 * read(&format!("/sys/dev/block/{number}/queue/max_sectors_kb"))?,
            _ => side.fixed_kb().unwrap_or(default_kb),
        };
        write_setting(window, kb)?;
        Ok(kb)
    }

    pub fn unmount(&self) -> Result<()> {
        // The files of a process that was killed are closed a moment later.
        wait_until("the disk under test was free", || Ok(unmount(DATA).is_ok()))
    }

    pub fn stats(&self) -> Result<DiskStats> {
        self.server.as_ref().map_or_else(|| DiskStats::of(&self.device), NfsServer::stats)
    }
}

/// Access times would make a cell depend on earlier ones, and ext4 would read its bitmaps in the background.
fn mount(device: &Path, folder: &str) -> Result<()> {
    const OPTIONS: &CStr = c"no_prefetch_block_bitmaps";
    rustix::mount::mount(device, folder, "ext4", MountFlags::NOATIME, OPTIONS)
        .with_context(|| format!("cannot mount {}", device.display()))
}

/// With every file cached, the server makes no use of readahead, so all that a side changes is the client.
fn serve(device: &Path, datasets: impl IntoIterator<Item = Dataset>) -> Result<NfsServer> {
    set_queue(device, "read_ahead_kb", WARMING_WINDOW >> 10)?;
    mount(device, EXPORT)?;
    for entry in datasets.into_iter().flat_map(|dataset| WalkDir::new(Path::new(EXPORT).join(dataset.name))) {
        let entry = entry?;
        let metadata = entry.metadata()?;
        if metadata.is_file() {
            let file = File::open(entry.path())?;
            // One call reads one window at most.
            let mut windows = (0..metadata.len()).step_by(WARMING_WINDOW as usize);
            windows.try_for_each(|offset| fadvise(&file, offset, None, Advice::WillNeed))?;
        }
    }
    let server = NfsServer::start(EXPORT.as_ref(), ROUND_TRIP)?;
    thread::sleep(2 * NfsServer::GRACE);
    Ok(server)
}
