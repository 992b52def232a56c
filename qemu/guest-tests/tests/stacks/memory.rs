//! Readers that are short of memory, under the multi-generational LRU and under the classic one.

use std::fs::File;
use std::hint::black_box;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::process::Stdio;

use anyhow::{Result, ensure};
use forerun_guest::{
    Cgroup, FileSystem, KIB, MIB, Module, Mounted, Profile, Stack, cached_pages, drop_caches, test,
    write_setting,
};

use crate::checks::{Plausible, is_read_and_measured, read_across_unloads};
use crate::{CONTENTS, PAGE, Verdict, checkpoint, guest, make};

const FILM: &str = "film.mp4";
const FILM_BYTES: u64 = 16 * MIB;

#[test]
fn with_and_without_mglru() {
    let stacks = [Stack::Plain(FileSystem::Ext4), Stack::Plain(FileSystem::Xfs), Stack::Btrfs];
    test(guest(Profile::Hdd, &stacks), || {
        let (all, mut verdict) = (make(stacks)?, Verdict::default());
        all.iter().try_for_each(write_film)?;
        for (lru, switch) in [("MGLRU", "y"), ("the classic LRU", "n")] {
            write_setting("/sys/kernel/mm/lru_gen/enabled", switch)?;
            verdict.note((lru, "a tight cgroup"), is_read_under_reclaim(&all[0]));
            verdict.note((lru, "drop-behind"), drop_behind_spares_what_was_read_twice(&all[0]));
            verdict.note((lru, "a full cgroup"), no_stream_is_killed_beside_a_full_heap(&all));
        }
        verdict.give()
    });
}

/// With holes, so that its extents do not fit in an inode: the file system must then read a block of its own, and
/// charge it to the reader, in the middle of a window.
fn write_film(mounted: &Mounted) -> Result<()> {
    let file = File::create(mounted.folder.join(FILM))?;
    let part = &CONTENTS[..(MIB - PAGE) as usize];
    (0..FILM_BYTES).step_by(MIB as usize).try_for_each(|start| file.write_all_at(part, start))?;
    file.set_len(FILM_BYTES)?;
    checkpoint(mounted)
}

fn is_read_under_reclaim(mounted: &Mounted) -> Result<()> {
    let cgroup = Cgroup::with_memory("tight", 3 * MIB)?;
    cgroup.within(|| {
        // The disk seeks in 5 to 20 ms, or answers from its own cache, and transfers 143 MiB a second.
        is_read_and_measured(mounted, &Plausible { latency_us: 50..=20_000, mib_per_second: 70..=215 })?;
        read_across_unloads(&[mounted])
    })?;
    ensure!(cgroup.memory_stat("pgsteal")? > 0, "nothing was reclaimed");
    Ok(())
}

/// Just behind a stream, another reader takes one range once more and another twice more.
fn drop_behind_spares_what_was_read_twice(mounted: &Mounted) -> Result<()> {
    const STEP: u64 = 64 * KIB;
    let (twice, thrice) = (9 * MIB..9 * MIB + STEP, 10 * MIB..10 * MIB + STEP);
    let path = mounted.folder.join(FILM);
    let read = |file: &File, start: u64| file.read_exact_at(&mut [0; STEP as usize], start);
    drop_caches()?;
    let (module, stream) = (Module::load()?, File::open(&path)?);
    let cgroup = Cgroup::with_memory("viewer", 6 * MIB)?;
    cgroup.within(|| {
        for start in (0..FILM_BYTES).step_by(STEP as usize) {
            read(&stream, start)?;
            for _ in [&twice, &thrice, &thrice].iter().filter(|range| range.start == start) {
                read(&File::open(&path)?, start)?;
            }
        }
        Ok(())
    })?;

    let cached = cached_pages(&path)?;
    let cached_in = |range: &Range<u64>| {
        cached.iter().filter(|&&page| range.contains(&(page as u64 * PAGE))).count() as u64
    };
    let dropped = module.counter("pages_dropped_behind")?;
    ensure!(dropped * PAGE > FILM_BYTES / 4, "only {dropped} pages were dropped behind the reader");
    ensure!(cached_in(&(twice.end..thrice.start)) == 0, "pages that were read once are still cached");
    let kept = [cached_in(&twice), cached_in(&thrice)];
    ensure!(
        kept == [STEP / PAGE; 2],
        "of {} pages each, read twice and three times, {kept:?} stayed",
        STEP / PAGE
    );
    Ok(())
}

/// Which heap leaves too little for a window depends on the window, so several are tried.
fn no_stream_is_killed_beside_a_full_heap(stacks: &[Mounted]) -> Result<()> {
    let cgroup = Cgroup::with_memory("full", 64 * MIB)?;
    let survives = |mounted: &Mounted| {
        drop_caches()?;
        let (kills, mut dd) = (cgroup.memory_event("oom_kill")?, cgroup.command("dd")?);
        dd.arg(format!("if={FILM}")).args(["of=/dev/null", "bs=64K", "count=64"]);
        let has_finished = dd.current_dir(&mounted.folder).stderr(Stdio::null()).status()?.success();
        ensure!(has_finished || cgroup.memory_event("oom_kill")? > kills, "dd failed for another reason");
        Ok(has_finished)
    };
    // Within a few charge batches of the limit an OOM kill is partly random, under stock Linux too, so it
    // must repeat to count.
    let is_always = |mounted: &Mounted, outcome: bool| {
        (0..3).try_fold(true, |all, _| anyhow::Ok(all && survives(mounted)? == outcome))
    };
    let (mut heap, mut killed) = (Vec::new(), Vec::new());
    for spare in [8 * MIB, 4 * MIB, 3 * MIB, 2 * MIB, MIB, MIB / 2] {
        // The heap stays charged to the cgroup when this process leaves it, so only the reader can be killed.
        let more = (64 * MIB - spare) as usize - heap.iter().map(Vec::len).sum::<usize>();
        heap.push(cgroup.within(|| Ok(black_box(vec![1_u8; more])))?);
        ensure!(cgroup.memory_stat("anon")? > 55 * MIB, "the heap is not in the cgroup");
        ensure!(spare < 3 * MIB || survives(&stacks[0])?, "stock Linux kills the reader too");
        let module = Module::load()?;
        let suspects = stacks.iter().map(|mounted| Ok(is_always(mounted, false)?.then_some(mounted)));
        let suspects = suspects.collect::<Result<Vec<_>>>()?;
        drop(module);
        for mounted in suspects.into_iter().flatten() {
            if is_always(mounted, true)? {
                killed.push((mounted.stack, spare / KIB));
            }
        }
    }
    ensure!(killed.is_empty(), "killed, unlike under stock Linux, with these KiB to spare: {killed:?}");
    Ok(())
}
