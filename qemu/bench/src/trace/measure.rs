//! Runs the work under each tracer, inside the guest.

use std::{
    fs::{self, File},
    os::unix::fs::PermissionsExt,
    path::{Path, PathBuf},
    process::Command,
    time::Instant,
};

use anyhow::{Result, ensure};
use forerun_guest::{FileSystem, disks, mount, run};
use forerun_recording::{Kind, Reader};
use rustix::fs::{Advice, fadvise};
use serde::{Deserialize, Serialize};

use super::work::{self, NEW_FILE, OLD_FILE, Work};
use crate::{guest::reply, suite::progress};

const RECORDING: &str = "/run/recording";
const SCRIPT: &str = "/run/work";

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Tracer {
    #[value(skip)]
    None,
    Top,
    Light,
    Record,
    Bpftrace,
    Strace,
}

impl Tracer {
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::Top => "forerun top",
            Self::Light => "forerun top --light",
            Self::Record => "forerun record",
            Self::Bpftrace => "bpftrace",
            Self::Strace => "strace",
        }
    }

    /// What precedes the command.
    fn words(self) -> Vec<&'static str> {
        match self {
            Self::None => vec!["env"],
            Self::Top => vec!["forerun", "top", "1", "--"],
            Self::Light => vec!["forerun", "top", "--light", "1", "--"],
            Self::Record => vec!["forerun", "record", "--overwrite", "-o", RECORDING, "--"],
            Self::Bpftrace => vec![
                "env",
                "BPFTRACE_MAP_KEYS_MAX=65536",
                "bpftrace",
                "-e",
                include_str!("counting.bt"),
                "-c",
            ],
            // Its cheapest form: it only counts, and seccomp spares it the other calls.
            Self::Strace => {
                vec!["strace", "-f", "-c", "--seccomp-bpf", "-e", "trace=openat,execve,read,pread64,mmap"]
            }
        }
    }
}

#[derive(Serialize, Deserialize)]
pub struct Cost {
    pub tracer: Tracer,
    pub read_cached_before_ns: f64,
    pub read_cached_since_ns: f64,
    pub compile_ns: f64,
    /// Tracing a command that does nothing.
    pub start_and_stop_ns: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Load {
    pub events_per_second: f64,
    pub lost_events: u64,
    pub bytes_per_event: f64,
    pub peak_bytes: [f64; 2],
}

#[derive(Serialize, Deserialize)]
pub enum Reply {
    Cost(Cost),
    Load(Load),
}

/// Returns how long it all took. bpftrace takes its command as one string, so each tracer gets a script.
fn trace(tracer: Tracer, script: &str) -> Result<f64> {
    fs::write(SCRIPT, format!("#!/bin/sh\n{script}\n"))?;
    fs::set_permissions(SCRIPT, fs::Permissions::from_mode(0o755))?;
    let (words, start) = (tracer.words(), Instant::now());
    let command: &[&str] = if tracer == Tracer::Bpftrace { &["/bin/sh /run/work"] } else { &[SCRIPT] };
    run(Command::new(words[0]).args(&words[1..]).args(command))?;
    Ok(start.elapsed().as_nanos() as f64)
}

fn perform<const N: usize>(tracer: Tracer, work: Work, root: &Path) -> Result<[f64; N]> {
    let job = serde_json::to_string(&Job::Work(work, root.to_owned()))?;
    trace(tracer, &format!("exec {} in-guest trace '{job}'", std::env::current_exe()?.display()))?;
    let figures: Vec<f64> = serde_json::from_slice(&fs::read(work::FIGURES)?)?;
    fs::remove_file(work::FIGURES)?;
    Ok(figures.as_slice().try_into()?)
}

fn load(root: &Path) -> Result<Load> {
    let [reads, seconds] = perform(Tracer::Record, Work::Flood, root)?;
    let (mut reader, mut events, mut kept_reads) = (Reader::open(RECORDING.as_ref())?, 0, 0);
    while let Some(event) = reader.next_event()? {
        events += 1;
        kept_reads += u64::from(matches!(event.kind, Kind::Read { bytes: 64, .. }));
    }
    // Check the recorder's count of lost events independently.
    ensure!(
        kept_reads + reader.lost_events() >= reads as u64,
        "reads are absent that were not counted as lost"
    );
    Ok(Load {
        events_per_second: reads / seconds,
        lost_events: reader.lost_events(),
        bytes_per_event: fs::metadata(RECORDING)?.len() as f64 / f64::from(events),
        peak_bytes: perform(Tracer::Record, Work::Churn, root)?,
    })
}

pub fn all(tracers: &[Tracer]) -> Result<()> {
    let root = mount(&disks()[0], FileSystem::Ext4)?;
    work::compile_ns(&root)?;
    fs::read(root.join(OLD_FILE))?;
    for &tracer in [Tracer::None].iter().chain(tracers) {
        progress(format_args!("under {}", tracer.name()));
        fadvise(File::open(root.join(NEW_FILE))?, 0, None, Advice::DontNeed)?;
        let [read_cached_before_ns, read_cached_since_ns, compile_ns] = perform(tracer, Work::Cost, &root)?;
        let start_and_stop_ns = trace(tracer, "")?;
        reply(&Reply::Cost(Cost {
            tracer,
            read_cached_before_ns,
            read_cached_since_ns,
            compile_ns,
            start_and_stop_ns,
        }))?;
    }
    if tracers.contains(&Tracer::Record) {
        progress("recording a flood of reads, and of new files");
        reply(&Reply::Load(load(&root)?))?;
    }
    Ok(())
}

#[derive(Serialize, Deserialize)]
pub enum Job {
    Measure(Vec<Tracer>),
    Work(Work, PathBuf),
}
