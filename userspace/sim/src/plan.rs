//! What to simulate.

use std::str::FromStr;

use anyhow::{Context, Result, anyhow, bail, ensure};
use forerun_disk_profiles::Profile;
use forerun_text::{format_size, parse_duration, parse_size};

use crate::Policy;

/// Keeps sums of stalls from overflowing: 10 s in nanoseconds, or the same number of reference times.
const LONGEST_FETCH: u64 = 10_000_000_000;

/// Every policy is run with every cache size and every fetch time.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    pub policies: Vec<Policy>,
    /// If empty, the memory that a recording's programs had.
    pub caches: Vec<CacheSize>,
    /// If empty, a model disk if any kernel policy is selected, and otherwise 10 reference times.
    pub fetch_times: Vec<FetchTime>,
    /// Nanoseconds for each reference, in place of the trace's clock.
    pub reference_time: Option<u64>,
    /// `read_ahead_kb`, in bytes. The default is a recording's own, or 128 KiB.
    pub read_ahead: Option<u64>,
    pub array: Array,
    /// Stop after about this many references.
    pub limit: Option<u64>,
}

/// A RAID 5.
#[derive(Clone, Copy, Debug)]
pub struct Array {
    pub disks: u32,
    pub strip_bytes: u64,
}

impl Default for Array {
    /// As in the LSP paper.
    fn default() -> Self {
        Self { disks: 5, strip_bytes: 64 << 10 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CacheSize {
    Blocks(u64),
    Bytes(u64),
}

impl CacheSize {
    pub(crate) fn blocks(self, block_size: u64) -> Result<u64> {
        match self {
            Self::Blocks(0) => bail!("--cache must be at least 1 block"),
            Self::Blocks(blocks) => Ok(blocks),
            Self::Bytes(bytes) if bytes < block_size => bail!(
                "--cache of {} holds no block of {}: with a unit it counts bytes, and without one blocks",
                format_size(bytes),
                format_size(block_size)
            ),
            Self::Bytes(bytes) => Ok(bytes / block_size),
        }
    }
}

impl FromStr for CacheSize {
    type Err = anyhow::Error;

    /// A bare number counts blocks, and one with a unit bytes.
    fn from_str(text: &str) -> Result<Self> {
        match text.trim().parse() {
            Ok(blocks) => Ok(Self::Blocks(blocks)),
            Err(_) => parse_size(text)
                .map(Self::Bytes)
                .map_err(|_| anyhow!("give a number of blocks, or a size such as 64M")),
        }
    }
}

/// How long the disk takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FetchTime {
    /// For each block, with each reference taking 1.
    References(u64),
    /// For each block, by the trace's own clock.
    Nanoseconds(u64),
    /// A model disk. The default capacity is that of a recording's disk, or 256 GiB.
    Disk { profile: Profile, capacity: Option<u64> },
}

impl FetchTime {
    /// Reads `hdd` or `hdd:4G`.
    pub fn disk(text: &str) -> Result<Self> {
        let (name, capacity) = text.split_once(':').map_or((text, None), |(name, size)| (name, Some(size)));
        let profile = Profile::from_name(&name.trim().to_ascii_lowercase()).with_context(|| {
            format!("there is no such disk: choose from {}", Profile::ALL.map(Profile::name).join(", "))
        })?;
        Ok(Self::Disk { profile, capacity: capacity.map(parse_size).transpose()? })
    }
}

impl FromStr for FetchTime {
    type Err = anyhow::Error;

    /// A bare number counts reference times, and one with a unit is by the trace's clock.
    fn from_str(text: &str) -> Result<Self> {
        let Ok(count) = text.trim().parse::<f64>() else {
            return parse_nanoseconds(text).map(Self::Nanoseconds);
        };
        ensure!(
            count.fract() == 0.0 && (0.0..=LONGEST_FETCH as f64).contains(&count),
            "give a whole number of reference times, from 0 to {LONGEST_FETCH}, or a time with a unit such as 8.9ms"
        );
        Ok(Self::References(count as u64))
    }
}

/// Reads a fetch or reference time such as `8.9ms`.
pub fn parse_nanoseconds(text: &str) -> Result<u64> {
    let nanoseconds = parse_duration(&text.to_lowercase().replace(['µ', 'μ'], "u"))?.as_nanos();
    ensure!(nanoseconds <= LONGEST_FETCH.into(), "the maximum is 10s");
    Ok(nanoseconds as u64)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_changes_the_meaning() {
        assert_eq!("100".parse::<CacheSize>().unwrap().blocks(4096).unwrap(), 100);
        assert_eq!("1M".parse::<CacheSize>().unwrap().blocks(512).unwrap(), 2048);
        assert!("1k".parse::<CacheSize>().unwrap().blocks(4096).is_err());
        assert_eq!("4".parse::<FetchTime>().unwrap(), FetchTime::References(4));
        assert_eq!("8.9ms".parse::<FetchTime>().unwrap(), FetchTime::Nanoseconds(8_900_000));
        for text in ["2.5", "-1", "nan", "inf", "1h", "fast"] {
            assert!(text.parse::<FetchTime>().is_err(), "{text}");
        }
    }
}
