//! Finds the paths of files that the module knows only by device and inode.

use std::{
    collections::{BTreeMap, BTreeSet},
    ffi::OsStr,
    fs,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use forerun_kernel_info::DeviceId;
use walkdir::{DirEntryExt, WalkDir};

use crate::mountinfo;

/// A search through folders reads the disk that is being watched, so it is kept short.
const LONGEST_SEARCH: Duration = Duration::from_secs(1);

pub(crate) type FileNumber = (DeviceId, u64);

struct Search {
    missing: BTreeSet<FileNumber>,
    found: BTreeMap<FileNumber, PathBuf>,
}

/// Looks among the files that processes have open or mapped, and then briefly through each file system.
pub(crate) fn find(files: BTreeSet<FileNumber>) -> BTreeMap<FileNumber, PathBuf> {
    let mut search = Search { missing: files, found: BTreeMap::new() };
    let is_process = |entry: &fs::DirEntry| entry.file_name().as_bytes().iter().all(u8::is_ascii_digit);
    for process in fs::read_dir("/proc").into_iter().flatten().flatten().filter(is_process) {
        if search.missing.is_empty() {
            break;
        }
        search.among_open_files(&process.path());
        search.among_mappings(&process.path());
    }
    search.through_mounts();
    search.found
}

impl Search {
    fn note(&mut self, file: FileNumber, path: &Path) {
        if self.missing.remove(&file) {
            self.found.insert(file, path.to_owned());
        }
    }

    /// Asks /proc alone: `stat` would wait for a dead server, and on btrfs give a subvolume's number.
    fn among_open_files(&mut self, process: &Path) {
        for descriptor in fs::read_dir(process.join("fd")).into_iter().flatten().flatten() {
            let Some(path) = fs::read_link(descriptor.path()).ok().filter(|path| path.is_absolute()) else {
                continue;
            };
            let about =
                fs::read_to_string(process.join("fdinfo").join(descriptor.file_name())).unwrap_or_default();
            let field =
                |name| about.lines().find_map(|line| line.strip_prefix(name)?.trim().parse::<u64>().ok());
            let Some(&file) = self.missing.iter().find(|file| Some(file.1) == field("ino:")) else {
                continue;
            };
            let mounts = mountinfo::parse(&fs::read(process.join("mountinfo")).unwrap_or_default());
            match mounts.iter().find(|mount| Some(mount.id) == field("mnt_id:")) {
                // An overlay shows the inode number of the file below, but not its device.
                Some(mount) if mount.kind == "overlay" => self.note(file, &path),
                Some(mount) => self.note((mount.device, file.1), &path),
                None => {}
            }
        }
    }

    fn among_mappings(&mut self, process: &Path) {
        let maps = fs::read(process.join("maps")).unwrap_or_default();
        for (file, path) in maps.split(|&byte| byte == b'\n').filter_map(mapped_file) {
            self.note(file, path);
        }
    }

    fn through_mounts(&mut self) {
        let start = Instant::now();
        for mount in mountinfo::read() {
            let mut entries = WalkDir::new(&mount.point).same_file_system(true).into_iter();
            while self.missing.iter().any(|file| file.0 == mount.device)
                && start.elapsed() < LONGEST_SEARCH
                && let Some(entry) = entries.next()
            {
                if let Some(entry) = entry.ok().filter(|entry| entry.file_type().is_file()) {
                    self.note((mount.device, entry.ino()), entry.path());
                }
            }
        }
    }
}

/// From a line of `/proc/PID/maps`.
fn mapped_file(line: &[u8]) -> Option<(FileNumber, &Path)> {
    let mut fields = line.splitn(6, |&byte| byte == b' ');
    let (major, minor) = str::from_utf8(fields.nth(3)?).ok()?.split_once(':')?;
    let device =
        DeviceId { major: u32::from_str_radix(major, 16).ok()?, minor: u32::from_str_radix(minor, 16).ok()? };
    let inode = str::from_utf8(fields.next()?).ok()?.parse().ok()?;
    Some(((device, inode), Path::new(OsStr::from_bytes(fields.next()?.trim_ascii_start()))))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mapping_keeps_the_spaces_in_its_path() {
        let line = b"7f00-7f10 r--s 00000000 103:0a 12       /data/a b";
        assert_eq!(
            mapped_file(line),
            Some(((DeviceId { major: 259, minor: 10 }, 12), Path::new("/data/a b")))
        );
    }
}
