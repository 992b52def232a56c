//! In a guest: makes a case's files and cgroups, and runs its programs under stock Linux and under forerun.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ChildStdout, Command, Stdio};

use anyhow::{Context, Result, ensure};
use forerun_control::raid;
use forerun_guest::{Cgroup, DiskStats, FileSystem, MIB, Module, disks, drop_caches, set_queue, sh, unmount};
use forerun_harm::Case;
use forerun_sim::scene::{Measures, Scene, Storage};
use serde::{Deserialize, Serialize};

use super::program::{self, Aligned};

/// The suite's name on the command line.
pub const SUITE: &str = "harm";

/// The programs that a guest needs.
pub const TOOLS: [&str; 3] = ["mkfs.ext4", "mkfs.xfs", "mdadm"];
const ARRAY: &str = "/dev/md0";

#[derive(Serialize, Deserialize)]
pub struct Order {
    /// For the replies.
    pub index: usize,
    pub case: String,
    pub rounds: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Cases {
    pub orders: Vec<Order>,
    pub settings: Vec<(String, String)>,
    pub array_policy: String,
}

/// An order's index, and its programs' measures under stock Linux and under forerun.
pub type Round = (usize, [Vec<Measures>; 2]);

pub fn run(job: &Cases) -> Result<()> {
    for order in &job.orders {
        let scene = order.case.parse::<Case>()?.scene(0);
        let place = make_storage(&scene)?;
        for round in 0..order.rounds {
            let stock = run_programs(&scene, order, round, &place)?;
            let module = Module::load()?;
            job.settings.iter().try_for_each(|(key, value)| module.set(key, value))?;
            if let Storage::Array { cache_bytes, .. } = scene.storage {
                let (policy, cache_bytes) = (raid::parse_policy(&job.array_policy)?, Some(cache_bytes));
                raid::attach(&place, &raid::Options { policy, cache_bytes, tunables: Vec::new() })?;
            }
            let forerun = run_programs(&scene, order, round, &place)?;
            drop(module);
            crate::guest::reply(&(order.index, [stock, forerun]))?;
        }
        match scene.storage {
            Storage::Array { .. } => drop(sh(format!("mdadm --stop --quiet {ARRAY}"))?),
            _ => unmount(&place)?,
        }
    }
    Ok(())
}

/// Returns the array, or the directory that holds the files.
fn make_storage(scene: &Scene) -> Result<PathBuf> {
    let disks = disks();
    let file_system = match scene.storage {
        Storage::Ext4 => FileSystem::Ext4,
        Storage::Xfs => FileSystem::Xfs,
        Storage::Array { array, .. } => {
            let members: Vec<_> =
                disks[..array.disks as usize].iter().map(|disk| disk.to_string_lossy()).collect();
            sh(format!(
                "mdadm --create {ARRAY} --quiet --run --assume-clean --bitmap none --level 5 --chunk {} \
                   --raid-devices {} {} 2>/dev/null",
                array.strip_bytes >> 10,
                members.len(),
                members.join(" ")
            ))?;
            return Ok(ARRAY.into());
        }
    };
    set_queue(&disks[0], "read_ahead_kb", 128)?;
    let folder = file_system.make_and_mount(&disks[0])?;
    // Write the files, because unwritten extents are read without disk I/O.
    let mut zeroes = Aligned::new(8 * MIB);
    for file in &scene.files {
        let path = folder.join(&file.name);
        let mut out = File::options().write(true).create(true).custom_flags(libc::O_DIRECT).open(path)?;
        for done in (0..file.bytes).step_by(8 * MIB as usize) {
            out.write_all(zeroes.first((file.bytes - done).min(8 * MIB)))?;
        }
    }
    rustix::mount::mount_remount(&folder, rustix::mount::MountFlags::RDONLY, "")?;
    Ok(folder)
}

/// A program that is ready to begin.
struct Started {
    child: Child,
    output: BufReader<ChildStdout>,
    /// Inside its memory cgroup, to count its own I/O.
    cgroup: Cgroup,
}

impl Started {
    fn new(job: program::Job, cgroup: Cgroup) -> Result<Self> {
        let mut child = Command::new(std::env::current_exe()?)
            .args(["in-guest", SUITE, &serde_json::to_string(&Job::Program(job))?])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()?;
        let mut output = BufReader::new(child.stdout.take().context("a program has no output")?);
        output.read_line(&mut String::new())?;
        Ok(Self { child, output, cgroup })
    }

    /// Tells it to stop if it is in the background, and waits for its end.
    fn finish(&mut self) -> Result<Measures> {
        drop(self.child.stdin.take());
        let mut text = String::new();
        self.output.read_to_string(&mut text)?;
        let status = self.child.wait()?;
        if status.signal() == Some(libc::SIGKILL) {
            return Ok(Measures { is_killed: true, ..Measures::default() });
        }
        ensure!(status.success(), "a program ended with {status}");
        let statistics = fs::read_to_string(self.cgroup.path().join("io.stat"))?;
        let total = |key| {
            statistics.split_whitespace().filter_map(|word| word.strip_prefix(key)?.parse::<u64>().ok()).sum()
        };
        Ok(Measures { bytes: total("rbytes="), requests: total("rios="), ..serde_json::from_str(&text)? })
    }
}

fn run_programs(scene: &Scene, order: &Order, round: u64, place: &Path) -> Result<Vec<Measures>> {
    let is_array = matches!(scene.storage, Storage::Array { .. });
    drop_caches()?;
    if !is_array {
        // The simulator reads no directories and no inodes.
        scene.files.iter().try_for_each(|file| place.join(&file.name).metadata().map(drop))?;
    }
    let mut cgroups = Vec::new();
    for (index, cgroup) in scene.cgroups.iter().enumerate() {
        cgroups.push(Cgroup::with_memory(&format!("harm{index}"), cgroup.limit)?);
        cgroups[index].set("cgroup.subtree_control", "+io")?;
    }
    let mut started = Vec::new();
    for (index, program) in scene.programs.iter().enumerate() {
        let cgroup = Cgroup::new(&format!("harm{}/{index}", program.cgroup))?;
        let (case, place) = (order.case.clone(), place.into());
        started.push(Started::new(
            program::Job { case, round, index, place, cgroup: cgroup.path().into() },
            cgroup,
        )?);
    }

    let before = all_reads()?;
    for input in started.iter_mut().filter_map(|program| program.child.stdin.as_mut()) {
        // This fails if the program has already been killed, which its exit status reports.
        let _ = input.write_all(b"\n");
    }
    let mut measures = vec![Measures::default(); started.len()];
    for is_background in [false, true] {
        for index in (0..started.len()).filter(|&index| scene.programs[index].is_background == is_background)
        {
            measures[index] = started[index].finish()?;
        }
    }
    // The disks' own figures are after merging, and for an array those of its members.
    if let [only] = &mut measures[..] {
        let DiskStats { reads, read_bytes } = all_reads()?.since(&before);
        (only.requests, only.bytes) = (reads, read_bytes);
    }
    Ok(measures)
}

/// The totals of all disks, once the reads in flight have ended.
fn all_reads() -> Result<DiskStats> {
    let mut total = DiskStats::default();
    for disk in disks() {
        let in_flight = Path::new("/sys/block").join(disk.file_name().unwrap_or_default()).join("inflight");
        while fs::read_to_string(&in_flight)?.split_whitespace().any(|count| count != "0") {
            std::thread::sleep(std::time::Duration::from_millis(10));
        }
        let DiskStats { reads, read_bytes } = DiskStats::of(disk)?;
        total = DiskStats { reads: total.reads + reads, read_bytes: total.read_bytes + read_bytes };
    }
    Ok(total)
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Cases(Cases),
    /// One program of a case, which the former starts.
    Program(program::Job),
}
