//! A strided reader: three evenly spaced misses, in either direction. Prefetch starts when a fourth confirms
//! them.

use super::super::super::super::math::length;
use super::super::super::history::{History, Run};
use super::super::super::shape::Shape;
use super::miss::{Found, Miss};

pub(super) fn detect(history: &History, miss: &Miss) -> Option<Found> {
    let page = miss.wanted.start;
    let mut older = history.runs();
    while let Some(middle) = older.next() {
        let stride = page.abs_diff(middle.start);
        let skips = page < middle.start || stride > middle.asked.into();
        // A stride in bytes is seldom a whole number of pages.
        let in_line = |first: &&Run| {
            (first.start < middle.start) == (middle.start < page)
                && first.start.abs_diff(middle.start).abs_diff(stride) <= 1
        };
        // If the reader also missed between these offsets, the equal gaps are a coincidence.
        let is_whole_path = |first: &&Run| {
            let between = first.start.min(page).saturating_add(1)..first.start.max(page);
            let others = history.runs().filter(|run| run.time > first.time && run.start != middle.start);
            !others.into_iter().any(|run| between.contains(&run.start))
        };
        if let Some(first) = older
            .clone()
            .find(in_line)
            .filter(is_whole_path)
            .filter(|_| skips && (2..=Shape::MAX_STRIDE).contains(&stride))
        {
            let pages = length(&miss.wanted).max(middle.asked.into()).max(first.asked.into());
            return Some(Found {
                shape: Shape::through(first.start, page, 2, pages, miss.around),
                record: 2,
                pace: miss.now.saturating_sub(middle.time).min(middle.time.saturating_sub(first.time)),
            });
        }
    }
    None
}
