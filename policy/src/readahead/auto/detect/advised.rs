//! A forward scan of a file that is advised as random, for which stock Linux reads nothing ahead.

use super::super::super::super::math::length;
use super::super::super::history::History;
use super::super::super::shape::Shape;
use super::miss::{Found, Miss};

/// Consecutive misses that count as a scan. A lookup of one large value takes only two or three.
const MISSES: usize = 5;

pub(super) fn detect(history: &History, miss: &Miss) -> Option<Found> {
    if !miss.is_advised_random {
        return None;
    }
    let first = (1..MISSES).try_fold((miss.wanted.start, miss.now), |(page, _), _| {
        history.continued_at(page).map(|run| (run.start, run.time))
    });
    let (origin, time) = first?;
    let steps = (MISSES as u64).saturating_sub(1);
    let shape = Shape::through(origin, miss.wanted.start, steps, length(&miss.wanted), 0).dense();
    Some(Found { shape, record: steps, pace: miss.now.saturating_sub(time).checked_div(steps)? })
}
