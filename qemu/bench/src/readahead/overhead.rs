//! What the module costs where it cannot help. In virtual time, a nanosecond is an instruction.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::time::Instant;

use anyhow::Result;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use serde::{Deserialize, Serialize};

use super::cell::Setting;
use super::dataset::{HOLES, LOG, SPARSE};
use super::measure::apply;
use super::pattern::{Access, PAGE, Reader};

pub const STREAM_COUNTS: [u64; 3] = [100, 1000, 10_000];

/// Nanoseconds for each 4 KiB read.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Costs {
    pub setting: Setting,
    pub cached_forward_ns: f64,
    pub cached_random_ns: f64,
    /// Of holes, so that the module's part is as large as it can be.
    pub uncached_random_ns: f64,
    /// With each of [`STREAM_COUNTS`] open.
    pub streams_ns: [f64; 3],
    pub table_bytes: Option<u64>,
}

pub fn measure(setting: Setting, disk: &Path, tunables: &[(String, String)]) -> Result<Costs> {
    let limit = getrlimit(Resource::Nofile).maximum;
    setrlimit(Resource::Nofile, Rlimit { current: limit, maximum: limit })?;
    let mut streams_ns = [0.0; 3];
    for (cost, count) in streams_ns.iter_mut().zip(STREAM_COUNTS) {
        let _module = apply(setting, disk, tunables)?;
        *cost = open_streams(count)?;
    }

    let module = apply(setting, disk, tunables)?;
    let file = [File::open(LOG.path(0))?];
    let forward = Reader::forward(LOG, 0, PAGE).accesses;
    // The first pass fills the cache, and the second moves its pages to the active list.
    (0..2).try_for_each(|_| time_reads(&file, &forward).map(drop))?;
    Ok(Costs {
        setting,
        cached_forward_ns: time_reads(&file, &forward)?,
        cached_random_ns: time_reads(&file, &Reader::random(LOG, PAGE, LOG.bytes / PAGE, 1).accesses)?,
        uncached_random_ns: read_holes()?,
        streams_ns,
        table_bytes: module.map(|module| module.counter("table_bytes")).transpose()?,
    })
}

/// Random reads that all miss.
fn read_holes() -> Result<f64> {
    time_reads(&[File::open(HOLES.path(0))?], &Reader::random(HOLES, PAGE, 10_000, 1).accesses)
}

/// Reads `count` uncached files together, a page from each in turn. They are all holes, which go through
/// readahead but not to the disk, so the time is the CPU's alone.
fn open_streams(count: u64) -> Result<f64> {
    let files = (0..count).map(|index| File::open(SPARSE.path(index))).collect::<Result<Vec<_>, _>>()?;
    let round = |page| (0..count).map(move |file| Access { file, offset: page * PAGE, bytes: PAGE });
    time_reads(&files, &(0..SPARSE.bytes / PAGE).flat_map(round).collect::<Vec<_>>())
}

fn time_reads(files: &[File], accesses: &[Access]) -> Result<f64> {
    let mut buffer = [0; PAGE as usize];
    let start = Instant::now();
    for access in accesses {
        files[access.file as usize].read_exact_at(&mut buffer, access.offset)?;
    }
    Ok(start.elapsed().as_nanos() as f64 / accesses.len() as f64)
}
