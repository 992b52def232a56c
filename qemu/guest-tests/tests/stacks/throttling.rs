//! The I/O controller: `io.max`, `io.cost`, and the congestion that `io.cost` declares. The checks of
//! [`disks`] share its boot.

use std::fs;
use std::ops::Range;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use forerun_guest::{
    Cgroup, DiskStats, FileSystem, KIB, MIB, Module, Mounted, Order, Profile, Stack, Way, drop_caches, evict,
    test, verify, write_setting,
};

use crate::checks::{Plausible, cold, measure, read_across_unloads};
use crate::{BYTES, CONTENTS, PAGE, Verdict, checkpoint, data, disks, guest, make, read};

const LIMIT_MIB: u64 = 8;

#[test]
fn io_limits_and_unusual_disks() {
    let stacks = [Stack::Plain(FileSystem::Ext4); 3];
    test(guest(Profile::Cloud, &stacks), || {
        let [capped, costed, free] = &make(stacks)?;
        let (cgroup, limit, mut verdict) = (Cgroup::new("limited")?, LIMIT_MIB * MIB, Verdict::default());
        cgroup.set("io.max", format_args!("{} rbps={limit}", capped.device))?;
        set_cost_model(costed, limit, 3000)?;
        verdict.note("io.max", cgroup.within(|| is_read_within_the_limit(capped)));
        verdict.note("io.cost", cgroup.within(|| is_read_within_the_limit(costed)));
        verdict.note("across unloads", cgroup.within(|| read_across_unloads(&[capped, costed])));
        verdict.note("congestion", congestion_is_obeyed(costed, free));
        verdict.note("iostats=0", disks::is_measured_without_iostats(free));
        verdict.note("io_opt", disks::is_not_scaled_by_its_optimal_size());
        verdict.give()
    });
}

/// Has `io.cost` hold the disk to these rates, whatever it could do.
fn set_cost_model(mounted: &Mounted, bytes: u64, requests: u64) -> Result<()> {
    let device = &mounted.device;
    let model =
        format!("{device} ctrl=user model=linear rbps={bytes} rseqiops={requests} rrandiops={requests}");
    write_setting("/sys/fs/cgroup/io.cost.model", model)?;
    write_setting("/sys/fs/cgroup/io.cost.qos", format_args!("{device} enable=1 ctrl=user min=100 max=100"))
}

fn is_read_within_the_limit(mounted: &Mounted) -> Result<()> {
    // The reader sees something between the disk's own figures and the limit's.
    let plausible = Plausible { latency_us: 700..=20_000, mib_per_second: LIMIT_MIB / 2..=180 };
    plausible.admits(measure(&Module::load()?, mounted, false)?)?;

    let _module = Module::load()?;
    let took = cold(mounted, |file| {
        let start = Instant::now();
        verify(file, &CONTENTS, Order::Forward, Way::Read, 65_536).map(|()| start.elapsed())
    })?;
    // Both controllers allow a short burst after an idle period.
    let least = Duration::from_secs(1) * BYTES as u32 / (LIMIT_MIB * MIB) as u32 * 2 / 3;
    ensure!(took >= least, "the file was read in {took:?}, so prefetches escape the limit");
    Ok(())
}

/// A cgroup in debt to `io.cost` counts as congested on every disk, and the kernel then reads single pages for it.
fn congestion_is_obeyed(costed: &Mounted, free: &Mounted) -> Result<()> {
    const WARM_UP: u64 = MIB;
    const STEP: u64 = 16 * KIB;
    let folders: Vec<_> = (0..16).map(|number| costed.folder.join(number.to_string())).collect();
    folders.iter().try_for_each(fs::create_dir)?;
    checkpoint(costed)?;
    drop_caches()?;
    set_cost_model(costed, MIB, 1)?;
    write_setting("/sys/module/blk_cgroup/parameters/blkcg_debug_stats", 1)?;
    let (module, cgroup, file) = (Module::load()?, Cgroup::new("debtor")?, fs::File::open(data(free))?);
    module.set("readahead", "rate")?;
    let stream =
        |range: Range<u64>| range.step_by(STEP as usize).try_for_each(|at| read(&file, at..at + STEP));
    let figures = || {
        let calls = module.counter("sync_calls")? + module.counter("async_calls")?;
        anyhow::Ok([module.counter("windows")?, calls, DiskStats::of(&free.disks[0])?.read_bytes / PAGE])
    };
    cgroup.within(|| {
        // The stream has a large window by the time that the congestion begins.
        stream(0..WARM_UP)?;
        // Metadata is read without throttling and charged afterwards, which puts the cgroup in debt.
        folders.iter().try_for_each(|folder| fs::read_dir(folder).map(|entries| _ = entries.count()))?;
        evict(&file)?;
        let before = figures()?;
        stream(WARM_UP..WARM_UP + 16 * STEP)?;
        let (after, asked) = (figures()?, 16 * STEP / PAGE);
        let [windows, calls, pages] = [0, 1, 2].map(|index| after[index] - before[index]);
        let stat = fs::read_to_string(cgroup.path().join("io.stat"))?;
        ensure!(stat.contains("use_delay="), "the cgroup is not congested:\n{stat}");
        ensure!(calls > 0 && windows <= calls, "{windows} windows were asked for in {calls} calls");
        ensure!(pages <= asked, "{pages} pages were read for a congested reader of {asked}");
        Ok(())
    })
}
