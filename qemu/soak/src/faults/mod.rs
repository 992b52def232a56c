//! The faults. Each leaves the scene as it found it.

mod disks;
mod files;
mod memory;

use std::fs::File;
use std::thread::{self, sleep};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use forerun_guest::{Order, Way};

use crate::background::{choose, piece};
use crate::scene::Scene;

pub const FAILSLAB: &str = "/sys/kernel/debug/failslab";

pub struct Fault {
    pub name: &'static str,
    /// Injects the fault. It gets the number of earlier calls, so that it can rotate through the file
    /// systems.
    pub cause: fn(&Scene, u64, &mut Rng) -> Result<()>,
    /// The fewest times in each round.
    pub least: u64,
    /// The fewest times in a run of full length.
    pub quota: u64,
    pub needs_debug: bool,
}

const fn fault(name: &'static str, least: u64, cause: fn(&Scene, u64, &mut Rng) -> Result<()>) -> Fault {
    Fault { name, cause, least, quota: 0, needs_debug: false }
}

pub static ALL: [Fault; 11] = [
    fault("squeeze", 1, memory::squeeze),
    fault("mutilate", 6, files::mutilate),
    Fault { quota: 2000, ..fault("cgroup", 10, memory::pass_through_a_cgroup) },
    fault("oom", 1, memory::kill_readers),
    fault("full-heap", 1, memory::read_beside_a_full_heap),
    Fault { needs_debug: true, ..fault("allocation", 2, memory::fail_allocations) },
    fault("disk-error", 1, disks::fail_reads),
    fault("unplug", 1, disks::unplug),
    fault("stress-ng", 1, files::stress),
    Fault { quota: 1000, ..fault("reload", 3, reload) },
    Fault { needs_debug: true, ..fault("failed-load", 1, memory::fail_a_load) },
];

fn reload(scene: &Scene, _: u64, random: &mut Rng) -> Result<()> {
    scene.unload()?;
    scene.load()?;
    sleep(Duration::from_millis(random.u64(..200)));
    Ok(())
}

fn in_turn<T>(items: &[T], turn: u64) -> &T {
    &items[turn as usize % items.len()]
}

/// What a read may return, besides an error and the right bytes.
#[derive(Clone, Copy, PartialEq)]
enum Besides {
    Nothing,
    Zeroes,
}

/// Reads a file while a fault is injected, and returns how many of the reads failed.
fn read_despite(file: &File, contents: &[u8], way: Way, besides: Besides, random: &mut Rng) -> Result<u64> {
    let (order, mut errors, mut began) = (choose(&Order::ALL, random), 0, false);
    let checked = way.read(file, order.pieces(contents.len(), piece(random)), |piece, bytes| {
        began = true;
        let Ok(bytes) = bytes else {
            errors += 1;
            return Ok(());
        };
        let expected = &contents[piece.clone()];
        let is_erased = || bytes.iter().zip(expected).all(|(&read, &written)| read == written || read == 0);
        ensure!(
            bytes == expected || (besides == Besides::Zeroes && is_erased()),
            "wrong bytes within {piece:?}"
        );
        Ok(())
    });
    match checked {
        // The mapping itself could not be made.
        Err(_) if !began => Ok(1),
        _ => checked.map(|()| errors).with_context(|| format!("{order:?} by {way:?}, of {file:?}")),
    }
}

/// Runs `disturb` while two threads [`read_despite`] it, and returns how many reads failed.
fn read_during(
    file: &File,
    contents: &[u8],
    besides: Besides,
    disturb: impl FnOnce() -> Result<()>,
) -> Result<u64> {
    thread::scope(|scope| {
        let read = |way| scope.spawn(move || read_despite(file, contents, way, besides, &mut Rng::new()));
        let readers = [Way::Read, Way::MapInKernel].map(read);
        disturb()?;
        readers.into_iter().map(|reader| reader.join().ok().context("a reader panicked")?).sum()
    })
}

/// Long enough for a reader to make progress, but seldom long enough for it to finish.
fn pause(random: &mut Rng) {
    sleep(Duration::from_millis(random.u64(..60)));
}
