//! Disks that fail, or vanish.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};
use fastrand::Rng;
use forerun_guest::{
    Failing, FileSystem, MIB, Order, Way, evict, fail_disk, mount, unmount, verify, write_setting,
};

use super::reading::{Besides, pause, read_despite, read_during};
use crate::images::{NAME, SMALL_BYTES};
use crate::scene::{SPARE_DISK, Scene};

/// A failing disk gives errors but never wrong data, and reads succeed again once it recovers.
pub fn fail_reads(scene: &Scene, _: u64, random: &mut Rng) -> Result<()> {
    let (file, contents) = (File::open(&scene.spare_file)?, &scene.contents[..]);
    evict(&file)?;
    read_during(&file, contents, Besides::Nothing, || {
        for failing in [Failing::Reads, Failing::Nothing].repeat(3) {
            pause(random);
            fail_disk(SPARE_DISK, failing)?;
        }
        Ok(())
    })?;

    // The failure comes first, or the predictor might fetch the file again.
    fail_disk(SPARE_DISK, Failing::Reads)?;
    evict(&file)?;
    let errors = read_despite(&file, &contents[..MIB as usize / 4], Way::Read, Besides::Nothing, random)?;
    fail_disk(SPARE_DISK, Failing::Nothing)?;
    ensure!(errors > 0, "a failing disk gave no error");
    verify(&file, contents, Order::Forward, Way::Read, 65_536)
}

/// Removes a mounted disk during readahead. The next one has the same number, as a disk plugged in again would.
pub fn unplug(scene: &Scene, _: u64, random: &mut Rng) -> Result<()> {
    const TIMER: u64 = 2;
    let (device, controls) = ("/dev/fleeting", Path::new("/sys/kernel/config/nullb/fleeting"));
    fs::create_dir(controls)?;
    let size = SMALL_BYTES / MIB;
    let options = [("size", size), ("memory_backed", 1), ("irqmode", TIMER), ("completion_nsec", 20_000_000)];
    options.iter().try_for_each(|(name, value)| write_setting(controls.join(name), value))?;
    write_setting(controls.join("power"), 1)?;
    File::options().write(true).open(device)?.write_all(&scene.image.1)?;
    let folder = mount(device, FileSystem::Ext4)?;
    read_during(&File::open(folder.join(NAME))?, &scene.contents, Besides::Nothing, || {
        pause(random);
        write_setting(controls.join("power"), 0)
    })?;
    unmount(folder)?;
    Ok(fs::remove_dir(controls)?)
}
