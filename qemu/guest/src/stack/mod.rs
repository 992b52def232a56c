//! The storage stacks that servers have. They need one of Debian's kernels, and `scripts/setup --tests`.

mod nfs;
mod volumes;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use forerun_vm::{Vm, cache, find_program};

pub use self::nfs::NfsServer;
use crate::disks::name_of;
use crate::kernel::require_guest;
use crate::{FileSystem, inside, sh};

/// A file system with all that is below it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stack {
    /// Straight on a disk.
    Plain(FileSystem),
    /// Needs a disk of 128 MiB or more, as do the next two.
    Btrfs,
    /// With zstd.
    BtrfsCompressed,
    /// A read-only snapshot, named `snapshot`, beside its origin, named `origin`.
    BtrfsSnapshot,
    /// NFS 4.2 from the guest's own server, which has the files in memory. A guest can have only one, and it
    /// delays all traffic on the loopback interface.
    Nfs {
        /// What netem adds to each call.
        round_trip: Duration,
    },
    /// bindfs over ext4.
    Fuse,
    /// Compressed with LZ4, as the lower layer of an overlay.
    SquashfsOverlay,
    /// Likewise.
    ErofsOverlay,
    /// ext4 on a volume that spans two disks.
    LvmLinear,
    /// ext4 on a thin volume.
    LvmThin,
    /// ext4 on a RAID 5 volume of three disks.
    LvmRaid,
    /// ext4 on dm-crypt, with the cipher that LUKS uses.
    Crypt,
    /// ext4 on a thin volume on dm-crypt.
    ThinOnCrypt,
}

/// A stack that is ready to be read. It lasts as long as the guest.
#[derive(Clone, Debug)]
pub struct Mounted {
    /// What it is.
    pub stack: Stack,
    /// Where its files are.
    pub folder: PathBuf,
    /// The disks at its bottom.
    pub disks: Vec<PathBuf>,
    /// `major:minor` of the block device that holds its files, or of the superblock where that has none.
    pub device: String,
}

impl Stack {
    /// How many disks it takes.
    pub fn disks(self) -> usize {
        match self {
            Self::Nfs { .. } => 0,
            Self::LvmLinear => 2,
            Self::LvmRaid => 3,
            _ => 1,
        }
    }

    fn programs(self) -> &'static [&'static str] {
        match self {
            Self::Plain(_) => &[],
            Self::Btrfs | Self::BtrfsCompressed => &["mkfs.btrfs"],
            Self::BtrfsSnapshot => &["mkfs.btrfs", "btrfs"],
            Self::Nfs { .. } => &["tc"],
            Self::Fuse => &["bindfs"],
            Self::SquashfsOverlay => &["mksquashfs"],
            Self::ErofsOverlay => &["mkfs.erofs"],
            Self::LvmLinear | Self::LvmThin | Self::LvmRaid => &["lvm"],
            Self::Crypt => &["dmsetup"],
            Self::ThinOnCrypt => &["dmsetup", "lvm"],
        }
    }

    /// Adds to a guest the programs that [`Self::make`] runs, but no disks.
    pub fn equip(self, vm: Vm) -> Result<Vm> {
        if inside() {
            return Ok(vm);
        }
        self.programs().iter().try_fold(vm, |vm, name| Ok(vm.program(find_unpacked(name)?)))
    }

    /// Builds it on `disks` and mounts it. `fill` writes the files, in a directory that may not be the final
    /// one.
    pub fn make(self, disks: &[PathBuf], fill: impl FnOnce(&Path) -> Result<()>) -> Result<Mounted> {
        require_guest()?;
        ensure!(disks.len() == self.disks(), "{self:?} takes {} disks, not {}", self.disks(), disks.len());
        let made = self.mount(disks, fill).with_context(|| format!("cannot make {self:?}"));
        let (folder, device) = made?;
        rustix::fs::sync();
        Ok(Mounted { stack: self, folder, disks: disks.into(), device })
    }

    fn mount(self, disks: &[PathBuf], fill: impl FnOnce(&Path) -> Result<()>) -> Result<(PathBuf, String)> {
        let ext4 = |device: PathBuf| FileSystem::Ext4.make_and_mount(device);
        let top = match self {
            Self::Plain(kind) => kind.make_and_mount(&disks[0])?,
            Self::Btrfs => btrfs(&disks[0], "compress=no")?,
            Self::BtrfsCompressed => btrfs(&disks[0], "compress-force=zstd:1")?,
            Self::BtrfsSnapshot => return snapshot(&disks[0], fill),
            Self::Nfs { round_trip } => nfs::serve_and_mount(round_trip)?,
            Self::Fuse => bindfs(&ext4(disks[0].clone())?)?,
            Self::SquashfsOverlay => {
                let pack = "mksquashfs . $disk -comp lz4 -noappend -quiet -no-progress -mem 64M";
                return overlay(&disks[0], "squashfs", pack, fill);
            }
            Self::ErofsOverlay => return overlay(&disks[0], "erofs", "mkfs.erofs -zlz4 $disk .", fill),
            Self::LvmLinear => ext4(volumes::linear(disks)?)?,
            Self::LvmThin => ext4(volumes::thin(disks)?)?,
            Self::LvmRaid => ext4(volumes::raid(disks)?)?,
            Self::Crypt => ext4(volumes::crypt(&disks[0])?)?,
            Self::ThinOnCrypt => ext4(volumes::thin(&[volumes::crypt(&disks[0])?])?)?,
        };
        fill(&top)?;
        let device = superblock_of(&top)?;
        Ok((top, device))
    }
}

/// Finds a tool that `scripts/setup` has unpacked in the cache, because installing it would change the host.
fn find_unpacked(name: &str) -> Result<PathBuf> {
    let unpacked = ["usr/sbin", "usr/bin", "sbin", "bin"].map(|folder| cache().join("storage").join(folder));
    let found = unpacked.into_iter().map(|folder| folder.join(name)).find(|path| path.is_file());
    found.or_else(|| find_program(name).ok()).with_context(|| format!("no {name}: run scripts/setup --tests"))
}

/// `stat` would not do: btrfs gives each subvolume a number of its own.
fn superblock_of(mount_point: &Path) -> Result<String> {
    let mounts = fs::read_to_string("/proc/self/mountinfo")?;
    let number = mounts.lines().rev().find_map(|line| match line.split(' ').collect::<Vec<_>>()[..] {
        [_, _, number, _, folder, ..] if Path::new(folder) == mount_point => Some(number.to_owned()),
        _ => None,
    });
    number.with_context(|| format!("nothing is mounted on {}", mount_point.display()))
}

fn folder_for(disk: &Path) -> Result<PathBuf> {
    let folder = Path::new("/mnt").join(name_of(disk)?);
    fs::create_dir_all(&folder)?;
    Ok(folder)
}

fn btrfs(disk: &Path, options: &str) -> Result<PathBuf> {
    let folder = folder_for(disk)?;
    let (disk, on) = (disk.display(), folder.display());
    sh(format!("modprobe btrfs; mkfs.btrfs -q -f {disk}; busybox mount -t btrfs -o {options} {disk} {on}"))?;
    Ok(folder)
}

fn snapshot(disk: &Path, fill: impl FnOnce(&Path) -> Result<()>) -> Result<(PathBuf, String)> {
    let top = btrfs(disk, "compress=no")?;
    sh(format!("btrfs subvolume create {}/origin", top.display()))?;
    fill(&top.join("origin"))?;
    sh(format!("cd {}; btrfs subvolume snapshot -r origin snapshot", top.display()))?;
    Ok((top.join("snapshot"), superblock_of(&top)?))
}

fn bindfs(lower: &Path) -> Result<PathBuf> {
    let folder = lower.with_extension("fuse");
    fs::create_dir(&folder)?;
    sh(format!("modprobe fuse; bindfs {} {}", lower.display(), folder.display()))?;
    Ok(folder)
}

/// `pack` makes an image of the current directory on `$disk`.
fn overlay(
    disk: &Path,
    kind: &str,
    pack: &str,
    fill: impl FnOnce(&Path) -> Result<()>,
) -> Result<(PathBuf, String)> {
    let (folder, contents) = (folder_for(disk)?, tempfile::tempdir()?);
    fill(contents.path())?;
    let (disk, on, contents) = (disk.display(), folder.display(), contents.path().display());
    sh(format!(
        "disk={disk}; cd {contents}; {pack}
         cd {on}; mkdir lower upper work merged
         busybox mount -t {kind} -o ro $disk lower
         busybox mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay merged"
    ))?;
    Ok((folder.join("merged"), superblock_of(&folder.join("lower"))?))
}
