//! Files that change under their readers.

use std::fs::{self, File};
use std::io::Write;

use anyhow::Result;
use fastrand::Rng;
use forerun_guest::{Cgroup, MIB, evict, run};
use rustix::fs::{FallocateFlags, fallocate};

use super::reading::{Besides, in_turn, pause, read_during};
use crate::scene::Scene;

/// Punches holes in a file, truncates it, lengthens it and deletes it, during readahead.
pub fn mutilate(scene: &Scene, turn: u64, random: &mut Rng) -> Result<()> {
    let (path, contents) = (in_turn(&scene.writable, turn).join("victim"), &scene.contents[..MIB as usize]);
    let mut writer = File::create(&path)?;
    writer.write_all(contents)?;
    writer.sync_data()?;
    evict(&writer)?;
    let mut injuries = ["punch", "punch", "truncate", "lengthen", "delete"];
    random.shuffle(&mut injuries);
    let injure = |injury| {
        pause(random);
        let (offset, punch) = (random.u64(..MIB), FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE);
        match injury {
            "punch" => fallocate(&writer, punch, offset, random.u64(1..MIB / 4))?,
            "truncate" => writer.set_len(offset)?,
            "lengthen" => writer.set_len(MIB)?,
            _ => fs::remove_file(&path)?,
        }
        evict(&writer)
    };
    let reader = File::open(&path)?;
    read_during(&reader, contents, Besides::Zeroes, || injuries.into_iter().try_for_each(injure)).map(drop)
}

/// stress-ng's file, mapping and memory stressors, with its own checks, short of memory.
pub fn stress(scene: &Scene, turn: u64, _: &mut Rng) -> Result<()> {
    let stressors = "--verify --timeout 5 --oomable \
        --hdd 1 --hdd-bytes 2M --hdd-opts wr-seq,rd-seq,fadv-dontneed --readahead 1 --readahead-bytes 1M \
        --mmap 1 --mmap-bytes 1M --mmap-file --vm 1 --vm-bytes 4M --temp-path";
    let cgroup = Cgroup::new("stress")?;
    cgroup.set("memory.high", 24 * MIB)?;
    run(cgroup.command("stress-ng")?.args(stressors.split_whitespace()).arg(in_turn(&scene.writable, turn)))?;
    super::memory::remove(cgroup)
}
