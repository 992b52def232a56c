//! What the machine's disks have read, counting each request once.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
};

use forerun_control::rules::parse_device_number;
use forerun_recording::DeviceId;

const DISKS: &str = "/sys/block";
const SECTOR: u64 = 512;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Reads {
    pub(crate) requests: u64,
    pub(crate) bytes: u64,
}

impl Reads {
    pub(crate) fn of_each_disk() -> BTreeMap<PathBuf, Self> {
        Self::under(Path::new(DISKS))
    }

    pub(crate) fn since(before: &BTreeMap<PathBuf, Self>) -> Self {
        Self::of_each_disk().iter().fold(Self::default(), |sum, (disk, now)| {
            let before = before.get(disk).copied().unwrap_or_default();
            Self {
                requests: sum.requests + now.requests.saturating_sub(before.requests),
                bytes: sum.bytes + now.bytes.saturating_sub(before.bytes),
            }
        })
    }

    fn under(folder: &Path) -> BTreeMap<PathBuf, Self> {
        let disks = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
        disks
            .filter(|disk| is_counted(disk))
            .filter_map(|disk| Self::of(&disk).map(|reads| (disk, reads)))
            .collect()
    }

    fn of(disk: &Path) -> Option<Self> {
        let text = fs::read_to_string(disk.join("stat")).ok()?;
        let field = |at| text.split_whitespace().nth(at)?.parse::<u64>().ok();
        Some(Self { requests: field(0)?, bytes: field(2)? * SECTOR })
    }
}

/// Leaves out what passes its requests on to another disk, and swap in memory.
fn is_counted(disk: &Path) -> bool {
    let text = |file| fs::read_to_string(disk.join(file)).unwrap_or_default();
    let is_stacked = fs::read_dir(disk.join("slaves")).is_ok_and(|mut below| below.next().is_some());
    let is_one_of_several_paths = text("hidden").trim() == "1";
    let backing_file = fs::metadata(text("loop/backing_file").trim_end_matches('\n'));
    let loops_over_a_disk = backing_file.is_ok_and(|file| rustix::fs::major(file.dev()) != 0);
    let is_zram = disk.join("comp_algorithm").exists();
    !(is_stacked || is_one_of_several_paths || loops_over_a_disk || is_zram)
}

/// The whole disks at the bottom of a partition, an array or a mapper device. Any other device stands for itself.
pub(crate) fn disks_under(device: DeviceId) -> BTreeSet<DeviceId> {
    Some(bottom_of(Path::new(&format!("/sys/dev/block/{device}"))))
        .filter(|disks| !disks.is_empty())
        .unwrap_or([device].into())
}

fn bottom_of(folder: &Path) -> BTreeSet<DeviceId> {
    let disk = if folder.join("partition").exists() { folder.join("..") } else { folder.to_owned() };
    let below = fs::read_dir(disk.join("slaves")).into_iter().flatten().flatten();
    let below: BTreeSet<_> = below.flat_map(|entry| bottom_of(&entry.path())).collect();
    let own = || parse_device_number(fs::read_to_string(disk.join("dev")).ok()?.trim());
    if below.is_empty() { own().into_iter().collect() } else { below }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_array_of_partitions_rests_on_their_whole_disks() {
        let block = tempfile::tempdir().unwrap();
        let at = |path: &str| block.path().join(path);
        for (file, text) in [
            ("sda/dev", "8:0"),
            ("sda/sda2/partition", "2"),
            ("md0/dev", "9:0"),
            ("md0/slaves/sdb/dev", "8:16"),
        ] {
            fs::create_dir_all(at(file).parent().unwrap()).unwrap();
            fs::write(at(file), text).unwrap();
        }
        std::os::unix::fs::symlink(at("sda/sda2"), at("md0/slaves/sda2")).unwrap();
        assert_eq!(bottom_of(&at("md0")), [0, 16].map(|minor| DeviceId { major: 8, minor }).into());
    }

    #[test]
    fn an_array_is_counted_through_its_disks_alone() {
        let block = tempfile::tempdir().unwrap();
        for (disk, mark) in
            [("sda", "size"), ("md0", "slaves/sda"), ("nvme0c0n1", "hidden"), ("zram0", "comp_algorithm")]
        {
            let disk = block.path().join(disk);
            fs::create_dir_all(disk.join("slaves")).unwrap();
            fs::write(disk.join(mark), "1\n").unwrap();
            fs::write(disk.join("stat"), "  7  1  16  9  3  0  24\n").unwrap();
        }
        let only = (block.path().join("sda"), Reads { requests: 7, bytes: 8192 });
        assert_eq!(Reads::under(block.path()), [only].into());
    }
}
