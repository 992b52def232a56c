//! The file systems, the array and the module that the faults happen to.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use anyhow::{Context, Result};
use forerun_guest::{Disk, FileSystem, MIB, Module, Profile, Vm, mount, random_bytes, sh};

use crate::images::{self, BYTES, NAME, SEED, SMALL_BYTES};

const EXT4_DISK: &str = "/dev/cloud0";
const XFS_DISK: &str = "/dev/cloud1";
/// No background reader uses it, so it may fail.
pub const SPARE_DISK: &str = "/dev/hdd0";
const ARRAY: &str = "/dev/md0";

pub fn with_disks(vm: Vm, small_image: &Path) -> Vm {
    let disks = [
        Disk::new(Profile::Cloud, 256 * MIB),
        Disk::new(Profile::Cloud, 320 * MIB),
        Disk::new(Profile::Hdd, SMALL_BYTES).image(small_image),
    ];
    disks.into_iter().chain(vec![Disk::new(Profile::Nvme, 24 * MIB); 3]).fold(vm, Vm::disk)
}

pub struct Scene {
    /// One on each of ext4, XFS, ext4 on RAID 5, tmpfs, overlayfs and ext4 on a loop device.
    pub writable: Vec<PathBuf>,
    /// What each of those directories has under [`NAME`].
    pub contents: Vec<u8>,
    pub spare_file: PathBuf,
    /// The image of [`images::small`], which is also the file that is read over 9p.
    pub image: (PathBuf, Vec<u8>),
    module: Mutex<Option<Module>>,
}

impl Scene {
    pub fn set_up() -> Result<Self> {
        let ext4 = FileSystem::Ext4.make_and_mount(EXT4_DISK)?;
        let xfs = FileSystem::Xfs.make_and_mount(XFS_DISK)?;
        let contents = random_bytes(BYTES as usize, SEED);
        fs::create_dir(xfs.join("lower"))?;
        fs::write(xfs.join("lower").join(NAME), &contents)?;
        File::create(ext4.join("loop"))?.set_len(32 * MIB)?;
        let (on_ext4, on_xfs) = (ext4.display(), xfs.display());
        sh(format!(
            "mdadm --create {ARRAY} --run --assume-clean --level 5 --chunk 64 --raid-devices 3 /dev/nvme[012]
             busybox losetup /dev/loop0 {on_ext4}/loop
             cd {on_xfs}; mkdir upper work /mnt/overlay /mnt/tmpfs
             busybox mount -t overlay -o lowerdir=lower,upperdir=upper,workdir=work overlay /mnt/overlay"
        ))?;
        let (array, looped) =
            (FileSystem::Ext4.make_and_mount(ARRAY)?, FileSystem::Ext4.make_and_mount("/dev/loop0")?);
        let mut writable = vec![ext4, xfs, array, looped, "/mnt/tmpfs".into()];
        writable.iter().try_for_each(|folder| fs::write(folder.join(NAME), &contents))?;
        writable.push("/mnt/overlay".into());
        rustix::fs::sync();

        let image = images::small()?;
        let scene = Self {
            writable,
            contents,
            spare_file: mount(SPARE_DISK, FileSystem::Ext4)?.join(NAME),
            image: (image.clone(), fs::read(image)?),
            module: Mutex::new(None),
        };
        scene.load()?;
        Ok(scene)
    }

    /// The files that must always read right, with their contents.
    pub fn files(&self) -> Vec<(PathBuf, &[u8])> {
        let local = self.writable.iter().map(|folder| (folder.join(NAME), &self.contents[..]));
        local.chain([(self.image.0.clone(), &self.image.1[..])]).collect()
    }

    /// Loads the module and attaches the array.
    pub fn load(&self) -> Result<()> {
        let module = Module::load()?;
        module.set(
            "raid/attach",
            format_args!("{} policy=auto", fs::read_to_string("/sys/block/md0/dev")?.trim()),
        )?;
        *self.module.lock().ok().context("a fault panicked")? = Some(module);
        Ok(())
    }

    pub fn unload(&self) -> Result<()> {
        *self.module.lock().ok().context("a fault panicked")? = None;
        Ok(())
    }
}
