//! Where file systems are mounted.

use std::{
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use forerun_recording::DeviceId;

use crate::mountinfo::{self, Mount};

const FRESH_FOR: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Mounts {
    table: Vec<Mount>,
    read_at: Option<Instant>,
}

impl Mounts {
    /// The full path of a file, given that from the root of its file system.
    pub fn locate(&mut self, device: DeviceId, path: &Path) -> Option<PathBuf> {
        if self.read_at.is_none_or(|time| time.elapsed() > FRESH_FOR) {
            (self.table, self.read_at) = (mountinfo::read(), Some(Instant::now()));
        }
        locate(&self.table, device, path)
    }
}

fn locate(table: &[Mount], device: DeviceId, path: &Path) -> Option<PathBuf> {
    let mut mounts = table.iter().filter(|mount| mount.device == device);
    mounts.find_map(|mount| Some(mount.point.iter().chain(path.strip_prefix(&mount.root).ok()?).collect()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_goes_through_a_mount_that_shows_it() {
        let table = mountinfo::parse(
            b"20 1 8:1 /srv /a\\040b\\134 rw shared:1 - ext4 /dev/sda1 rw\n21 1 8:1 / /all rw - ext4 /dev/sda1 rw\n",
        );
        let find = |minor, path| locate(&table, DeviceId { major: 8, minor }, Path::new(path));
        assert_eq!(find(1, "/srv/x"), Some("/a b\\/x".into()));
        assert_eq!(find(1, "/srvx"), Some("/all/srvx".into()));
        assert_eq!(find(2, "/srv/x"), None);
    }
}
