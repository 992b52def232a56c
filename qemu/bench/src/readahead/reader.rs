//! Performs access patterns, a thread each, and times every read.

use std::collections::BTreeMap;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use forerun_guest::{DiskStats, Mapping};
use serde::{Deserialize, Serialize};

use super::latency::Latencies;
use super::pattern::{Pace, Reader};

/// How often a reader with a limit on disk bytes (`patience`) checks the disk's statistics.
const TOUCHES_A_LOOK: usize = 16;

/// What one part of a workload did.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Done {
    pub seconds: f64,
    /// The bytes asked for. A touch of a mapping counts as a page.
    pub used_bytes: u64,
    pub latencies: Latencies,
    /// Of a reader of a mapping: the disk's bytes for each byte used, in the second half of its touches.
    pub settled_amplification: Option<f64>,
    /// For a reader that stopped at its limit: the share of its work that it did.
    pub share: Option<f64>,
}

pub struct Watch {
    pub disk: PathBuf,
    pub patience: Option<u64>,
}

impl Watch {
    fn read_bytes(&self) -> Result<u64> {
        Ok(DiskStats::of(&self.disk)?.read_bytes)
    }
}

/// Opening the files is timed too, as it is in a real program.
pub fn run(readers: &[Reader], watch: &Watch) -> Result<Done> {
    let last_files = readers.iter().map(|reader| reader.accesses.iter().map(|access| access.file));
    let ranges: Vec<_> = last_files.map(|files| (files.clone().min(), files.max())).collect();
    let start = Instant::now();
    let mut open = BTreeMap::new();
    for (reader, (first, last)) in readers.iter().zip(ranges) {
        for index in first.unwrap_or(0)..=last.unwrap_or(0) {
            let path = reader.files.path(index);
            let file = File::open(&path).with_context(|| format!("cannot open {path}"))?;
            open.entry(reader.files).or_insert_with(BTreeMap::new).entry(index).or_insert(file);
        }
    }
    thread::scope(|scope| {
        let spawn = |reader| {
            let reader: &Reader = reader;
            let files = &open[&reader.files];
            scope.spawn(move || match reader.is_mapped {
                true => touch(reader, &files[&0], watch, start),
                false => read(reader, files, start),
            })
        };
        let mut all = Done::default();
        for thread in readers.iter().map(spawn).collect::<Vec<_>>() {
            let done = thread.join().ok().context("a reader panicked")??;
            all.seconds = all.seconds.max(done.seconds);
            all.used_bytes += done.used_bytes;
            all.latencies.merge(&done.latencies);
            all.settled_amplification = all.settled_amplification.or(done.settled_amplification);
            all.share = all.share.or(done.share);
        }
        Ok(all)
    })
}

fn read(reader: &Reader, files: &BTreeMap<u64, File>, start: Instant) -> Result<Done> {
    let mut done = Done::default();
    let mut buffer = Vec::new();
    for (step, access) in reader.accesses.iter().enumerate() {
        buffer.resize(buffer.len().max(access.bytes as usize), 0);
        let before = Instant::now();
        files[&access.file].read_exact_at(&mut buffer[..access.bytes as usize], access.offset)?;
        let after = Instant::now();
        done.latencies.add((after - before).as_nanos() as u64);
        done.used_bytes += access.bytes;
        thread::sleep(match reader.pace {
            Pace::Flat => Duration::ZERO,
            Pace::Rate(rate) => start + Duration::from_secs_f64(done.used_bytes as f64 / rate as f64) - after,
            Pace::Pauses(first, last) => {
                let progress = step as f64 / reader.accesses.len() as f64;
                first.mul_f64(1.0 - progress) + last.mul_f64(progress)
            }
        });
    }
    done.seconds = start.elapsed().as_secs_f64();
    Ok(done)
}

fn touch(reader: &Reader, file: &File, watch: &Watch, start: Instant) -> Result<Done> {
    let (mapping, count) = (Mapping::new(file)?, reader.accesses.len());
    let mut done = Done::default();
    let (at_start, mut at_half) = (watch.read_bytes()?, None);
    for (step, access) in reader.accesses.iter().enumerate() {
        if step == count / 2 {
            at_half = Some((watch.read_bytes()?, done.used_bytes));
        }
        if let Some(patience) = watch.patience.filter(|_| step % TOUCHES_A_LOOK == 0)
            && watch.read_bytes()? - at_start > patience
        {
            done.share = Some(step as f64 / count as f64);
            break;
        }
        let before = Instant::now();
        mapping.touch(access.offset);
        done.latencies.add(before.elapsed().as_nanos() as u64);
        done.used_bytes += access.bytes;
    }
    done.seconds = start.elapsed().as_secs_f64();
    if let Some((read, used)) = at_half.filter(|_| done.share.is_none()) {
        done.settled_amplification =
            Some((watch.read_bytes()? - read) as f64 / (done.used_bytes - used) as f64);
    }
    Ok(done)
}
