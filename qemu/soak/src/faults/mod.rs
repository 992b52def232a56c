//! The faults. Each leaves the scene as it found it.

mod disks;
mod files;
mod memory;
mod reading;

use std::thread::sleep;
use std::time::Duration;

use anyhow::Result;
use fastrand::Rng;

pub use self::memory::FAILSLAB;
use crate::scene::Scene;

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
