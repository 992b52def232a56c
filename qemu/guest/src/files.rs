//! Makes and mounts file systems.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Mutex;

use anyhow::{Context, Result};
use rustix::mount::{MountFlags, UnmountFlags};

use crate::kernel::require_guest;
use crate::{inside, run, target_dir};

/// Lazy initialisation would write to the disk in the background, in the middle of a measurement.
const EXT4_OPTIONS: [&str; 6] = ["-q", "-F", "-b", "4096", "-E", "lazy_itable_init=0,lazy_journal_init=1"];

/// A file system that the guest can make.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FileSystem {
    /// With 4 KiB blocks.
    Ext4,
    /// Has large folios, and needs a device of 300 MiB or more.
    Xfs,
}

impl FileSystem {
    /// Both.
    pub const ALL: [Self; 2] = [Self::Ext4, Self::Xfs];

    /// The kernel's name for it.
    pub fn name(self) -> &'static str {
        match self {
            Self::Ext4 => "ext4",
            Self::Xfs => "xfs",
        }
    }

    /// Formats a device and [`mount`]s it.
    pub fn make_and_mount(self, device: impl AsRef<Path>) -> Result<PathBuf> {
        require_guest()?;
        let options: &[&str] = match self {
            Self::Ext4 => &EXT4_OPTIONS,
            Self::Xfs => &["-q", "-f"],
        };
        run(Command::new(format!("mkfs.{}", self.name())).args(options).arg(device.as_ref()))?;
        mount(device, self)
    }
}

/// Mounts `/dev/NAME` on `/mnt/NAME`, and returns that directory.
pub fn mount(device: impl AsRef<Path>, kind: FileSystem) -> Result<PathBuf> {
    require_guest()?;
    let device = device.as_ref();
    let folder = Path::new("/mnt").join(device.file_name().context("a device has a name")?);
    fs::create_dir_all(&folder)?;
    rustix::mount::mount(device, &folder, kind.name(), MountFlags::empty(), None)
        .with_context(|| format!("cannot mount {} as {}", device.display(), kind.name()))?;
    Ok(folder)
}

/// Undoes [`mount`].
pub fn unmount(folder: impl AsRef<Path>) -> Result<()> {
    require_guest()?;
    let folder = folder.as_ref();
    rustix::mount::unmount(folder, UnmountFlags::empty())
        .with_context(|| format!("cannot unmount {}", folder.display()))
}

/// Makes an image for `Disk::image` from what `fill` puts in a directory: far quicker than writing in a
/// guest.
///
/// Each name is made once in a process. Inside a guest this only returns the path.
pub fn ext4_image(name: &str, bytes: u64, fill: impl FnOnce(&Path) -> Result<()>) -> Result<PathBuf> {
    static MADE: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    let images = target_dir().join("images");
    let image = images.join(format!("{name}.ext4"));
    let mut made = MADE.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
    if !inside() && !made.contains(&image) {
        fs::create_dir_all(&images)?;
        let work = tempfile::tempdir_in(&images)?;
        let (contents, fresh) = (work.path().join("contents"), work.path().join("image"));
        fs::create_dir(&contents)?;
        fill(&contents)?;
        File::create(&fresh)?.set_len(bytes)?;
        let mut mkfs = Command::new(forerun_vm::find_program("mkfs.ext4")?);
        run(mkfs.args(EXT4_OPTIONS).arg("-d").arg(contents).arg(&fresh))?;
        fs::rename(fresh, &image)?;
        made.push(image.clone());
    }
    Ok(image)
}
