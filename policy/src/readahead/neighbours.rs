//! The threads that have lately waited for a device outside any stream of ours.
//!
//! Whatever we queue delays their next request, and by the time that its latency showed it, it would have been
//! delayed. So their presence is the signal, and each is expected back for a few times the gap between its requests.

use super::super::math::{MILLISECOND, SECOND};
use super::table::Figure;

/// More than this many are so busy together that the latest few stand for all.
const REMEMBERED: usize = 8;
/// A thread is expected back for this many of its longest recent gaps. Of random arrivals, that misses under 1%.
const GAPS_EXPECTED: u64 = 4;
/// In nanoseconds. Requests further apart are taken for separate events, such as a journal's commits.
const LONGEST_GAP: u64 = 2 * SECOND;
/// In nanoseconds. Closer requests are not noted, so that busy CPUs do not fight for the cache line.
const RESOLUTION: u64 = MILLISECOND;
/// A stream takes up to this many misses to be recognised.
const MISSES_OF_A_NEW_STREAM: u64 = 3;

#[derive(Default)]
struct Neighbour {
    task: Figure,
    /// 0 in an empty place.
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
    /// When the last of those who lost their place was seen.
    displaced: Figure,
}

impl Neighbours {
    pub(super) fn reset(&self) {
        self.known.iter().for_each(|neighbour| neighbour.last_seen.set(0));
    }

    fn find(&self, task: u32) -> Option<&Neighbour> {
        self.known.iter().find(|neighbour| neighbour.task.get() == u64::from(task))
    }

    /// Notes that `task` waits for a request. Any context.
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

    /// Whether anyone but `selves` is expected back. Each is for at least `least` nanoseconds.
    pub(super) fn any_but(&self, selves: [u32; 2], now: u64, least: u64) -> bool {
        let is_other = |neighbour: &&Neighbour| !selves.map(u64::from).contains(&neighbour.task.get());
        now < self.displaced.get().saturating_add(least)
            || self.known.iter().filter(is_other).any(|neighbour| now < neighbour.expected_until(least))
    }
}
