//! Memory that runs short, or runs out.

use std::fs::{self, File};
use std::hint::black_box;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::process::Stdio;
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Result, ensure};
use fastrand::Rng;
use forerun_guest::{Cgroup, KIB, MIB, Module, Order, Way, evict, verify, write_setting};

use super::reading::{Besides, in_turn, read_despite};
use crate::scene::Scene;

pub const FAILSLAB: &str = "/sys/kernel/debug/failslab";

const FAIL_PAGE_ALLOC: &str = "/sys/kernel/debug/fail_page_alloc";

/// Removes a cgroup once its last process has exited. Dropping it earlier would leak it.
pub fn remove(cgroup: Cgroup) -> Result<()> {
    while fs::read_to_string(cgroup.path().join("cgroup.events"))?.contains("populated 1") {
        sleep(Duration::from_millis(50));
    }
    Ok(fs::remove_dir(cgroup.path())?)
}

/// Puts every reader in a cgroup that cannot hold their files.
pub fn squeeze(scene: &Scene, turn: u64, _: &mut Rng) -> Result<()> {
    let cgroup = Cgroup::new("squeeze")?;
    // Unlike `memory.max`, it never kills.
    cgroup.set("memory.high", 4 * MIB)?;
    cgroup.within(|| {
        for (path, contents) in scene.files().into_iter().take(3) {
            let file = File::open(path)?;
            evict(&file)?;
            verify(&file, contents, *in_turn(&Order::ALL, turn), Way::Read, 65_536)?;
        }
        Ok(())
    })?;
    remove(cgroup)
}

/// Starts a stream in a new cgroup, and removes the cgroup while its reads are still in flight.
pub fn pass_through_a_cgroup(scene: &Scene, turn: u64, random: &mut Rng) -> Result<()> {
    let (cgroup, file) = (Cgroup::new(&format!("passing-{turn}"))?, File::open(&scene.spare_file)?);
    evict(&file)?;
    cgroup.within(|| {
        let (mut page, start) = ([0; 4096], random.usize(..256) * 4096);
        for offset in (start..).step_by(page.len()).take(3) {
            file.read_exact_at(&mut page, offset as u64)?;
            ensure!(scene.contents[offset..].starts_with(&page), "wrong bytes at {offset}");
        }
        Ok(())
    })?;
    // It fails if there is less than that to reclaim.
    let _ = cgroup.set("memory.reclaim", 8 * KIB);
    remove(cgroup)
}

/// Has the OOM killer end readers in the middle of their streams.
pub fn kill_readers(scene: &Scene, turn: u64, _: &mut Rng) -> Result<()> {
    let cgroup = Cgroup::with_memory("doomed", 6 * MIB)?;
    cgroup.set("memory.oom.group", 1)?;
    let script = r#"for file; do while :; do cat "$file"; done & done
        exec dd if=/dev/zero of=/dev/null bs=16M count=1"#;
    let files = scene.files();
    let mut command = cgroup.command("/bin/sh")?;
    command.args(["-c", script, "sh"]).arg(&scene.spare_file).arg(&in_turn(&files, turn).0);
    evict(&File::open(&scene.spare_file)?)?;
    command.stdout(Stdio::null()).stderr(Stdio::null()).status()?;
    let events = fs::read_to_string(cgroup.path().join("memory.events"))?;
    ensure!(!events.contains("oom_kill 0"), "nothing was killed:\n{events}");
    remove(cgroup)
}

/// Reads forwards and backwards beside a heap that leaves 0.5 to 8 MiB. A reader that survives under stock
/// Linux must not be OOM-killed.
pub fn read_beside_a_full_heap(scene: &Scene, turn: u64, random: &mut Rng) -> Result<()> {
    const HEAP: u64 = 8 * MIB;
    /// This close to the limit an OOM kill is partly random, so it must repeat to count.
    const TRIES: usize = 3;
    let (files, spare) = (scene.files(), (512 * KIB) << random.u32(0..=4));
    let (path, cgroup) = (&in_turn(&files, turn).0, Cgroup::with_memory("full", HEAP + spare)?);
    // It stays charged to the cgroup when this process leaves, so only the readers can be killed.
    let heap = cgroup.within(|| Ok(black_box(vec![1_u8; HEAP as usize])))?;
    let is_killed = || {
        evict(&File::open(path)?)?;
        let (kills, mut readers) = (cgroup.memory_event("oom_kill")?, cgroup.command("/bin/sh")?);
        readers.args(["-c", r#"tac "$0" | head -c 1000000; cat "$0""#]).arg(path);
        readers.stdout(Stdio::null()).stderr(Stdio::null()).status()?;
        anyhow::Ok(cgroup.memory_event("oom_kill")? > kills)
    };
    let is_always =
        |outcome: bool| (0..TRIES).try_fold(true, |all, _| anyhow::Ok(all && is_killed()? == outcome));
    if is_always(true)? {
        scene.unload()?;
        let is_spared = is_always(false);
        scene.load()?;
        ensure!(!is_spared?, "with {spare} bytes to spare a reader was killed, unlike under stock Linux");
    }
    drop(heap);
    remove(cgroup)
}

/// Fails `percent` of this thread's allocations, and no other thread's.
fn inject(percent: u32) -> Result<()> {
    let both = [("task-filter", "Y"), ("ignore-gfp-wait", "N"), ("verbose", "0"), ("times", "-1")];
    for folder in [FAILSLAB, FAIL_PAGE_ALLOC].map(Path::new) {
        both.iter().try_for_each(|(name, value)| write_setting(folder.join(name), value))?;
        write_setting(folder.join("probability"), percent)?;
    }
    write_setting(Path::new(FAIL_PAGE_ALLOC).join("ignore-gfp-highmem"), "N")?;
    write_setting(Path::new(FAIL_PAGE_ALLOC).join("min-order"), 0)
}

/// A read may fail when its allocations do, but must not return wrong data, then or afterwards.
pub fn fail_allocations(scene: &Scene, turn: u64, random: &mut Rng) -> Result<()> {
    let files = scene.files();
    let (path, contents) = in_turn(&files, turn);
    let file = File::open(path)?;
    inject(random.u32(1..20))?;
    let switch = File::options().write(true).open("/proc/thread-self/make-it-fail")?;
    for way in [Way::Read, Way::MapInKernel] {
        evict(&file)?;
        switch.write_all_at(b"1", 0)?;
        let result = read_despite(&file, contents, way, Besides::Nothing, random);
        switch.write_all_at(b"0", 0)?;
        result?;
    }
    inject(0)?;
    verify(&file, contents, Order::Forward, Way::Read, 65_536)
}

/// Fails one allocation of a load. The load then succeeds, or fails and leaves nothing behind.
pub fn fail_a_load(scene: &Scene, _: u64, random: &mut Rng) -> Result<()> {
    /// About as many as a load makes.
    const ALLOCATIONS: u32 = 1500;
    scene.unload()?;
    inject(0)?;
    let switch = File::options().write(true).open("/proc/thread-self/fail-nth")?;
    switch.write_all_at(random.u32(1..ALLOCATIONS).to_string().as_bytes(), 0)?;
    let loaded = Module::load();
    switch.write_all_at(b"0", 0)?;
    drop(loaded);
    ensure!(!Path::new(Module::FOLDER).exists(), "a failed load left its folder behind");
    scene.load()
}
