//! How much memory the page cache can have, and whether it is short.

use std::{
    collections::HashMap,
    fs,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use forerun_tracer::{cgroup_folder, cgroup_of};

const LOOK_EVERY: Duration = Duration::from_millis(200);
/// Memory is short when tasks stall on it for this share of the time, or when so little of it is left.
const STALLED_SHARE: f64 = 0.05;
const LEAST_AVAILABLE_SHARE: u64 = 20;
/// How long pressure is remembered after it was last seen.
const CALM_AFTER: Duration = Duration::from_secs(2);

/// Watches the machine, and some cgroups.
pub struct Memory {
    cgroups: Vec<PathBuf>,
    looked: Instant,
    /// The total in each pressure file at the last look.
    stalled_us: HashMap<PathBuf, u64>,
    available: u64,
    short_until: Instant,
}

impl Memory {
    /// For this process's cgroup, and perhaps one more.
    pub fn new(watched: Option<&Path>) -> Self {
        let watched = watched.and_then(|cgroup| cgroup_folder(cgroup).ok());
        Self::of(cgroup_of(std::process::id()).into_iter().chain(watched))
    }

    pub fn of(cgroups: impl IntoIterator<Item = PathBuf>) -> Self {
        let (cgroups, now) = (Vec::from_iter(cgroups), Instant::now());
        let mut memory =
            Self { cgroups, looked: now, stalled_us: HashMap::new(), available: 0, short_until: now };
        memory.look();
        memory
    }

    /// The bytes that are free or hold cached files, under the tightest limit.
    pub fn available(&mut self) -> u64 {
        if self.looked.elapsed() >= LOOK_EVERY {
            self.look();
        }
        self.available
    }

    /// [`Self::available`], or nothing under pressure.
    pub fn spare(&mut self) -> u64 {
        let available = self.available();
        if self.looked < self.short_until { 0 } else { available }
    }

    fn look(&mut self) {
        let machine = fs::read_to_string("/proc/meminfo").unwrap_or_default();
        let kibibytes = |key| field(&machine, key).unwrap_or(0) << 10;
        let mut limits = vec![(kibibytes("MemAvailable:"), kibibytes("MemTotal:"))];
        let ancestors = self.cgroups.iter().flat_map(|cgroup| cgroup.ancestors());
        limits.extend(ancestors.filter_map(cgroup_room));
        self.available = limits.iter().map(|&(available, _)| available).min().unwrap_or(0);

        let files = self.cgroups.iter().map(|cgroup| cgroup.join("memory.pressure"));
        let stalls = files.chain(["/proc/pressure/memory".into()]).filter_map(|file| {
            let total = stalled(&file)?;
            Some(total.saturating_sub(self.stalled_us.insert(file, total)?))
        });
        let stall = Duration::from_micros(stalls.max().unwrap_or(0));
        let is_short = stall > self.looked.elapsed().mul_f64(STALLED_SHARE)
            || limits.iter().any(|&(available, limit)| available < limit / LEAST_AVAILABLE_SHARE);
        self.looked = Instant::now();
        if is_short {
            self.short_until = self.looked + CALM_AFTER;
        }
    }
}

/// What a cgroup has left for cached files, and its limit, if it has one.
fn cgroup_room(folder: &Path) -> Option<(u64, u64)> {
    let number = |name| fs::read_to_string(folder.join(name)).ok()?.trim().parse::<u64>().ok();
    let limit = [number("memory.max"), number("memory.high")].into_iter().flatten().min()?;
    let stat = fs::read_to_string(folder.join("memory.stat")).ok()?;
    let reclaimable: u64 =
        ["active_file", "inactive_file", "slab_reclaimable"].iter().filter_map(|key| field(&stat, key)).sum();
    Some((limit.saturating_sub(number("memory.current")?.saturating_sub(reclaimable)), limit))
}

/// Microseconds in all for which some task has waited for memory.
fn stalled(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.lines().next()?.rsplit_once("total=")?.1.parse().ok()
}

fn field(text: &str, key: &str) -> Option<u64> {
    let mut lines = text.lines().map(str::split_whitespace);
    lines.find_map(|mut words| (words.next()? == key).then(|| words.next()?.parse().ok())?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cached_files_count_as_room_in_a_cgroup() {
        let folder = tempfile::tempdir().unwrap();
        let write = |name, text| fs::write(folder.path().join(name), text).unwrap();
        write("memory.max", "max\n");
        write("memory.current", "900\n");
        write("memory.stat", "anon 300\ninactive_file 500\nactive_file 100\n");
        assert_eq!(cgroup_room(folder.path()), None);
        write("memory.high", "1000\n");
        assert_eq!(cgroup_room(folder.path()), Some((700, 1000)));
    }

    #[test]
    fn old_stalls_elsewhere_do_not_hide_new_ones_in_a_cgroup() {
        let [calm, stalling] = [(); 2].map(|()| tempfile::tempdir().unwrap());
        let write = |cgroup: &Path, total_us: u64| {
            fs::write(cgroup.join("memory.pressure"), format!("some avg10=0.00 total={total_us}\n")).unwrap();
        };
        write(calm.path(), 1 << 50);
        write(stalling.path(), 0);
        let mut memory =
            Memory { cgroups: vec![calm.path().into(), stalling.path().into()], ..Memory::new(None) };
        memory.look();
        // This machine may be short itself.
        memory.short_until = memory.looked;
        write(stalling.path(), 60_000_000);
        memory.look();
        assert_eq!(memory.spare(), 0);
    }
}
