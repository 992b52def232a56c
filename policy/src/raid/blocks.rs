//! Ranges of sectors, and sets of the blocks of one strip.

use core::ops::{BitAnd, BitOr, Not};

use super::math::{length, narrow, round_down};

/// The unit of addresses.
pub const SECTOR_BYTES: u64 = 512;
/// The unit of caching: one page.
pub const BLOCK_BYTES: u64 = 4096;
/// Sectors in a block.
pub const BLOCK_SECTORS: u64 = BLOCK_BYTES / SECTOR_BYTES;

/// The sectors from `start` up to, but without, `end`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Extent {
    /// The first sector.
    pub start: u64,
    /// The sector after the last.
    pub end: u64,
}

impl Extent {
    /// `sectors` sectors from `start`.
    pub fn new(start: u64, sectors: u64) -> Self {
        Self { start, end: start.saturating_add(sectors) }
    }

    /// The length.
    pub fn sectors(self) -> u64 {
        length(&(self.start..self.end))
    }
}

/// A set of blocks of one strip, numbered from the strip's start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Blocks(u128);

impl Blocks {
    /// The most blocks that a strip can have.
    pub(super) const MAX: u32 = u128::BITS;
    pub(super) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(u128::MAX);

    fn from(first: u32) -> Self {
        Self(u128::MAX.checked_shl(first).unwrap_or(0))
    }

    pub(super) fn range(first: u32, end: u32) -> Self {
        Self::from(first) & !Self::from(end)
    }

    pub(super) fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub(super) fn count(self) -> u64 {
        self.0.count_ones().into()
    }

    pub(super) fn contains(self, block: u32) -> bool {
        self.0.checked_shr(block).is_some_and(|bits| bits & 1 == 1)
    }

    /// The lowest member, or [`Self::MAX`].
    pub(super) fn first(self) -> u32 {
        self.0.trailing_zeros()
    }

    /// One past the highest member, or 0.
    pub(super) fn end(self) -> u32 {
        Self::MAX.saturating_sub(self.0.leading_zeros())
    }

    /// The members, and all that lies between them.
    pub(super) fn filled(self) -> Self {
        Self::range(self.first(), self.end())
    }

    /// [`Self::filled`], and then extended both ways to multiples of `unit` blocks.
    pub(super) fn aligned(self, unit: u64) -> Self {
        let start = round_down(self.first().into(), unit);
        let end = u64::from(self.end()).checked_next_multiple_of(unit).unwrap_or(self.end().into());
        Self::range(narrow(start), narrow(end))
    }

    /// The unbroken run of members that holds `block`.
    pub(super) fn run_around(self, block: u32) -> Self {
        if !self.contains(block) {
            return Self::NONE;
        }
        let above = Self::from(block);
        Self::range((!self & !above).end(), (!self & above).first())
    }

    pub(super) fn iter(self) -> impl Iterator<Item = u32> {
        (self.first()..self.end()).filter(move |&block| self.contains(block))
    }
}

impl BitAnd for Blocks {
    type Output = Self;
    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for Blocks {
    type Output = Self;
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Not for Blocks {
    type Output = Self;
    fn not(self) -> Self {
        Self(!self.0)
    }
}
