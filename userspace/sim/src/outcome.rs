//! The results of a simulation.

use serde::Serialize;

use crate::Policy;

/// One policy with one cache size and one fetch time.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Outcome {
    pub policy: Policy,
    pub cache_blocks: u64,
    pub block_size: u64,
    /// `None` on a model disk.
    pub fetch_time: Option<u64>,
    pub disk: Option<&'static str>,
    pub time_unit: TimeUnit,
    #[serde(flatten)]
    pub tally: Tally,
}

/// What every time in an [`Outcome`] counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum TimeUnit {
    #[serde(rename = "references")]
    References,
    #[serde(rename = "ns")]
    Nanoseconds,
}

/// Counts are of blocks, unless their names say otherwise.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Tally {
    pub references: u64,
    /// References whose block was ready.
    pub hits: u64,
    /// References whose block was in flight.
    pub partial_hits: u64,
    /// Blocks read, on demand or ahead.
    pub fetches: u64,
    /// Reads sent to a disk.
    pub disk_requests: u64,
    /// Time spent waiting, summed over threads.
    pub stall: u64,
    pub elapsed: u64,
    #[serde(flatten)]
    pub guesses: Option<Guesses>,
    #[serde(flatten)]
    pub forecasts: Option<Forecasts>,
    #[serde(flatten)]
    pub limits: Option<Limits>,
}

impl Tally {
    /// Counts a reference at `now` to a block that arrives at `arrival`, or that nobody has asked for.
    #[inline]
    pub(crate) fn refer(&mut self, arrival: Option<u64>, now: u64) {
        self.references += 1;
        self.hits += u64::from(arrival.is_some_and(|arrival| arrival <= now));
        self.partial_hits += u64::from(arrival.is_some_and(|arrival| arrival > now));
    }

    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / self.references.max(1) as f64
    }
}

/// Prefetch statistics of an online policy.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Guesses {
    /// Blocks read before anything asked for them.
    pub prefetched: u64,
    /// Those of them that were evicted unused, or were still unused at the end.
    pub wasted: u64,
}

/// Statistics of a policy with a prediction model.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Forecasts {
    /// Accesses that the model was shown: opens or, in a trace with none, requests.
    pub accesses: u64,
    /// The accesses for which it had made a prediction.
    pub predictions: u64,
    pub correct_predictions: u64,
    /// Correct predictions divided by accesses.
    pub accuracy: f64,
    /// The mean time from the start of a prefetch to its first use.
    pub lead_time: f64,
    /// The disk's time on wasted blocks.
    pub wasted_time: u64,
}

/// Details of the `bound` policy.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Limits {
    /// The paper's lower bound: the disk's time for the fewest possible fetches.
    pub min_fetch_time: u64,
    /// Runs of references whose distinct blocks fit in the cache.
    pub phases: u64,
}
