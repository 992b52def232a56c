//! Which mount a path lies on, learned without touching the path.

use std::{
    collections::HashMap,
    ffi::OsString,
    fs::{self, File},
    io::{self, Read, Seek},
    path::Path,
};

use forerun_tracer::mountinfo::{self, Mount};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

/// File systems that keep real files though they name no block device.
const WITHOUT_DEVICE: [&str; 10] =
    ["9p", "ceph", "cifs", "lustre", "nfs", "nfs4", "overlay", "smb3", "virtiofs", "zfs"];

pub struct Mounts {
    table: File,
    /// By mount point: the mount's id if it stores files.
    points: HashMap<OsString, Option<u64>>,
    root: Option<u64>,
}

impl Mounts {
    /// `table` is a process's `mountinfo`. That omits the mount in which a chroot lies, so `root` gives its id if it
    /// stores files.
    pub fn new(table: File, root: Option<u64>) -> io::Result<Self> {
        let mut mounts = Self { table, points: HashMap::new(), root };
        mounts.read()?;
        Ok(mounts)
    }

    /// The id of the mount that holds `path`, unless it is in memory, made up by the kernel, served by a user's
    /// process or not yet automounted.
    pub fn storage_of(&mut self, path: &Path) -> Option<u64> {
        let mut changed = [PollFd::new(&self.table, PollFlags::PRI)];
        if poll(&mut changed, Some(&Timespec::default())).is_ok_and(|ready| ready > 0) {
            self.read().ok()?;
        }
        *path.ancestors().find_map(|folder| self.points.get(folder.as_os_str())).unwrap_or(&self.root)
    }

    fn read(&mut self) -> io::Result<()> {
        let mut table = Vec::new();
        self.table.rewind()?;
        self.table.read_to_end(&mut table)?;
        self.points = parse(&table, &storing_kinds());
        Ok(())
    }
}

/// The kinds of file system that keep real files.
pub fn storing_kinds() -> Vec<String> {
    storing_among(&fs::read_to_string("/proc/filesystems").unwrap_or_default())
}

fn storing_among(file_systems: &str) -> Vec<String> {
    let on_devices =
        file_systems.lines().filter_map(|line| line.strip_prefix('\t')).filter(|&kind| kind != "fuseblk");
    on_devices.chain(WITHOUT_DEVICE).map(String::from).collect()
}

fn parse(table: &[u8], storing: &[String]) -> HashMap<OsString, Option<u64>> {
    let entry = |Mount { id, point, kind, .. }| (point.into(), storing.contains(&kind).then_some(id));
    mountinfo::parse(table).into_iter().map(entry).collect()
}

#[cfg(test)]
mod tests {
    use std::ffi::OsStr;

    use super::*;

    #[test]
    fn only_file_systems_that_store_files_count() {
        let table = b"20 1 8:1 / / rw shared:1 - ext4 /dev/sda1 rw\n\
            21 20 0:5 / /proc rw - proc proc rw\n\
            22 20 0:9 / /my\\040nas rw - nfs4 nas:/ rw\n\
            23 20 8:2 / /usb rw - fuseblk /dev/sdb rw\n\
            24 20 8:3 / /tmp rw - ext4 /dev/sdc rw\n\
            25 24 0:7 / /tmp rw - tmpfs tmpfs rw\n";
        let points = parse(table, &storing_among("nodev\tproc\nnodev\ttmpfs\n\text4\n\tfuseblk\n"));
        let found = ["/", "/proc", "/my nas", "/usb", "/tmp"].map(|point| points[OsStr::new(point)]);
        assert_eq!(found, [Some(20), None, Some(22), None, None]);
    }
}
