//! What must hold on every stack.

use std::fs::File;
use std::ops::RangeInclusive;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;

use anyhow::{Context, Result, ensure};
use forerun_guest::{
    DiskStats, KIB, Module, Mounted, Order, Stack, Way, drop_caches, evict, verify, wait_until,
};

use crate::{BYTES, CONTENTS, PAGE, Verdict, data, read};

const PASSES: [(Order, Way); 4] = [
    (Order::Forward, Way::Read),
    (Order::Backward, Way::Read),
    (Order::Forward, Way::Map),
    (Order::Backward, Way::Map),
];
/// Not a multiple of a page.
const PIECE: usize = 20_000;

/// A device's row in the module's table.
#[derive(Clone, Copy, Debug)]
pub struct Cost {
    pub latency_us: u64,
    pub mib_per_second: u64,
}

impl Cost {
    fn measured(module: &Module, device: &str) -> Result<Self> {
        let rows = module.rows("devices")?;
        let row = rows.iter().find(|row| row["device"] == device && row["cost"] == "measured");
        let row = row.with_context(|| format!("{device} is not measured: {rows:?}"))?;
        let mib_per_second = row["bandwidth_kib"].parse::<u64>()? / KIB;
        Ok(Self { latency_us: row["latency_us"].parse()?, mib_per_second })
    }
}

/// The range of figures that is plausible for a stack.
#[derive(Clone, Debug)]
pub struct Plausible {
    pub latency_us: RangeInclusive<u64>,
    pub mib_per_second: RangeInclusive<u64>,
}

impl Plausible {
    /// A `cloud` disk answers in 1 ms, give or take a quarter, and transfers 119 MiB a second. Layers above it may add a read of their own.
    pub const CLOUD: Self = Self { latency_us: 700..=3000, mib_per_second: 60..=180 };
    /// On that disk, compression gives up to four times the rate, less the time to decompress.
    pub const COMPRESSED: Self = Self { mib_per_second: 30..=720, ..Self::CLOUD };

    pub fn admits(&self, cost: Cost) -> Result<()> {
        let is_within =
            self.latency_us.contains(&cost.latency_us) && self.mib_per_second.contains(&cost.mib_per_second);
        ensure!(is_within, "{cost:?} is not {self:?}");
        Ok(())
    }
}

/// Runs `work` on the stack's file, with nothing cached in any layer.
pub fn cold<T>(mounted: &Mounted, work: impl FnOnce(&File) -> Result<T>) -> Result<T> {
    drop_caches()?;
    work(&File::open(data(mounted))?)
}

/// Verifies every byte in each direction and way, and fails unless the module read ahead where it should.
fn read_in_every_way(module: &Module, mounted: &Mounted, can_gain: bool) -> Result<()> {
    // squashfs fills a whole block of 32 pages for any page of it. So the module has to ask for few, and a backward
    // reader's misses are neither adjacent nor evenly spaced.
    let fills_blocks = matches!(mounted.stack, Stack::SquashfsOverlay);
    let one_in = if fills_blocks { 16 } else { 4 };
    // `auto` leaves forward readers to stock Linux wherever that keeps up, so `rate` reads for them too.
    let passes = PASSES.map(|(order, way)| {
        (
            "auto",
            order,
            way,
            matches!((order, way), (Order::Backward, Way::Read)) && can_gain && !fills_blocks,
        )
    });
    for (policy, order, way, is_prefetched) in
        [Way::Read, Way::Map].into_iter().map(|way| ("rate", Order::Forward, way, true)).chain(passes)
    {
        module.set("readahead", policy)?;
        let before = module.counter("pages_prefetched")?;
        cold(mounted, |file| verify(file, &CONTENTS, order, way, PIECE))?;
        let (ahead, pages) = (module.counter("pages_prefetched")? - before, BYTES / PAGE);
        ensure!(
            !is_prefetched || ahead >= pages / one_in,
            "{order:?} by {way:?}: only {ahead} of {pages} pages were prefetched"
        );
    }
    Ok(())
}

/// Reads enough for a freshly loaded module to measure the stack: large windows, then single pages. Without
/// `can_gain`, as under a bandwidth limit, `auto` need not prefetch.
pub fn measure(module: &Module, mounted: &Mounted, can_gain: bool) -> Result<Cost> {
    read_in_every_way(module, mounted, can_gain)?;
    cold(mounted, |file| {
        let mut starts: Vec<_> = (0..BYTES).step_by(128 * KIB as usize).collect();
        fastrand::Rng::with_seed(1).shuffle(&mut starts);
        starts.into_iter().try_for_each(|start| read(file, start..start + PAGE))
    })?;
    let cost = Cost::measured(module, &mounted.device)?;
    println!("{:?}: {cost:?}", mounted.stack);
    Ok(cost)
}

pub fn is_read_and_measured(mounted: &Mounted, plausible: &Plausible) -> Result<()> {
    plausible.admits(measure(&Module::load()?, mounted, true)?)
}

/// Unloads the module, several times, while it is prefetching for a reader on each of the stacks.
pub fn read_across_unloads(stacks: &[&Mounted]) -> Result<()> {
    const UNLOADS: usize = 3;
    let stop = &AtomicBool::new(false);
    let keep_reading = |mounted: &Mounted| {
        let file = File::open(data(mounted))?;
        for &(order, way) in PASSES.iter().cycle().take_while(|_| !stop.load(Relaxed)) {
            evict(&file)?;
            verify(&file, &CONTENTS, order, way, PIECE)?;
        }
        anyhow::Ok(())
    };
    drop_caches()?;
    thread::scope(|scope| {
        let readers: Vec<_> =
            stacks.iter().map(|&mounted| scope.spawn(move || keep_reading(mounted))).collect();
        let cycled = (0..UNLOADS).try_for_each(|_| {
            let module = Module::load()?;
            wait_until("it follows a stream on each stack", || {
                let streams = module.rows("streams")?;
                let has_one = |mounted: &&Mounted| streams.iter().any(|row| row["device"] == mounted.device);
                Ok(stacks.iter().all(has_one) || readers.iter().any(|reader| reader.is_finished()))
            })
        });
        stop.store(true, Relaxed);
        readers.into_iter().try_for_each(|reader| reader.join().ok().context("a reader panicked")?)?;
        cycled
    })
}

/// All of the above.
pub fn check(stacks: &[(&Mounted, Plausible)]) -> Verdict {
    let mut verdict = Verdict::default();
    for (mounted, plausible) in stacks {
        verdict.note(mounted.stack, is_read_and_measured(mounted, plausible));
    }
    let stacks: Vec<_> = stacks.iter().map(|&(mounted, _)| mounted).collect();
    verdict.note("across unloads", read_across_unloads(&stacks));
    verdict
}

/// Checks that the file really is compressed on the disk.
pub fn is_compressed(mounted: &Mounted) -> Result<()> {
    let before = DiskStats::of(&mounted.disks[0])?;
    cold(mounted, |file| read(file, 0..BYTES))?;
    let bytes = DiskStats::of(&mounted.disks[0])?.since(&before).read_bytes;
    ensure!((1..BYTES / 2).contains(&bytes), "the file took {bytes} bytes from the disk");
    Ok(())
}
