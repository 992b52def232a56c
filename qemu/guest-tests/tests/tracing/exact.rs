//! Checks the probes' counts against known numbers and independent counters, on each kernel.

use std::{fs, path::PathBuf, time::Duration};

use anyhow::{Context, Result};
use forerun_guest::{
    Cgroup, DiskStats, FileSystem, Kernel, MIB, Mapping, cached_pages, disks, run, sh, test,
};
use forerun_recording::{AddCause, EvictCause, Kind};

use crate::{files::*, support::*};

const PRIME: u64 = 1009;
/// The pages of `part` that are read. The rest of its readahead is waste.
const PART: u64 = 101;

/// One file for each way of reading.
struct Files {
    disk: PathBuf,
    whole: PathBuf,
    part: PathBuf,
    mapped: PathBuf,
}

fn make_files() -> Result<Vec<Files>> {
    let make = |(system, disk): (FileSystem, PathBuf)| {
        let folder = mount_quietly(system, &disk)?;
        let file = |name| cold_file(folder.join(name), PRIME);
        Ok(Files { whole: file("whole")?, part: file("part")?, mapped: file("mapped")?, disk })
    };
    FileSystem::ALL.into_iter().zip(disks()).map(make).collect()
}

/// Returns how many pages of `part` were cached.
fn read_and_drop(files: &Files) -> Result<u64> {
    let before = DiskStats::of(&files.disk)?;
    read_pages(&files.whole, PRIME)?;
    fs::read(&files.whole)?;
    let mapping = Mapping::new(&fs::File::open(&files.mapped)?)?;
    (0..PRIME).for_each(|page| _ = mapping.touch(page * PAGE));
    drop(mapping);
    read_pages(&files.part, PART)?;
    std::thread::sleep(Duration::from_millis(500));
    let cached = cached_pages(&files.part)?.len() as u64;
    assert_eq!(DiskStats::of(&files.disk)?.since(&before).read_bytes, (2 * PRIME + cached) * PAGE);
    [&files.whole, &files.part, &files.mapped].into_iter().try_for_each(|file| evict_fully(file))?;
    Ok(cached)
}

fn check_counts(summary: &Summary, files: &Files, cached: u64) {
    for (file, pages) in [(&files.whole, PRIME), (&files.mapped, PRIME), (&files.part, cached)] {
        let row = summary.row(file);
        assert_eq!(counts(row, ["inserted", "evicted", "lifetime/pages", "idle/pages"]), [pages; 4], "{row}");
        let [misses, prefetched, used, wasted, lead, waited] =
            counts(row, ["misses", "prefetched", "used", "evicted_unused", "lead/pages", "waited_ns"]);
        assert!(misses > 0 && prefetched > 0 && waited > 0, "{row}");
        assert_eq!([misses + prefetched, used + wasted, lead], [pages, prefetched, used], "{row}");
        assert_eq!(wasted, if *file == files.part { cached - PART } else { 0 }, "{row}");
    }
    for (file, read) in [(&files.whole, 2 * PRIME), (&files.part, PART)] {
        assert_eq!(counts(summary.row(file), ["hits", "misses"]).iter().sum::<u64>(), read);
    }
}

fn check_events(recorded: &Recorded, files: &Files, cached: u64) {
    for (file, pages) in [(&files.whole, PRIME), (&files.mapped, PRIME), (&files.part, cached)] {
        let added =
            |kind: &Kind| matches!(kind, Kind::Add { cause: AddCause::Demand | AddCause::Readahead, .. });
        let dropped = |kind: &Kind| matches!(kind, Kind::Evict { cause: EvictCause::Invalidate, .. });
        let window = |kind: &Kind| matches!(kind, Kind::Window { .. });
        let found =
            [recorded.pages(file, added), recorded.pages(file, dropped), recorded.pages(file, window)];
        assert_eq!(found, [pages; 3], "{}", file.display());
    }
    assert_eq!(recorded.pages(&files.whole, |kind| matches!(kind, Kind::Read { .. })), 2 * PRIME);
    let used = recorded.of(&files.part).into_iter().map(|kind| match kind {
        Kind::Evict { used_pages, .. } => u64::from(used_pages.unwrap()),
        _ => 0,
    });
    assert_eq!(used.sum::<u64>(), PART);
}

/// `record` and `top` watch the same work at once. `meanwhile` runs when both are attached.
fn check(all: &[Files], meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
    let record = Tracing::of_this_process(&format!("record --overwrite -o {RECORDING}"))?;
    let top = Tracing::of_this_process("top --json")?;
    meanwhile()?;
    let cached = all.iter().map(read_and_drop).collect::<Result<Vec<_>>>()?;
    let (summary, recorded) = (top.summary()?, record.recorded()?);
    assert_eq!(summary.0["missing"].to_string(), "{}");
    // Linux 6.1 attaches to no function of more than six arguments.
    let is_6_1 = fs::read_to_string("/proc/sys/kernel/osrelease")?.starts_with("6.1.");
    let mut warnings = recorded.reader.warnings();
    warnings.retain(|warning| !(is_6_1 && warning.starts_with("missing from the recording: direct reads (")));
    assert_eq!(warnings, [""; 0]);
    for (files, cached) in all.iter().zip(cached) {
        assert!(cached > PART && cached < PRIME);
        check_counts(&summary, files, cached);
        check_events(&recorded, files, cached);
    }
    Ok(())
}

#[test]
fn a_prime_number_of_pages_with_and_without_the_module() {
    test(guest(2), || {
        let files = make_files()?;
        check(&files, || Ok(()))?;
        // The probes and the module hook the same functions, and either may come first.
        check(&files, || sh("forerun load").map(drop))?;
        check(&files, || Ok(()))?;
        assert_ne!(fs::read_to_string("/sys/kernel/forerun/counters/async_calls")?.trim(), "0");
        check(&files, || sh("forerun unload").map(drop))
    });
}

#[test]
fn a_prime_number_of_pages_on_debians_kernels() {
    for kernel in [Kernel::Debian6_1, Kernel::Debian6_12] {
        test(guest(2).kernel(kernel), || check(&make_files()?, || Ok(())));
    }
}

/// Reads a file in a loop at a steady rate, in a cgroup that holds a third of it.
fn thrash(cgroup: &Cgroup, file: &std::path::Path) -> Result<()> {
    let mut fio = cgroup.command("fio")?;
    let job = "--name=thrash --thread --rw=read --bs=128k --rate=16m --loops=3 --invalidate=0 --clocksource=clock_gettime";
    run(fio.args(job.split(' ')).arg("--filename").arg(file)).map(drop)
}

#[test]
fn reclaim_agrees_with_the_cgroup_and_lifetimes_with_the_module() {
    test(guest(1).in_memory(["fio"]).virtual_time(), || {
        let file = cold_file(mount_first_disk()?.join("data"), 64 * MIB / PAGE)?;
        let cgroup = Cgroup::with_memory("tight", 32 * MIB)?;
        // The module times the pages that it reads itself, and `auto` leaves a paced stream to stock Linux.
        sh("forerun load; forerun set readahead=rate")?;
        let top = Tracing::start(forerun("top --json --cgroup tight"))?;
        let record = Tracing::start(forerun(&format!("record -o {RECORDING} --cgroup tight")))?;
        thrash(&cgroup, &file)?;
        let status: serde_json::Value = serde_json::from_str(&sh("forerun status --json")?)?;
        let (summary, recorded) = (top.summary()?, record.recorded()?);

        let [inserted, evicted, reclaimed, lifetime_ns] =
            counts(summary.row(&file), ["inserted", "evicted", "reclaimed", "lifetime/mean_ns"]);
        assert!(reclaimed > 64 * MIB / PAGE);
        assert_eq!([evicted, inserted - evicted], [reclaimed, cached_pages(&file)?.len() as u64]);
        let by_reclaim = |kind: &Kind| matches!(kind, Kind::Evict { cause: EvictCause::Reclaim, .. });
        assert_eq!(recorded.pages(&file, by_reclaim), reclaimed);
        assert_eq!(recorded.reader.header().memory_limit_bytes, Some(32 * MIB));
        let refaults = counts(&summary.0, ["total/refaults"])[0];
        // The cgroup's statistics are gathered in batches.
        assert!(refaults > 0 && refaults.abs_diff(cgroup.memory_stat("workingset_refault_file")?) <= 128);

        let mut cgroups = status["cgroups"].as_array().context("no cgroups")?.iter();
        let tight =
            cgroups.find(|row| row["path"] == "/tight").context("the module has not seen the cgroup")?;
        let (module_ms, probes_ms) =
            (counts(tight, ["long_lifetime_ms"])[0] as f64, lifetime_ns as f64 / 1e6);
        println!("mean lifetime: {probes_ms:.0} ms by the probes, {module_ms:.0} ms by the module");
        assert!((module_ms / probes_ms - 1.0).abs() < 0.2);
        Ok(())
    });
}
