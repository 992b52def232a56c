//! Lists a folder for a walk, and warms the attributes of what is in it.

use std::{
    ffi::{OsStr, OsString},
    fs::File,
    mem::MaybeUninit,
    os::unix::ffi::OsStrExt,
    path::PathBuf,
    sync::Arc,
};

use rustix::fs::{AtFlags, FileType, RawDir, StatxFlags, statx};

use super::Gate;
use crate::walk::Member;

/// A block of ext4's inode table, or less than one of XFS's clusters. One `stat` reads them all.
const INODES_A_BLOCK: u64 = 16;
/// How many names one thread stats before it looks for other work.
const STATS_A_TASK: usize = 8;
const QUIETLY: AtFlags = AtFlags::SYMLINK_NOFOLLOW.union(AtFlags::NO_AUTOMOUNT);

pub struct ListRequest {
    /// Comes back with the answer.
    pub tag: u64,
    pub path: PathBuf,
    /// A folder that is larger on the disk is left alone.
    pub most_bytes: u64,
    pub most_members: usize,
    /// How many members, from the first, to warm the attributes of.
    pub attributes: usize,
}

pub enum Listed {
    /// One that may not be read, or has too many, has none.
    Members {
        members: Vec<Member>,
        bytes_read: u64,
    },
    TooLarge {
        bytes: u64,
    },
}

pub struct Stats {
    folder: Arc<File>,
    names: Vec<OsString>,
}

impl Stats {
    pub fn run(self) {
        for name in self.names {
            // Only the reading of the inode matters.
            let _ = statx(&*self.folder, name, QUIETLY, StatxFlags::BASIC_STATS);
        }
    }
}

pub fn list(gate: &Gate, request: &ListRequest) -> (Listed, Vec<Stats>) {
    let nothing = || (Listed::Members { members: Vec::new(), bytes_read: 0 }, Vec::new());
    let sleeps_before = sleeps();
    let Some(found) = gate.find(&request.path).filter(|found| found.kind() == FileType::Directory) else {
        return nothing();
    };
    let bytes = found.stat.stx_size;
    if bytes > request.most_bytes {
        return (Listed::TooLarge { bytes }, Vec::new());
    }
    let Some(folder) = found.open() else { return nothing() };
    let Some(members) = members(gate, request, &folder) else { return nothing() };
    let bytes_read = if sleeps() > sleeps_before { bytes.max(1) } else { 0 };

    let mut wanted: Vec<_> = members.iter().take(request.attributes).collect();
    // Only a file system with a disk of its own is known to keep inodes together by number.
    if found.stat.stx_dev_major != 0 {
        wanted.sort_by_key(|member| member.inode);
        wanted.dedup_by_key(|member| member.inode / INODES_A_BLOCK);
    }
    let folder = Arc::new(folder);
    let names = |chunk: &[&Member]| chunk.iter().map(|member| member.name.clone()).collect();
    let stats = wanted
        .chunks(STATS_A_TASK)
        .map(|chunk| Stats { folder: folder.clone(), names: names(chunk) })
        .collect();
    (Listed::Members { members, bytes_read }, stats)
}

fn members(gate: &Gate, request: &ListRequest, folder: &File) -> Option<Vec<Member>> {
    let mut buffer = [MaybeUninit::uninit(); 16 << 10];
    let mut entries = RawDir::new(folder, &mut buffer);
    let mut members = Vec::new();
    while let Some(Ok(entry)) = entries.next() {
        let name = OsStr::from_bytes(entry.file_name().to_bytes());
        if name == "." || name == ".." || (gate.has_exclusions() && gate.excludes(&request.path.join(name))) {
            continue;
        }
        let kind = match entry.file_type() {
            FileType::Unknown => statx(folder, name, QUIETLY, StatxFlags::TYPE)
                .map_or(FileType::Unknown, |stat| FileType::from_raw_mode(stat.stx_mode.into())),
            kind => kind,
        };
        if matches!(kind, FileType::RegularFile | FileType::Directory) {
            members.push(Member {
                name: name.into(),
                inode: entry.ino(),
                is_folder: kind == FileType::Directory,
            });
        }
        if members.len() > request.most_members {
            return None;
        }
    }
    Some(members)
}

/// How often this thread has slept, for a disk or a server alike.
fn sleeps() -> libc::c_long {
    super::usage(libc::RUSAGE_THREAD).ru_nvcsw
}
