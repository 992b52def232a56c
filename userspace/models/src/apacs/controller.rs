//! The adaptive parameters of APACS: horizon, partition, time to live, minimum chance and lookahead.
//!
//! Time and buffers are in the caller's units. Once per period, the change in the cache's hit ratio (Δ) is
//! compared with the change in the prefetch buffer's (Θ):
//!
//! ```text
//!   Δ > Θ        fewer prefetch buffers, higher minimum chance
//!   Δ < Θ        more prefetch buffers, lower minimum chance
//!   Δ = Θ = 0    prefetch buffers = horizon × mean window × prefetch hit ratio
//! ```

use std::ops::RangeInclusive;

use crate::Reach;

/// Accesses between adjustments.
const PERIOD: u32 = 64;
/// The weight of a new sample in a moving average.
const SMOOTHING: f64 = 0.125;
/// The factor by which the partition, the minimum chance and the lookahead move.
const STEP: f64 = 1.25;
/// The lookahead stays within this factor of the time that a pipeline spans.
const LOOKAHEAD_RANGE: f64 = 16.0;

/// Where an access found its data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Found {
    Cache,
    PrefetchBuffer,
    Disk,
}

/// The bounds within which the controller moves.
#[derive(Clone, Debug)]
pub struct Limits {
    pub prefetch_buffers: RangeInclusive<usize>,
    pub min_chance: RangeInclusive<f64>,
}

impl Limits {
    /// For the graph, and a cache of this many buffers of which prefetching may take half.
    pub fn for_cache(buffers: usize) -> Self {
        Self { prefetch_buffers: 1..=(buffers / 2).max(1), min_chance: 0.05..=0.9 }
    }
}

#[derive(Clone, Copy, Debug, Default)]
struct Tally {
    accesses: u32,
    cache_hits: u32,
    prefetch_hits: u32,
}

#[derive(Clone, Debug)]
pub struct Controller {
    limits: Limits,
    disk_time: f64,
    /// The paper's `T_cpu + T_hit + T_driver`.
    think_time: Option<f64>,
    mean_window: f64,
    tally: Tally,
    cache_ratio: f64,
    prefetch_ratio: f64,
    prefetch_buffers: f64,
    min_chance: f64,
    /// The lookahead as a multiple of the time that a pipeline spans, and the factor that last changed it.
    lookahead_scale: f64,
    lookahead_step: f64,
}

impl Controller {
    /// Starts at the geometric middle of each range.
    ///
    /// # Panics
    ///
    /// If a range is empty.
    pub fn new(limits: Limits, disk_time: u64) -> Self {
        assert!(!limits.prefetch_buffers.is_empty() && !limits.min_chance.is_empty(), "{limits:?}");
        Self {
            disk_time: disk_time as f64,
            think_time: None,
            mean_window: 1.0,
            tally: Tally::default(),
            cache_ratio: 0.0,
            prefetch_ratio: 0.0,
            prefetch_buffers: (*limits.prefetch_buffers.start() as f64
                * *limits.prefetch_buffers.end() as f64)
                .sqrt(),
            min_chance: (limits.min_chance.start() * limits.min_chance.end()).sqrt(),
            lookahead_scale: 1.0,
            lookahead_step: STEP,
            limits,
        }
    }

    /// Counts an access. `think_time` is the time since the one before, without any wait for the disk.
    pub fn access(&mut self, found: Found, think_time: u64) {
        let sample = think_time as f64;
        self.think_time = Some(self.think_time.map_or(sample, |mean| smooth(mean, sample)));
        self.tally.accesses += 1;
        self.tally.cache_hits += u32::from(found == Found::Cache);
        self.tally.prefetch_hits += u32::from(found == Found::PrefetchBuffer);
        if self.tally.accesses == PERIOD {
            self.adjust();
        }
    }

    /// Records the size of an association window, in buffers.
    pub fn window(&mut self, buffers: usize) {
        self.mean_window = smooth(self.mean_window, buffers as f64);
    }

    /// Records a disk access time, for callers that measure it.
    pub fn disk_took(&mut self, time: u64) {
        self.disk_time = smooth(self.disk_time, time as f64);
    }

    /// Λ: how many accesses ahead a fetch must start if it is to end in time.
    pub fn horizon(&self) -> usize {
        ((self.disk_time / self.step_time()).ceil() as usize)
            .clamp(1, (*self.limits.prefetch_buffers.end()).max(1))
    }

    /// The prefetch buffer's share of the cache.
    pub fn prefetch_buffers(&self) -> usize {
        self.prefetch_buffers.round() as usize
    }

    pub fn min_chance(&self) -> f64 {
        self.min_chance
    }

    /// How long after its arrival a prefetch should have been used, if it was made `distance` accesses ahead.
    ///
    /// The paper adds the stall, a time, to the horizon, a count, and multiplies both by the think time. Here
    /// only the count is multiplied, and it is at least the distance.
    pub fn time_to_live(&self, distance: u32) -> u64 {
        let stall = (self.disk_time - f64::from(distance) * self.step_time()).max(0.0);
        (stall + (self.horizon() as f64).max(distance.into()) * self.step_time()).ceil() as u64
    }

    /// λ, the time within which two accesses count as related. It starts at the span of one pipeline, and
    /// keeps moving in whichever direction last raised the prefetch hit ratio.
    pub fn lookahead(&self) -> u64 {
        ((self.horizon() + 1) as f64 * self.step_time() * self.lookahead_scale).max(self.step_time()).ceil()
            as u64
    }

    /// The present minimum chance, horizon and partition, to predict with.
    pub fn reach(&self) -> Reach {
        Reach { pipeline: self.horizon(), ..Reach::new(self.min_chance, self.prefetch_buffers()) }
    }

    fn step_time(&self) -> f64 {
        self.think_time.unwrap_or(self.disk_time).max(1.0)
    }

    fn adjust(&mut self) {
        let Tally { accesses, cache_hits, prefetch_hits } = std::mem::take(&mut self.tally);
        let cache_ratio = f64::from(cache_hits) / f64::from(accesses);
        // The prefetch buffer is searched only on a cache miss.
        let prefetch_ratio = f64::from(prefetch_hits) / f64::from((accesses - cache_hits).max(1));
        let delta = cache_ratio - std::mem::replace(&mut self.cache_ratio, cache_ratio);
        let theta = prefetch_ratio - std::mem::replace(&mut self.prefetch_ratio, prefetch_ratio);

        if delta > theta {
            self.prefetch_buffers /= STEP;
            self.min_chance *= STEP;
        } else if delta < theta {
            self.prefetch_buffers *= STEP;
            self.min_chance /= STEP;
        } else if delta == 0.0 {
            self.prefetch_buffers = self.horizon() as f64 * self.mean_window * prefetch_ratio;
        }
        let Limits { prefetch_buffers, min_chance } = &self.limits;
        self.prefetch_buffers =
            self.prefetch_buffers.clamp(*prefetch_buffers.start() as f64, *prefetch_buffers.end() as f64);
        self.min_chance = self.min_chance.clamp(*min_chance.start(), *min_chance.end());

        if theta < 0.0 {
            self.lookahead_step = self.lookahead_step.recip();
        }
        if theta != 0.0 {
            self.lookahead_scale =
                (self.lookahead_scale * self.lookahead_step).clamp(LOOKAHEAD_RANGE.recip(), LOOKAHEAD_RANGE);
        }
    }
}

fn smooth(mean: f64, sample: f64) -> f64 {
    mean + (sample - mean) * SMOOTHING
}

#[cfg(test)]
mod tests {
    use super::*;

    fn controller() -> Controller {
        Controller::new(Limits::for_cache(2000), 1000)
    }

    fn period(controller: &mut Controller, cache_hits: u32, prefetch_hits: u32) {
        for access in 0..PERIOD {
            let found = match access {
                _ if access < cache_hits => Found::Cache,
                _ if access < cache_hits + prefetch_hits => Found::PrefetchBuffer,
                _ => Found::Disk,
            };
            controller.window(6);
            controller.access(found, 100);
        }
    }

    #[test]
    fn the_horizon_follows_think_time_and_disk_time() {
        let mut controller = controller();
        period(&mut controller, 0, 0);
        assert_eq!(controller.horizon(), 10);
        (0..200).for_each(|_| controller.access(Found::Disk, 260));
        assert_eq!(controller.horizon(), 4);
        (0..200).for_each(|_| controller.disk_took(2000));
        assert_eq!(controller.horizon(), 8);
    }

    #[test]
    fn the_buffer_whose_ratio_rises_faster_grows() {
        let mut controller = controller();
        let start = (controller.prefetch_buffers(), controller.min_chance());
        period(&mut controller, 0, 32);
        assert!(controller.prefetch_buffers() > start.0 && controller.min_chance() < start.1);
        period(&mut controller, 16, 24);
        period(&mut controller, 32, 16);
        assert!(controller.prefetch_buffers() < start.0 && controller.min_chance() > start.1);
    }

    #[test]
    fn steady_ratios_reset_the_partition() {
        let mut controller = controller();
        period(&mut controller, 0, 32);
        period(&mut controller, 0, 32);
        assert_eq!(controller.prefetch_buffers(), 10 * 6 / 2);
    }

    #[test]
    fn time_to_live_is_the_stall_and_the_horizon() {
        let mut controller = controller();
        period(&mut controller, 0, 0);
        assert_eq!([1, 10, 30].map(|distance| controller.time_to_live(distance)), [1900, 1000, 3000]);
    }

    #[test]
    fn the_lookahead_climbs_to_the_best_hit_ratio() {
        for best in [300.0, 5000.0] {
            let mut controller = controller();
            for _ in 0..40 {
                let error = (controller.lookahead() as f64 / best).ln().abs();
                period(&mut controller, 0, (60.0 - 20.0 * error).max(1.0) as u32);
            }
            let ratio = controller.lookahead() as f64 / best;
            assert!((0.6..1.7).contains(&ratio), "{ratio} times {best}");
        }
    }
}
