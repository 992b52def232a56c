//! How much more memory this process can take.
//!
//! A failed allocation is not the only way to run out. Past a cgroup's limit, or the machine's memory,
//! allocations succeed and the OOM killer ends the process later. So check before growing.

use std::{fs, path::Path};

use anyhow::{Result, anyhow};
use forerun_text::format_size;

/// Left for the reader, the streaming policies and the output.
const RESERVE: u64 = 16 << 20;
/// Allocations below this are not checked.
const SMALL: u64 = 1 << 20;

pub(crate) fn has_room(bytes: u64) -> bool {
    bytes < SMALL || bytes <= room()
}

pub(crate) fn ensure_room(bytes: u64) -> Result<()> {
    if has_room(bytes) { Ok(()) } else { Err(shortage(bytes)) }
}

pub(super) fn shortage(bytes: u64) -> anyhow::Error {
    anyhow!(
        "not enough memory: an offline policy holds the whole trace, and needs {} more where {} is \
         free: choose others with --policy, or give --limit or a larger --block-size",
        format_size(bytes),
        format_size(room())
    )
}

fn room() -> u64 {
    room_under(Path::new("/")).saturating_sub(RESERVE)
}

/// The lowest headroom of the machine, the rlimits and the cgroups. A limit that cannot be read is ignored.
fn room_under(root: &Path) -> u64 {
    let read = |path: &str| fs::read_to_string(root.join(path)).unwrap_or_default();
    let (machine, status, limits) =
        (read("proc/meminfo"), read("proc/self/status"), read("proc/self/limits"));
    let swap = number_after(&machine, "SwapFree:").unwrap_or(0);
    let free = number_after(&machine, "MemAvailable:").map(|kib| (kib + swap) << 10);
    let rlimits = [("Max address space", "VmSize:"), ("Max data size", "VmData:")].map(|(limit, used)| {
        Some(number_after(&limits, limit)?.saturating_sub(number_after(&status, used)? << 10))
    });
    let cgroups = read("proc/self/cgroup");
    let cgroups = cgroups.lines().filter_map(|line| cgroup_room(&root.join("sys/fs/cgroup"), line));
    free.into_iter().chain(rlimits.into_iter().flatten()).chain(cgroups).min().unwrap_or(u64::MAX)
}

/// For a line of `/proc/self/cgroup`, of either version. Cached files do not count as used, as they can be reclaimed.
fn cgroup_room(mount: &Path, line: &str) -> Option<u64> {
    let (controllers, path) = line.split_once(':')?.1.split_once(':')?;
    let (mount, limit, used) = match controllers {
        "" => (mount.to_owned(), "memory.max", ["anon ", "shmem "]),
        "memory" => (mount.join("memory"), "memory.limit_in_bytes", ["total_rss ", "total_shmem "]),
        _ => return None,
    };
    let room = |level: &Path| {
        let read = |name| fs::read_to_string(mount.join(level).join(name)).ok();
        let (limit, stat) = (read(limit)?.trim().parse::<u64>().ok()?, read("memory.stat")?);
        Some(limit.saturating_sub(used.iter().filter_map(|key| number_after(&stat, key)).sum()))
    };
    Path::new(path.trim_start_matches('/')).ancestors().filter_map(room).min()
}

fn number_after(text: &str, key: &str) -> Option<u64> {
    text.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tightest_limit_counts() {
        let root = tempfile::tempdir().unwrap();
        let room_with = |files: &[(&str, &str)]| {
            for (path, text) in files {
                let path = root.path().join(path);
                fs::create_dir_all(path.parent().unwrap()).unwrap();
                fs::write(path, text).unwrap();
            }
            room_under(root.path())
        };
        assert_eq!(room_with(&[]), u64::MAX);
        assert_eq!(room_with(&[("proc/meminfo", "MemAvailable:  90 kB\nSwapFree:  10 kB\n")]), 100 << 10);
        let limits =
            "Max data size  unlimited  unlimited  bytes\nMax address space  9024  unlimited  bytes\n";
        assert_eq!(room_with(&[("proc/self/limits", limits), ("proc/self/status", "VmSize:\t1 kB\n")]), 8000);
        let version_2 = [
            ("proc/self/cgroup", "4:memory:/docker/c\n0::/a/b\n"),
            ("sys/fs/cgroup/a/b/memory.max", "max\n"),
            ("sys/fs/cgroup/a/memory.max", "7000\n"),
            ("sys/fs/cgroup/a/memory.stat", "anon 900\nfile 5000\nshmem 100\n"),
        ];
        assert_eq!(room_with(&version_2), 6000);
        let version_1 = [
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "5000\n"),
            ("sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 1000\n"),
        ];
        assert_eq!(room_with(&version_1), 4000);
    }
}
