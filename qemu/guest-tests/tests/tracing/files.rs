//! Guests, and files in them of which a known part is cached.

use std::{
    fs::File,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
};

use anyhow::Result;
use forerun_guest::{
    Disk, FileSystem, MIB, Profile, Vm, cached_pages, disks, evict, sh, wait_until, write_random,
};

pub const PAGE: u64 = 4096;

/// With the tools in memory, a guest does not wait for the host's files each time that caches are dropped.
pub fn guest(disks: usize) -> Vm {
    (0..disks).fold(Vm::new().in_memory(["sh"]), |vm, _| vm.disk(Disk::new(Profile::Nvme, 512 * MIB)))
}

pub fn mount_first_disk() -> Result<PathBuf> {
    mount_quietly(FileSystem::Ext4, &disks()[0])
}

/// Makes a file system with no background I/O. Otherwise ext4 reads its bitmaps at a random moment after the
/// mount, and access times are logged some seconds after a read, and both would show in a device's counts.
pub fn mount_quietly(system: FileSystem, disk: &Path) -> Result<PathBuf> {
    let folder = system.make_and_mount(disk)?;
    let idle = if system == FileSystem::Ext4 { ",noinit_itable" } else { "" };
    sh(format!("busybox mount -o remount,noatime{idle} {}", folder.display()))?;
    Ok(folder)
}

/// Makes a file of which nothing is cached.
pub fn cold_file(path: PathBuf, pages: u64) -> Result<PathBuf> {
    write_random(&path, pages * PAGE, pages)?;
    File::open(&path)?.sync_all()?;
    evict_fully(&path)?;
    Ok(path)
}

/// Pages that are still being read, or are in another CPU's batch, survive one attempt.
pub fn evict_fully(path: &Path) -> Result<()> {
    wait_until("the file is evicted", || {
        evict(&File::open(path)?)?;
        Ok(cached_pages(path)?.is_empty())
    })
}

/// Reads this many pages, one per call.
pub fn read_pages(path: &Path, pages: u64) -> Result<()> {
    let file = File::open(path)?;
    (0..pages).try_for_each(|page| Ok(file.read_exact_at(&mut [0; PAGE as usize], page * PAGE)?))
}
