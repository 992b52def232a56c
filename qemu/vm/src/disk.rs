//! A guest's disks, and where their data lives.

use std::fs::{File, OpenOptions};
use std::path::PathBuf;
use std::process::Command;
use std::str::FromStr;

use anyhow::{Context, Result, bail, ensure};
use forerun_disk_profiles::Profile;
use forerun_text::{format_size, parse_size};

use crate::host::{output_of, path_of};

const GIB: u64 = 1 << 30;

/// A disk. In the guest it is `/dev/hdd0`, `/dev/hdd1`, `/dev/nvme0` and so on, counted by profile.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Disk {
    profile: Profile,
    bytes: u64,
    image: Option<PathBuf>,
    virtio: bool,
}

/// A disk as one guest has it.
pub(crate) struct Attached {
    pub name: String,
    pub profile: Profile,
    pub bytes: u64,
    pub bus: Bus,
    /// What it starts from. None is zeroes.
    pub contents: Option<File>,
}

pub(crate) enum Bus {
    /// The model driver keeps the data at this physical address, in memory that the guest's kernel does not use.
    Model {
        address: u64,
    },
    Virtio {
        device: String,
    },
}

impl Disk {
    /// A disk full of zeroes. Only what is written to it takes host memory.
    pub fn new(profile: Profile, bytes: u64) -> Self {
        Self { profile, bytes, image: None, virtio: false }
    }

    /// Starts the disk from a raw image, which is never changed.
    pub fn image(mut self, path: impl Into<PathBuf>) -> Self {
        self.image = Some(path.into());
        self
    }

    /// Uses a virtio disk that QEMU throttles to the profile's rates, in real time, in place of the model.
    pub fn virtio(mut self) -> Self {
        self.virtio = true;
        self
    }

    fn open_contents(&self, virtio: bool) -> Result<Option<File>> {
        let Some(image) = &self.image else {
            return virtio.then(|| self.extend(tempfile::tempfile()?)).transpose();
        };
        let length = image.metadata().with_context(|| format!("cannot read {}", image.display()))?.len();
        ensure!(length <= self.bytes, "{} is larger than its disk: {}", image.display(), format_size(length));
        // The model's mapping is private, yet QEMU opens the file for writing.
        if !virtio && length == self.bytes && OpenOptions::new().write(true).open(image).is_ok() {
            return Ok(Some(File::open(image)?));
        }
        let copy = tempfile::tempfile()?;
        output_of(Command::new("cp").args(["--sparse=always", "--"]).arg(image).arg(path_of(&copy)))?;
        self.extend(copy).map(Some)
    }

    fn extend(&self, file: File) -> Result<File> {
        file.set_len(self.bytes)?;
        Ok(file)
    }
}

/// The first address that QEMU allows for memory beyond the guest's RAM.
pub(crate) fn first_address(memory: u64) -> u64 {
    (4 * GIB + memory).next_multiple_of(GIB)
}

/// Names and places the disks.
pub(crate) fn attach(disks: &[Disk], memory: u64) -> Result<Vec<Attached>> {
    ensure!(disks.len() <= 16, "a guest can have 16 disks at most");
    let mut attached: Vec<Attached> = Vec::new();
    let (mut address, mut letters) = (first_address(memory), 'a'..='z');
    for disk in disks {
        let Disk { profile, bytes, virtio, .. } = *disk;
        ensure!(
            (1 << 20..=1 << 40).contains(&bytes) && bytes % 4096 == 0,
            "a disk's size must be a multiple of 4K from 1M to 1T, and {bytes} bytes is not"
        );
        let bus = if virtio {
            Bus::Virtio { device: format!("vd{}", letters.next().context("too many disks")?) }
        } else {
            let bus = Bus::Model { address };
            address += bytes.next_multiple_of(GIB);
            bus
        };
        let name = format!("{}{}", profile.name(), attached.iter().filter(|d| d.profile == profile).count());
        attached.push(Attached { name, profile, bytes, bus, contents: disk.open_contents(virtio)? });
    }
    Ok(attached)
}

impl FromStr for Disk {
    type Err = anyhow::Error;

    /// Reads `PROFILE:SIZE[:virtio][:image=FILE]`.
    fn from_str(text: &str) -> Result<Self> {
        let (text, image) = text.split_once(":image=").map_or((text, None), |(a, b)| (a, Some(b.into())));
        let (profile, size, virtio) = match text.split(':').collect::<Vec<_>>()[..] {
            [profile, size] => (profile, size, false),
            [profile, size, "virtio"] => (profile, size, true),
            _ => bail!("write a disk like hdd:4G, nvme:512M:virtio or cloud:1G:image=FILE"),
        };
        let profile = Profile::from_name(profile).with_context(|| {
            format!("`{profile}` is not a profile: choose {}", Profile::ALL.map(Profile::name).join(", "))
        })?;
        Ok(Self { profile, bytes: parse_size(size)?, image, virtio })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parsing() {
        assert_eq!("hdd:4G".parse::<Disk>().unwrap(), Disk::new(Profile::Hdd, 4 * GIB));
        let full = Disk::new(Profile::Nvme, GIB).virtio().image("a:b");
        assert_eq!("nvme:1G:virtio:image=a:b".parse::<Disk>().unwrap(), full);
        for text in ["", "hdd", "tape:1G", "hdd:big", "hdd:1G:fast"] {
            assert!(text.parse::<Disk>().is_err(), "{text}");
        }
    }

    #[test]
    fn disks_are_counted_by_profile() {
        let disks = [Profile::Hdd, Profile::Nvme, Profile::Hdd].map(|profile| Disk::new(profile, GIB));
        let names: Vec<_> = attach(&disks, GIB).unwrap().into_iter().map(|disk| disk.name).collect();
        assert_eq!(names, ["hdd0", "nvme0", "hdd1"]);
    }
}
