//! Run-length histograms ([`LifeTable`]), one pair per file type, which predict how far a run will go.
//!
//! Lengths fall into bands (buckets) that end at 1, 2, 3, 4, 6, 8, 12, 16, 24... records. Each band counts
//! the runs that entered it and the runs that continued past it. Their ratio is the probability of
//! continuing.
//!
//! ```text
//! P(continue)        .9   .9   .9   .9   .1        random reads end in their first band,
//!                    ─────────────────┐            chunks at their size, and streams at EOF
//! band ends at       64   96  128  192└256──
//! ```
//!
//! The end of a run is never observed. A run counts as ended only once another starts some time later, so
//! that concurrent streams are not counted as ended.

use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::super::file_type::Kind;
use super::super::math::{exp2, log2, scale};
use super::table::Figure;

/// The number of bands. The last ends at 16,384 pages (64 MiB).
const BANDS: usize = 28;
/// The fixed-point scale of probabilities: 1,024 is 100%.
const CERTAIN: u64 = 1024;
/// Nothing is prefetched below a 25% probability of use, however cheap the I/O, since it still costs memory.
const WORTHWHILE: u64 = CERTAIN / 4;
/// From a probability of 15/16, a run is assumed to reach a length.
const ALL_BUT_CERTAIN: u64 = CERTAIN - CERTAIN / 16;
/// The fixed-point weight of one run, so that halving a count keeps the fraction.
const RUN: u8 = 16;
/// A band's counts are halved on reaching 8 runs, so that recent runs weigh most.
const HALVE_AT: u8 = 8 * RUN;

/// The greatest length in a band.
fn band_end(band: usize) -> u64 {
    let doubling = exp2((band as u64).div_ceil(2));
    if band % 2 == 0 { doubling.saturating_add(doubling / 2) } else { doubling }
}

fn band_of(length: u64) -> usize {
    let near = (log2(length) as usize).saturating_mul(2).saturating_sub(1);
    (near..near.saturating_add(2)).find(|band| length <= band_end(*band)).unwrap_or(near.saturating_add(2))
}

/// `length`, rounded up to the end of its band.
pub(super) fn end_of_band(length: u64) -> u64 {
    band_end(band_of(length))
}

#[derive(Clone, Copy, Debug, Default)]
struct Band {
    entered: u8,
    /// `entered` as it was when the last run started.
    settled: u8,
    passed: u8,
}

impl Band {
    fn odds(self, prior: u64) -> u64 {
        let judged = u64::from(self.settled.max(self.passed));
        let passed = u64::from(self.passed).saturating_mul(CERTAIN);
        scale(passed.saturating_add(prior.saturating_mul(RUN.into())), 1, judged.saturating_add(RUN.into()))
    }

    fn make_room(&mut self) {
        if self.entered.max(self.passed) >= HALVE_AT {
            *self = Self { entered: self.entered / 2, settled: self.settled / 2, passed: self.passed / 2 };
        }
    }
}

/// A histogram of the lengths of past runs.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct LifeTable([Band; BANDS]);

/// One increase in a run's length. Lengths are in records.
#[derive(Clone, Copy, Debug)]
struct Step {
    /// The previous length, or `None` for a new run.
    from: Option<u64>,
    to: u64,
    /// The length at which the run reaches EOF.
    limit: u64,
    /// This run is new, and earlier runs have had time to continue, so those that did not count as ended.
    settles: bool,
}

impl Step {
    /// Whether the step changes a histogram.
    fn changes_table(&self) -> bool {
        self.from.map_or(true, |from| band_of(from) < band_of(self.to).min(BANDS))
    }
}

impl LifeTable {
    fn record(&mut self, step: Step) {
        let last = band_of(step.to);
        let first = step.from.map_or(last, band_of);
        if step.settles {
            self.0.iter_mut().for_each(|band| band.settled = band.entered);
        }
        for (number, band) in self.0.iter_mut().enumerate().take(last.saturating_add(1)).skip(first) {
            // A run that is cut short by EOF says nothing about its reader.
            if (number > first || step.from.is_none()) && band_end(number) < step.limit {
                band.make_room();
                band.entered = band.entered.saturating_add(RUN);
            }
            if number < last {
                band.make_room();
                band.passed = band.passed.saturating_add(RUN);
            }
        }
    }

    fn odds(&self, band: usize, prior: u64) -> u64 {
        self.0.get(band).map_or(prior, |band| band.odds(prior))
    }
}

/// A [`LifeTable`] that all readers of one file type share. A race loses a sample.
#[derive(Default)]
pub(super) struct SharedLifeTable {
    bands: [AtomicU32; BANDS],
    last_settled: Figure,
}

impl SharedLifeTable {
    /// Records that a run grew to `to` pages, of the `limit` before EOF. `from` is `None` for a new run.
    pub(super) fn record(&self, from: Option<u64>, to: u64, limit: u64, now: u64, latency: u64) {
        // A run cannot continue before its previous read completes.
        let settles = from.is_none() && now.saturating_sub(self.last_settled.get()) >= latency / 2;
        let step = Step { from, to, limit, settles };
        if settles {
            self.last_settled.set(now);
        }
        if step.changes_table() {
            let mut table = self.load();
            table.record(step);
            self.store(&table);
        }
    }

    /// Predicts the final length of a run of `length` pages so far. The file type's prior weighs as one run.
    pub(super) fn outlook(&self, length: u64, limit: u64, kind: Kind, from_start: bool) -> Outlook {
        let (table, first) = (self.load(), band_of(length));
        let (mut outlook, mut odds) = (Outlook { sure: length, horizon: length }, CERTAIN);
        for band in first..first.saturating_add(BANDS) {
            outlook.horizon = band_end(band).min(limit).max(length);
            if odds >= ALL_BUT_CERTAIN {
                outlook.sure = outlook.horizon;
            }
            odds = scale(odds, table.odds(band, guess(kind, from_start)), CERTAIN);
            if odds < WORTHWHILE || outlook.horizon >= limit {
                break;
            }
        }
        outlook
    }

    pub(super) fn load(&self) -> LifeTable {
        let mut table = LifeTable::default();
        for (band, word) in table.0.iter_mut().zip(&self.bands) {
            let [entered, settled, passed, _] = word.load(Relaxed).to_le_bytes();
            *band = Band { entered, settled, passed };
        }
        table
    }

    pub(super) fn store(&self, table: &LifeTable) {
        for (band, word) in table.0.iter().zip(&self.bands) {
            word.store(u32::from_le_bytes([band.entered, band.settled, band.passed, 0]), Relaxed);
        }
    }
}

/// Two hexadecimal bytes per band: the runs with a known outcome and the runs that continued, in sixteenths.
impl core::fmt::Display for LifeTable {
    fn fmt(&self, out: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        self.0.iter().try_for_each(|band| write!(out, "{:02x}{:02x}", band.settled, band.passed))
    }
}

impl LifeTable {
    /// Reads what `Display` wrote.
    pub(super) fn parse(text: &str) -> Option<Self> {
        let mut digits = text.chars().map(|digit| digit.to_digit(16));
        let mut byte = || u8::try_from(digits.next()?? << 4 | digits.next()??).ok();
        let mut table = Self::default();
        for band in &mut table.0 {
            let (settled, passed) = (byte()?, byte()?);
            *band = Band { entered: settled, settled, passed };
        }
        (text.len() == 4 * BANDS).then_some(table)
    }
}

/// The prior probability that a run continues past a band.
fn guess(kind: Kind, from_start: bool) -> u64 {
    let is_read_whole = from_start && matches!(kind, Kind::Media | Kind::Archive | Kind::Weights);
    scale(CERTAIN, if is_read_whole { 98 } else { 90 }, 100)
}

/// The predicted length of a run, in pages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Outlook {
    /// The length that the run reaches with a probability of at least 15/16.
    pub(super) sure: u64,
    /// The length that the run reaches with a probability of at least 1/4, where prefetch stops.
    pub(super) horizon: u64,
}

impl Outlook {
    pub(super) const UNKNOWN: Self = Self { sure: 0, horizon: u64::MAX };
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_length_is_in_the_first_band_that_holds_it() {
        assert_eq!((0..9).map(band_end).collect::<std::vec::Vec<_>>(), [1, 2, 3, 4, 6, 8, 12, 16, 24]);
        for length in 1..40_000 {
            assert_eq!(Some(band_of(length)), (0..).find(|band| length <= band_end(*band)), "{length}");
        }
    }
}
