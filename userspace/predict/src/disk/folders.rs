//! Warms what programs wait for but the probes do not show: listing a folder, looking for a name that is
//! not there, and `stat` of files that are never opened.

use std::{
    ffi::OsStr,
    mem::MaybeUninit,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    sync::Mutex,
};

use rustc_hash::FxHashSet;
use rustix::fs::{AtFlags, FileType, RawDir, StatxFlags, statx};

use super::gate::{Found, Gate};

/// Of a larger folder, only the first entries are read.
const MAX_ENTRIES: usize = 1024;
/// File systems read inodes in clusters, so one `stat` warms at least this many neighbours.
const INODE_CLUSTER: u64 = 32;
const MAX_CLUSTERS: usize = 8;
const MAX_REMEMBERED: usize = 4096;

/// The folders warmed since the workers were last idle.
#[derive(Default)]
pub struct Folders(Mutex<FxHashSet<PathBuf>>);

impl Folders {
    /// Warms the folder of a file that was cold, and the one above, where related files tend to be.
    pub fn warm_around(&self, gate: &Gate, file: &Path) {
        for folder in file.ancestors().skip(1).take(2) {
            if self.is_new(folder)
                && let Some(found) = gate.find(folder)
            {
                warm(gate, folder, &found);
            }
        }
    }

    pub fn forget(&self) {
        self.0.lock().expect("no holder panics").clear();
    }

    fn is_new(&self, folder: &Path) -> bool {
        let mut warmed = self.0.lock().expect("no holder panics");
        if warmed.len() >= MAX_REMEMBERED {
            warmed.clear();
        }
        !warmed.contains(folder) && warmed.insert(folder.into())
    }
}

pub fn warm(gate: &Gate, path: &Path, found: &Found<'_>) {
    let Some(folder) = (found.kind() == FileType::Directory).then(|| found.open()).flatten() else { return };
    let mut buffer = [MaybeUninit::uninit(); 16 << 10];
    let mut entries = RawDir::new(&folder, &mut buffer);
    let mut clusters = Vec::new();
    for _ in 0..MAX_ENTRIES {
        let Some(Ok(entry)) = entries.next() else { break };
        let cluster = entry.ino() / INODE_CLUSTER;
        if entry.file_type() == FileType::RegularFile
            && clusters.len() < MAX_CLUSTERS
            && !clusters.contains(&cluster)
            && !gate.excludes(&path.join(OsStr::from_bytes(entry.file_name().to_bytes())))
        {
            clusters.push(cluster);
            let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::NO_AUTOMOUNT | AtFlags::STATX_DONT_SYNC;
            // Only the reading of the inode matters.
            let _ = statx(&folder, entry.file_name(), flags, StatxFlags::TYPE);
        }
    }
}
