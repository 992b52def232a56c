//! The only way to a file. Others chose the paths, and may change what they lead to at any moment.
//!
//! A path is resolved once, within the program's root and through no symbolic link, to a handle that opens nothing.
//! Only if that handle is a regular file or a folder on the expected mount is the very same inode opened.

use std::{
    fs::File,
    os::fd::{AsRawFd, OwnedFd},
    path::{Component, Path, PathBuf},
    sync::Mutex,
};

use anyhow::{Context, Result};
use forerun_tracer::mountinfo;
use rustix::{
    fs::{
        AtFlags, FileType, Mode, OFlags, ResolveFlags, Statx, StatxAttributes, StatxFlags, open, openat,
        openat2, statx,
    },
    path::DecInt,
};

use super::{Exclusions, mounts::Mounts};

const NO_PROC: &str = "cannot read the table of mounts: is /proc mounted?";
const HANDLE: OFlags = OFlags::PATH.union(OFlags::CLOEXEC);

/// The files as one process sees them.
pub struct View {
    pub root: OwnedFd,
    /// The probes give paths from the top of the mount namespace, which is above the root of a chroot.
    pub root_path: PathBuf,
    /// Its `mountinfo`.
    pub mounts: File,
}

pub struct Gate {
    root: OwnedFd,
    root_path: PathBuf,
    mounts: Mutex<Mounts>,
    exclusions: Exclusions,
    descriptors: OwnedFd,
}

/// A regular file or a folder that has passed the gate.
pub struct Found<'a> {
    gate: &'a Gate,
    handle: OwnedFd,
    pub stat: Statx,
}

impl Gate {
    /// For this process's own view.
    pub fn new(exclusions: &[PathBuf]) -> Result<Self> {
        let (root, mounts) =
            (open("/", HANDLE, Mode::empty())?, File::open(mountinfo::PATH).context(NO_PROC)?);
        Self::within(View { root, root_path: "/".into(), mounts }, Exclusions::new(exclusions)?)
    }

    pub fn within(View { root, root_path, mounts }: View, exclusions: Exclusions) -> Result<Self> {
        let top = statx(&root, "", AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, StatxFlags::MNT_ID)?;
        let on_disk = (top.stx_dev_major != 0).then_some(top.stx_mnt_id);
        let descriptors = open("/proc/self/fd", HANDLE, Mode::empty()).context(NO_PROC)?;
        Ok(Self {
            root,
            root_path,
            mounts: Mounts::new(mounts, on_disk).context(NO_PROC)?.into(),
            exclusions,
            descriptors,
        })
    }

    pub fn has_exclusions(&self) -> bool {
        !self.exclusions.is_empty()
    }

    pub fn excludes(&self, path: &Path) -> bool {
        self.exclusions.cover(path)
    }

    /// The mount that holds a path, if the path may be touched. This does not touch it.
    pub fn mount_of(&self, path: &Path) -> Option<u64> {
        self.place(path).map(|(_, mount)| mount)
    }

    pub fn find(&self, path: &Path) -> Option<Found<'_>> {
        let (path, mount) = self.place(path)?;
        let rules = ResolveFlags::NO_SYMLINKS | ResolveFlags::IN_ROOT;
        let handle = openat2(&self.root, path, HANDLE | OFlags::NOFOLLOW, Mode::empty(), rules).ok()?;
        let wanted = StatxFlags::TYPE | StatxFlags::SIZE | StatxFlags::MNT_ID;
        let stat = statx(&handle, "", AtFlags::EMPTY_PATH | AtFlags::STATX_DONT_SYNC, wanted).ok()?;
        let found = Found { gate: self, handle, stat };
        let is_safe = stat.stx_mnt_id == mount
            && !stat.stx_attributes.contains(StatxAttributes::AUTOMOUNT)
            && matches!(found.kind(), FileType::RegularFile | FileType::Directory);
        is_safe.then_some(found)
    }

    /// The path from the root, and its mount.
    fn place(&self, path: &Path) -> Option<(PathBuf, u64)> {
        if self.excludes(path) {
            return None;
        }
        // This also drops the slash that ends a folder's path, which would follow a link and trigger an automount.
        let mut inside = PathBuf::with_capacity(path.as_os_str().len());
        inside.push("/");
        for part in path.strip_prefix(&self.root_path).ok()?.components() {
            let Component::Normal(name) = part else { return None };
            inside.push(name);
        }
        let mount = self.mounts.lock().ok()?.storage_of(&inside)?;
        Some((inside, mount))
    }
}

impl Found<'_> {
    pub fn kind(&self) -> FileType {
        FileType::from_raw_mode(self.stat.stx_mode.into())
    }

    /// Opens it for reading, with no change of access time, and without waiting for anyone's lease.
    pub fn open(&self) -> Option<File> {
        let flags = OFlags::RDONLY | OFlags::NOATIME | OFlags::NONBLOCK | OFlags::CLOEXEC;
        let name = DecInt::new(self.handle.as_raw_fd());
        openat(&self.gate.descriptors, name, flags, Mode::empty()).ok().map(File::from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn devices_and_pseudo_files_do_not_pass() {
        let gate = Gate::new(&[]).unwrap();
        for path in ["/dev/null", "/proc/version", "/proc/self/exe", "Cargo.toml", "", "/usr/../etc/passwd"] {
            assert!(gate.find(Path::new(path)).is_none(), "{path}");
        }
    }
}
