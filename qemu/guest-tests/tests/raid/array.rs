//! Arrays to test on.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use forerun_guest::{Disk, Kernel, MIB, Profile, Vm, disks, sh};

pub const MD0: &str = "/dev/md0";

/// Several CPUs in real time, as races need. Emulated, the debug kernel spends most of four on their timer ticks.
pub fn guest(profile: Profile, count: usize) -> Vm {
    let cpus = if matches!(Kernel::from_environment(), Ok(Kernel::Debug)) { 2 } else { 4 };
    (0..count).fold(Vm::new().cpus(cpus), |vm, _| vm.disk(Disk::new(profile, 24 * MIB)))
}

pub fn load() -> Result<()> {
    sh("insmod \"$FORERUN_MODULE\"").map(drop)
}

/// Makes /dev/md0, full of zeroes, from the first `count` disks.
pub fn create(level: u32, count: usize, chunk_kb: u32) -> Result<()> {
    let members: Vec<_> = disks()[..count].iter().map(|disk| disk.display().to_string()).collect();
    let chunk = if level == 1 { String::new() } else { format!("--chunk {chunk_kb}") };
    let members = members.join(" ");
    sh(format!(
        "for disk in {members}; do busybox blkdiscard $disk; done
         mdadm --create {MD0} --run --assume-clean --level {level} {chunk} --raid-devices {count} {members}"
    ))
    .map(drop)
}

/// Makes /dev/md0 with 64 KiB strips, whose first halves are on a fast disk and whose second halves are on one
/// that takes two seconds.
pub fn create_lopsided() -> Result<()> {
    sh("cd /sys/kernel/config/nullb; mkdir slow; cd slow
        echo 24 > size; echo 1 > memory_backed; echo 1 > discard; echo 2 > irqmode
        echo 2000000000 > completion_nsec; echo 1 > power
        mdadm --build /dev/md1 --level 0 --chunk 32 --raid-devices 2 /dev/nvme0 /dev/slow
        mdadm --build /dev/md0 --level 0 --chunk 64 --raid-devices 1 --force /dev/md1")
    .map(drop)
}

pub fn stop() -> Result<()> {
    sh(format!("mdadm --stop {MD0}")).map(drop)
}

pub fn attach(options: &str) -> Result<()> {
    sh(format!("forerun raid attach {MD0} {options}")).map(drop)
}

pub fn file_of(name: &str) -> PathBuf {
    Path::new("/sys/kernel/forerun/raid/md0").join(name)
}

/// One of the numbers of /dev/md0.
pub fn number(name: &str) -> Result<u64> {
    Ok(fs::read_to_string(file_of(name)).with_context(|| format!("md0 has no {name}"))?.trim().parse()?)
}
