//! What a recording's programs would gain, for `forerun report`.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Result};
use forerun_text::inert_path;
use forerun_traces::{Options, Trace};

use crate::{CacheSize, Outcome, Plan, Policy};

/// 8 GiB of reads, which take a few seconds.
const MOST_PAGES: u64 = 2 << 20;
/// For a recording that does not say how much memory it had.
const DEFAULT_MEMORY: u64 = 1 << 30;

/// One recording replayed from a cold cache on a model disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outlook {
    pub stock: Estimate,
    /// With `readahead=auto`.
    pub forerun: Estimate,
    /// No policy can do better.
    pub bound: Estimate,
    /// The profile: `hdd` unless the recording's disk does not rotate.
    pub disk: &'static str,
    pub cache_bytes: u64,
    /// How many pages' worth of reads, faults and writes were replayed.
    pub pages: u64,
    /// Whether those were only the start of the recording.
    pub truncated: bool,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Estimate {
    pub elapsed_ns: u64,
    pub disk_requests: u64,
    pub disk_bytes: u64,
}

impl From<&Outcome> for Estimate {
    fn from(outcome: &Outcome) -> Self {
        let tally = outcome.tally;
        Self {
            elapsed_ns: tally.elapsed,
            disk_requests: tally.disk_requests,
            disk_bytes: tally.fetches * outcome.block_size,
        }
    }
}

/// Replays at most the first 8 GiB of a recording's reads. One with no reads is an error.
pub fn outlook(recording: &Path) -> Result<Outlook> {
    let name = inert_path(recording);
    let file = File::open(recording).with_context(|| format!("cannot open {name}"))?;
    outlook_of(&name, file)
}

/// [`outlook`] for a recording that is already open. Messages call it `name`.
pub fn outlook_of(name: &str, recording: impl Read + 'static) -> Result<Outlook> {
    let mut trace = Trace::new(name, recording, &Options::default())?;
    let plan = Plan {
        policies: vec![Policy::Linux, Policy::Auto, Policy::Bound],
        caches: vec![CacheSize::Bytes(trace.host().memory_bytes.unwrap_or(DEFAULT_MEMORY))],
        limit: Some(MOST_PAGES),
        ..Plan::default()
    };
    let sweep = plan.run(&mut trace, drop)?;
    let [stock, forerun, bound] = [0, 1, 2].map(|index| &sweep.outcomes[index]);
    Ok(Outlook {
        stock: stock.into(),
        forerun: forerun.into(),
        bound: bound.into(),
        disk: stock.disk.unwrap_or_default(),
        cache_bytes: stock.cache_blocks * stock.block_size,
        pages: stock.tally.references,
        truncated: sweep.is_cut_short,
    })
}
