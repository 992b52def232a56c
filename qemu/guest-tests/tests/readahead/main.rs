//! The module's readahead, in a guest.

mod bytes;
mod cost;
mod hooks;
mod loading;
mod settings;
mod windows;

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use forerun_guest::{
    Disk, DiskStats, FileSystem, GIB, Profile, Vm, disks, drop_caches, set_queue, write_random,
};

const PAGE: u64 = 4096;

/// In virtual time, so that rates and lifetimes are the same on any host.
fn guest(profile: Profile) -> Vm {
    Vm::new().virtual_time().in_memory(["cat"]).disk(Disk::new(profile, GIB))
}

fn format(kind: FileSystem) -> Result<PathBuf> {
    // Later kernels give a rotational disk a larger default.
    set_queue(&disks()[0], "read_ahead_kb", 128)?;
    kind.make_and_mount(&disks()[0])
}

/// Writes a file of random bytes, and leaves none of it cached.
fn cold_file(folder: &Path, name: &str, bytes: u64) -> Result<PathBuf> {
    let path = folder.join(name);
    write_random(&path, bytes, 1)?;
    drop_caches()?;
    Ok(path)
}

/// Holes go through readahead and fill the cache like any data, and cost nothing to make.
fn sparse_file(folder: &Path, name: &str, bytes: u64) -> Result<File> {
    let path = folder.join(name);
    File::create(&path)?.set_len(bytes)?;
    Ok(File::open(path)?)
}

fn read(file: &File, offset: u64, bytes: u64) -> Result<()> {
    Ok(file.read_exact_at(&mut vec![0; bytes as usize], offset)?)
}

fn read_pages(file: &File, pages: impl IntoIterator<Item = u64>) -> Result<()> {
    pages.into_iter().try_for_each(|page| read(file, page * PAGE, PAGE))
}

/// The requests and the bytes that `work` has the disk read, prefetches that outlast it included.
fn traffic(work: impl FnOnce() -> Result<()>) -> Result<(u64, u64)> {
    let before = DiskStats::of(&disks()[0])?;
    work()?;
    std::thread::sleep(std::time::Duration::from_secs(1));
    let added = DiskStats::of(&disks()[0])?.since(&before);
    Ok((added.reads, added.read_bytes))
}
