//! The number by which the module knows the files of a device or a mount.

use std::{
    fs,
    os::unix::fs::{FileTypeExt, MetadataExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use forerun_kernel_info::DeviceId;

use crate::mountinfo;

/// Takes a block device (`md0` stands for `/dev/md0`), a mount point or `MAJOR:MINOR`.
pub(super) fn number(path: &Path) -> Result<DeviceId> {
    if let Some(number) = path.to_str().and_then(parse_number) {
        return Ok(number);
    }
    let path =
        path.canonicalize().or_else(|error| Path::new("/dev").join(path).canonicalize().or(Err(error)))?;
    let mounts = mountinfo::read();
    if let Some(number) = block_device(&path) {
        // btrfs gives its files a number of its own, and does not tell the module of the disks below.
        if let Some(mount) = mounts.iter().find(|mount| block_device(&mount.source) == Some(number)) {
            return Ok(mount.device);
        }
        if let Some(holder) =
            fs::read_dir(folder(number).join("holders")).into_iter().flatten().flatten().next()
        {
            bail!(
                "it is part of {}, and files are read through that: name it instead",
                holder.file_name().display()
            );
        }
        return Ok(number);
    }
    // Any other folder is refused: with its file system not yet mounted, the rule would land on the parent's.
    let mount = mounts.iter().rfind(|mount| mount.point == path);
    let mount = mount.context("it is neither a block device nor a mount point")?;
    let has_no_files = ["overlay", "tmpfs", "autofs"].contains(&&*mount.kind);
    ensure!(
        !has_no_files,
        "{} reads from no device of its own: name the one that holds the files",
        mount.kind
    );
    Ok(mount.device)
}

/// Reads `MAJOR:MINOR`.
pub fn parse_number(text: &str) -> Option<DeviceId> {
    let (major, minor) = text.split_once(':')?;
    Some(DeviceId { major: major.parse().ok()?, minor: minor.parse().ok()? })
}

/// A mount's source may be anything, such as a server's name, so only those under `/dev` are looked at.
fn block_device(path: &Path) -> Option<DeviceId> {
    let metadata = fs::metadata(Some(path).filter(|path| path.starts_with("/dev"))?).ok()?;
    let (major, minor) = (rustix::fs::major(metadata.rdev()), rustix::fs::minor(metadata.rdev()));
    metadata.file_type().is_block_device().then_some(DeviceId { major, minor })
}

fn folder(number: DeviceId) -> PathBuf {
    format!("/sys/dev/block/{number}").into()
}

/// Such as `sda1`.
pub(crate) fn block_name(number: DeviceId) -> Option<PathBuf> {
    Some(fs::read_link(folder(number)).ok()?.file_name()?.into())
}

/// That, or where it is mounted if it is no block device.
pub(super) fn name(number: DeviceId) -> Option<PathBuf> {
    let mounted = || mountinfo::read().into_iter().find(|mount| mount.device == number);
    block_name(number).or_else(|| mounted().map(|mount| mount.point))
}
