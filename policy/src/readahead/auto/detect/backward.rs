//! A backward reader: its miss ends where an earlier read began.

use super::super::super::super::math::length;
use super::super::super::history::History;
use super::super::super::shape::Shape;
use super::miss::{Found, Miss};

pub(super) fn detect(history: &History, miss: &Miss) -> Option<Found> {
    let (page, pages) = (miss.wanted.start, length(&miss.wanted));
    let above = history.runs().find(|run| {
        let low = run.read().start;
        // Ignore a short read followed by a longer one below it: a length field and then its footer (Parquet,
        // zip).
        let is_alike = pages <= u64::from(run.asked).saturating_mul(2);
        page < low && miss.wanted.end >= low && is_alike
    })?;
    Some(Found {
        shape: Shape::through(above.start, page, 1, pages, miss.around).dense(),
        record: 1,
        pace: miss.now.saturating_sub(above.time),
    })
}
