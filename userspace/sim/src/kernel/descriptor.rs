//! The readahead state of an open file and of its mapping.

use super::linux::Window;
use crate::advice::Advice;

/// `MMAP_LOTSAMISS`: with more misses than hits by this many, faults no longer read around.
pub(super) const LOTS_OF_MISSES: u32 = 100;

/// A mapping of a whole file, at an address that is aligned to a page table.
#[derive(Clone, Copy, Default)]
pub(super) struct Mapping {
    /// `Normal`, `Random` or `Sequential`.
    pub(super) advice: Advice,
    pub(super) is_locked: bool,
    /// `mmap_miss`.
    pub(super) misses: u32,
}

impl Mapping {
    /// Whether the module leaves its faults to stock Linux.
    pub fn is_advised(&self) -> bool {
        self.advice == Advice::Sequential || self.is_locked
    }

    pub fn has_given_up_read_around(&self) -> bool {
        self.misses >= LOTS_OF_MISSES
    }

    pub fn is_random(&self) -> bool {
        self.advice == Advice::Random
    }
}

/// An open file: `struct file` with its `file_ra_state`, and its mapping if it has one.
#[derive(Clone, Copy, Default)]
pub(crate) struct Descriptor {
    pub(super) window: Window,
    /// `prev_pos`: the page that holds the byte after the last read, and whether that byte starts it.
    pub(super) position: Option<(u64, bool)>,
    pub(super) is_random: bool,
    pub(super) is_sequential: bool,
    pub(super) is_read_once: bool,
    pub(super) mapping: Mapping,
}

impl Descriptor {
    pub(super) fn previous_page(&self) -> Option<u64> {
        self.position.map(|(page, _)| page)
    }

    /// The page of the last byte that was read.
    pub(super) fn last_page(&self) -> Option<u64> {
        self.position.map(|(page, is_at_start)| page - u64::from(is_at_start))
    }
}
