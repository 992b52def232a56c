//! How long a head takes to reach a byte.
//!
//! The data is one spiral that passes under the head at the sustained rate, as it does on a drive whose skew hides
//! each change of track. So a byte's angle follows from its offset, and the platter's from the time.

use core::num::NonZeroU64;

use super::{Parameters, Platters, Rate, SECOND, at_least_one, square_root};

/// Up to this distance an image's bytes lie as close as the real drive's. It is one block group of ext4.
const CONTIGUOUS: u64 = 128 << 20;
/// A smaller image covers only its share of the stroke.
const SMALLEST_SPAN: u64 = 4 << 30;
/// The full stroke, in the units of [`Mechanics::share_of_stroke`].
const STROKE: u64 = 1 << 24;
const ROOT_OF_STROKE: u64 = 1 << 12;

#[derive(Clone, Debug)]
pub(super) struct Mechanics {
    platters: Platters,
    capacity: u64,
    turn: NonZeroU64,
    track_bytes: NonZeroU64,
    /// How far into a turn the platter is at time 0.
    phase: u64,
}

impl Mechanics {
    pub(super) const fn new(parameters: &Parameters, platters: Platters, capacity: u64) -> Self {
        let turn = at_least_one(60 * SECOND / at_least_one(platters.rpm).get());
        let track_bytes = at_least_one(Rate::new(parameters.bytes_per_second).bytes_in(turn.get()));
        let phase = parameters.seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) % turn.get();
        Self { platters, capacity, turn, track_bytes, phase }
    }

    pub(super) fn turn(&self) -> u64 {
        self.turn.get()
    }

    pub(super) fn track_bytes(&self) -> u64 {
        self.track_bytes.get()
    }

    /// The curve of Lee and Katz: a short seek is spent accelerating and grows with the root of its distance, and
    /// a long one coasts.
    pub(super) fn seek(&self, from: u64, to: u64) -> u64 {
        if from / self.track_bytes == to / self.track_bytes {
            return 0;
        }
        let Platters { shortest_seek, mean_seek, longest_seek, .. } = self.platters;
        let range = longest_seek.saturating_sub(shortest_seek);
        // Between two uniformly chosen places the share averages 1/3 and its root 8/15.
        let accelerating = mean_seek.saturating_sub(shortest_seek + range / 3).saturating_mul(5).min(range);
        let share = self.share_of_stroke(from.abs_diff(to));
        shortest_seek
            + accelerating * square_root(share) / ROOT_OF_STROKE
            + (range - accelerating) * share / STROKE
    }

    /// An image is far smaller than a drive. Taken at its size it would see no long seek, and stretched evenly it
    /// would see no short one, so only distances beyond [`CONTIGUOUS`] are stretched.
    fn share_of_stroke(&self, distance: u64) -> u64 {
        let share = |part: u64, whole: u64| (part / at_least_one(whole / STROKE)).min(STROKE);
        let stretched =
            share(distance.saturating_sub(CONTIGUOUS), self.capacity.max(SMALLEST_SPAN) - CONTIGUOUS);
        share(distance, self.capacity.max(self.platters.bytes)).max(stretched)
    }

    /// The first time from `time` on at which `offset` is at the head's angle.
    pub(super) fn next_pass(&self, time: u64, offset: u64) -> u64 {
        let target = (offset % self.track_bytes).saturating_mul(self.turn()) / self.track_bytes;
        let angle = (time % self.turn + self.phase) % self.turn;
        time.saturating_add((target + self.turn() - angle) % self.turn)
    }
}
