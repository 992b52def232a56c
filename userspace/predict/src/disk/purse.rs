//! The bytes that may be read for one job on a guess. Every such read is paid for here before it is asked for.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Both figures count from the job's start.
#[derive(Debug, Default)]
pub struct Purse {
    limit: AtomicU64,
    spent: AtomicU64,
}

impl Purse {
    /// Returns whether that has refilled an empty purse.
    pub fn set_limit(&self, bytes: u64) -> bool {
        let before = self.limit.swap(bytes, Relaxed);
        (before..bytes).contains(&self.spent.load(Relaxed))
    }

    pub fn is_empty(&self) -> bool {
        self.left() == 0
    }

    pub fn left(&self) -> u64 {
        self.limit.load(Relaxed).saturating_sub(self.spent.load(Relaxed))
    }

    /// The last payment may overdraw it.
    pub fn pay(&self, bytes: u64) {
        self.spent.fetch_add(bytes, Relaxed);
    }
}
