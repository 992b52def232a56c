//! Finds and reads the sysfs files of arrays.

use std::{
    fs, io,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
    str::FromStr,
};

use anyhow::{Context, Result, anyhow, ensure};
use rustix::io::Errno;

use crate::sysfs::{NOT_LOADED, NOT_ROOT};

pub(super) const ROOT: &str = "/sys/kernel/forerun/raid";

pub(super) fn value<T: FromStr>(directory: &Path, file: &str) -> Result<T> {
    let path = directory.join(file);
    let text = fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    let parsed = text.trim().parse().ok().filter(|_| !text.is_empty());
    parsed.with_context(|| format!("{} holds {text:?}", path.display()))
}

pub(super) fn name_of(directory: &Path) -> String {
    directory.file_name().unwrap_or_default().to_string_lossy().into_owned()
}

/// `MAJOR:MINOR`, and the directory in sysfs. A bare `md0` stands for `/dev/md0`.
pub(super) fn block_device(device: &Path) -> Result<(String, PathBuf)> {
    let metadata =
        fs::metadata(device).or_else(|error| fs::metadata(Path::new("/dev").join(device)).or(Err(error)))?;
    ensure!(metadata.file_type().is_block_device(), "it is not a block device");
    let number = format!("{}:{}", rustix::fs::major(metadata.rdev()), rustix::fs::minor(metadata.rdev()));
    let directory =
        fs::canonicalize(format!("/sys/dev/block/{number}")).context("the kernel has no such device")?;
    Ok((number, directory))
}

pub(super) fn attached_name(device: &Path) -> Result<String> {
    ensure!(Path::new(ROOT).exists(), NOT_LOADED);
    let name = kernel_name(device).ok().filter(|name| Path::new(ROOT).join(name).is_dir());
    name.with_context(|| {
        format!("{} is not attached: `forerun status` lists the arrays that are", device.display())
    })
}

pub(super) fn explain(error: io::Error) -> anyhow::Error {
    /// The kernel's own ENOTSUPP.
    const UNSUPPORTED: Errno = Errno::from_raw_os_error(524);
    anyhow!(match Errno::from_io_error(&error) {
        Some(Errno::NOENT) if !Path::new(ROOT).exists() => NOT_LOADED,
        Some(Errno::ACCESS | Errno::PERM) => NOT_ROOT,
        Some(Errno::NOMEM) => "there is no memory for the cache's tables: try a smaller --cache",
        Some(Errno::NOSPC) => "too many arrays are attached: detach one",
        Some(Errno::BUSY) => "a live patch or another module already redirects md's requests",
        Some(UNSUPPORTED) => "strip prefetching needs 4 KiB pages and a kernel without PREEMPT_RT",
        _ => return error.into(),
    })
}

/// Such as `md127`, whichever link `device` is.
pub(crate) fn kernel_name(device: &Path) -> Result<String> {
    block_device(device).map(|(_, directory)| name_of(&directory))
}
