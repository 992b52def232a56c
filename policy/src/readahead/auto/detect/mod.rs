//! Detect: does a miss continue a pattern that stock Linux serves one request at a time?
//!
//! A pattern is a file with one function, listed in [`PATTERNS`]. Plain forward readers need none: stock Linux
//! finds them, and its marks lead us to them.

mod advised;
mod backward;
mod strided;

use core::ops::Range;

use super::super::history::History;
use super::super::shape::Shape;

/// In order of precedence.
const PATTERNS: [fn(&History, &Miss) -> Option<Found>; 3] =
    [advised::detect, backward::detect, strided::detect];

/// A miss that belongs to no stream.
pub(super) struct Miss {
    pub(super) wanted: Range<u64>,
    pub(super) now: u64,
    /// The pages that stock Linux reads to either side of it.
    pub(super) around: u64,
    pub(super) is_advised_random: bool,
}

pub(super) struct Found {
    pub(super) shape: Shape,
    /// The record that missed.
    pub(super) record: u64,
    /// The time from one record to the next so far, in nanoseconds.
    pub(super) pace: u64,
}

pub(super) fn pattern(history: &History, miss: &Miss) -> Option<Found> {
    PATTERNS.iter().find_map(|detect| detect(history, miss))
}
