//! Detect: does a miss continue a pattern that stock Linux serves one request at a time?
//!
//! Each detector is a module with one function, listed in [`PATTERNS`]. Forward readers need none: stock
//! Linux detects them, and we see its marks.

mod advised;
mod backward;
mod miss;
mod strided;

pub(super) use self::miss::{Found, Miss};
use super::super::history::History;

/// In order of precedence.
const PATTERNS: [fn(&History, &Miss) -> Option<Found>; 3] =
    [advised::detect, backward::detect, strided::detect];

pub(super) fn pattern(history: &History, miss: &Miss) -> Option<Found> {
    PATTERNS.iter().find_map(|detect| detect(history, miss))
}
