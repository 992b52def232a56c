//! What the probes' keys stand for, in bounded memory.
//!
//! The probes name a file once an epoch. When the tables have grown, they are aged and a new epoch begins, so
//! whatever is still in use is named again before it could be forgotten.

mod cgroups;
mod generations;
mod mounts;

use std::{
    ffi::{OsStr, OsString},
    fs,
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
};

use anyhow::Result;
use forerun_events::{Name, Process, name_flag};
use forerun_recording::{DeviceId, FileId, FileInfo, ProcessInfo};

use self::{cgroups::Cgroups, generations::Generations, mounts::Mounts};
use crate::load::Probes;
pub use forerun_kernel_info::mountinfo::cgroup_root;

pub const ENTRIES_PER_EPOCH: usize = 32768;
/// Stands for the part of a path that could not be learnt.
const UNKNOWN_FOLDER: &str = ".../";

/// Device, inode and generation: unlike a key, it outlasts the inode's stay in memory.
type Identity = (u32, u64, u32);

pub struct KnownFile {
    pub id: FileId,
    pub info: FileInfo,
    /// The path is one through which it was opened.
    was_opened: bool,
    /// Set when `info` changes, for the caller to clear.
    pub is_news: bool,
}

#[derive(Default)]
pub struct Names {
    keys: Generations<u64, FileId>,
    identities: Generations<Identity, FileId>,
    files: Generations<FileId, KnownFile>,
    next_id: u32,
    processes: Generations<u32, ProcessInfo>,
    cgroup_paths: Generations<u64, Option<PathBuf>>,
    cgroups: Cgroups,
    mounts: Mounts,
}

impl Names {
    /// A file whose name found the ring full has an empty one, until its next event brings it.
    pub fn file(&mut self, key: u64) -> &mut KnownFile {
        let known = self.keys.get(key).copied().filter(|&id| self.files.get(id).is_some());
        let id = known.unwrap_or_else(|| {
            let id = FileId(self.next_id);
            self.next_id = self.next_id.wrapping_add(1);
            self.files
                .insert(id, KnownFile { id, info: FileInfo::default(), was_opened: false, is_news: true });
            *self.keys.insert(key, id)
        });
        self.files.get(id).expect("it was just found or inserted")
    }

    pub fn learn_file(&mut self, name: &Name, components: &[u8]) -> &mut KnownFile {
        let device = DeviceId::from_kernel(name.device);
        let info = FileInfo { path: self.path(name, components), device, inode: name.inode, size: name.size };
        let was_opened = name.flags & name_flag::WITHIN_FILE_SYSTEM == 0;
        let identity = (name.device, name.inode, name.generation);
        // Btrfs snapshots share an identity, but not a path.
        let is_same =
            |earlier: &mut KnownFile| !(was_opened && earlier.was_opened) || earlier.info.path == info.path;
        if self.keys.get(name.file).is_none()
            && let Some(&mut id) = self.identities.get(identity)
            && self.files.get(id).is_some_and(is_same)
        {
            self.keys.insert(name.file, id);
        }
        let id = self.file(name.file).id;
        self.identities.insert(identity, id);
        let file = self.file(name.file);
        if (was_opened || file.info.path.as_os_str().is_empty()) && file.info != info {
            (file.info, file.is_news) = (info, true);
        }
        file.was_opened |= was_opened;
        file
    }

    fn path(&mut self, name: &Name, components: &[u8]) -> PathBuf {
        let (device, file_type) = (DeviceId::from_kernel(name.device), name.mode & libc::S_IFMT);
        if components.is_empty() && file_type == libc::S_IFBLK {
            return device_name(device).map_or_else(PathBuf::new, |name| Path::new("/dev").join(name));
        }
        let full = match name.flags {
            0 => Some(joined("/", components)),
            name_flag::WITHIN_FILE_SYSTEM => self.mounts.locate(device, &joined("/", components)),
            _ if components.is_empty() => return PathBuf::new(),
            _ => None,
        };
        let path = full.unwrap_or_else(|| joined(UNKNOWN_FOLDER, components));
        if file_type == libc::S_IFDIR { path.join("") } else { path }
    }

    pub fn learn_process(&mut self, process: &Process) -> &ProcessInfo {
        let name = process.name.split(|&byte| byte == 0).next().unwrap_or_default();
        let cgroup = self.cgroup(process.cgroup).unwrap_or_default();
        self.processes.insert(process.pid, ProcessInfo { name: OsStr::from_bytes(name).into(), cgroup })
    }

    pub fn process(&mut self, pid: u32) -> Option<&ProcessInfo> {
        self.processes.get(pid).map(|process| &*process)
    }

    pub fn cgroup(&mut self, id: u64) -> Option<PathBuf> {
        match self.cgroup_paths.get(id) {
            Some(path) => path.clone(),
            None => self.cgroup_paths.insert(id, self.cgroups.path(id)).clone(),
        }
    }

    /// Call it only when the ring has just been drained.
    pub fn forget_beyond(&mut self, entries: usize, probes: &mut Probes) -> Result<()> {
        if self.keys.young().max(self.processes.young()).max(self.cgroup_paths.young()) >= entries {
            self.keys.age();
            self.identities.age();
            self.files.age();
            self.processes.age();
            self.cgroup_paths.age();
            probes.steer(|control| control.name_epoch += 1)?;
        }
        Ok(())
    }
}

/// `components` run from the file upwards, and each ends in a zero. `folder` ends in a slash.
fn joined(folder: &str, components: &[u8]) -> PathBuf {
    let mut path = Vec::with_capacity(folder.len() + components.len());
    path.extend_from_slice(folder.as_bytes());
    for component in components.rsplit(|&byte| byte == 0).filter(|component| !component.is_empty()) {
        if path.len() > folder.len() {
            path.push(b'/');
        }
        path.extend_from_slice(component);
    }
    OsString::from_vec(path).into()
}

/// `sda1`. A file system without a disk has none.
pub fn device_name(device: DeviceId) -> Option<String> {
    Some(fs::read_link(format!("/sys/dev/block/{device}")).ok()?.file_name()?.to_string_lossy().into_owned())
}

#[cfg(test)]
mod tests {
    use forerun_events::kind;

    use super::*;

    fn learn(names: &mut Names, file: u64, flags: u16, components: &[u8]) -> (u32, String) {
        let name = Name {
            kind: kind::NAME,
            flags,
            mode: libc::S_IFREG,
            device: u32::MAX,
            generation: 1,
            file,
            inode: 7,
            size: 0,
        };
        let known = names.learn_file(&name, components);
        (known.id.0, known.info.path.display().to_string())
    }

    #[test]
    fn a_file_keeps_its_number_and_its_best_name() {
        let (names, guess) = (&mut Names::default(), name_flag::WITHIN_FILE_SYSTEM);
        assert_eq!(learn(names, 1, guess, b"b\0a\0"), (0, ".../a/b".into()));
        assert_eq!(learn(names, 1, 0, b"b\0a\0mnt\0"), (0, "/mnt/a/b".into()));
        assert_eq!(
            learn(names, 2, guess | name_flag::INCOMPLETE, b""),
            (0, "/mnt/a/b".into()),
            "read in again"
        );
        assert_eq!(learn(names, 2, 0, b"c\0mnt\0"), (0, "/mnt/c".into()), "renamed");
        assert_eq!(learn(names, 3, 0, b"c\0snapshot\0"), (1, "/snapshot/c".into()));
    }
}
