//! The input and output of a detector.

use core::ops::Range;

use super::super::super::shape::Shape;

/// A miss that belongs to no stream.
pub(in super::super) struct Miss {
    pub(in super::super) wanted: Range<u64>,
    pub(in super::super) now: u64,
    /// The pages that stock's read-around adds on each side of the miss.
    pub(in super::super) around: u64,
    pub(in super::super) is_advised_random: bool,
}

pub(in super::super) struct Found {
    pub(in super::super) shape: Shape,
    /// The record that missed.
    pub(in super::super) record: u64,
    /// The observed time per record, in nanoseconds.
    pub(in super::super) pace: u64,
}
