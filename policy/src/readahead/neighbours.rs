//! Neighbours: the threads that have recently waited for a device.
//!
//! Anything that we queue delays a neighbour's next request. Latency feedback would come too late, so we
//! detect their presence instead. Each counts as active for a few times the interval between its requests.

use super::super::math::{MILLISECOND, SECOND};
use super::table::Figure;

/// Slots per device. With more threads than this, the most recent suffice to show contention.
const REMEMBERED: usize = 8;
/// A thread stays active for 4 times its longest recent interval. Under 1% of Poisson arrivals come later.
const GAPS_EXPECTED: u64 = 4;
/// In ns. Requests further apart are treated as unrelated, such as periodic journal commits.
const LONGEST_GAP: u64 = 2 * SECOND;
/// In ns. Closer requests are not recorded, to avoid bouncing the cache line between CPUs.
const RESOLUTION: u64 = MILLISECOND;
/// The most misses that a stream has before it is recognised: those that the stride detector needs.
const MISSES_OF_A_NEW_STREAM: u64 = 3;

#[derive(Default)]
struct Neighbour {
    task: Figure,
    /// 0 in an unused slot.
    last_seen: Figure,
    gap: Figure,
    requests: Figure,
}

impl Neighbour {
    fn expected_until(&self, least: u64) -> u64 {
        let (seen, span) = (self.last_seen.get(), self.gap.get().saturating_mul(GAPS_EXPECTED));
        if seen == 0 { 0 } else { seen.saturating_add(span.max(least)) }
    }
}

#[derive(Default)]
pub(super) struct Neighbours {
    known: [Neighbour; REMEMBERED],
    /// The latest `last_seen` of any evicted entry.
    displaced: Figure,
}

impl Neighbours {
    pub(super) fn reset(&self) {
        self.known.iter().for_each(|neighbour| neighbour.last_seen.set(0));
    }

    fn find(&self, task: u32) -> Option<&Neighbour> {
        self.known.iter().find(|neighbour| neighbour.task.get() == u64::from(task))
    }

    /// Records that `task` waits for a request. Callable in any context.
    pub(super) fn note(&self, task: u32, now: u64) {
        let known = self.find(task);
        let first_to_leave = || self.known.iter().min_by_key(|neighbour| neighbour.expected_until(0));
        let Some(place) = known.or_else(first_to_leave) else { return };
        let gap = now.saturating_sub(place.last_seen.get());
        if known.is_none() && place.last_seen.get() > self.displaced.get() {
            self.displaced.set(place.last_seen.get());
        }
        if gap < RESOLUTION {
            return;
        }
        if known.is_some() && gap <= LONGEST_GAP {
            place.gap.update(|longest| longest.saturating_sub(longest / 8).max(gap));
            place.requests.add(1);
        } else {
            place.task.set(task.into());
            place.gap.set(0);
            place.requests.set(1);
        }
        place.last_seen.set(now);
    }

    /// Forgets a thread whose only misses have turned out to be the start of a stream.
    pub(super) fn excuse(&self, task: u32) {
        if let Some(neighbour) =
            self.find(task).filter(|known| known.requests.get() <= MISSES_OF_A_NEW_STREAM)
        {
            neighbour.last_seen.set(0);
        }
    }

    /// Whether any thread but `selves` is active. Each stays active for at least `least` nanoseconds.
    pub(super) fn any_but(&self, selves: [u32; 2], now: u64, least: u64) -> bool {
        let is_other = |neighbour: &&Neighbour| !selves.map(u64::from).contains(&neighbour.task.get());
        now < self.displaced.get().saturating_add(least)
            || self.known.iter().filter(is_other).any(|neighbour| now < neighbour.expected_until(least))
    }
}
