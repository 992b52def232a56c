//! Per-thread, per-file state: the recent misses.
//!
//! Each thread has its own entry, so that threads neither contend for one nor overwrite each other's history.

use super::super::math::mix;
use super::history::History;
use super::host::FileId;
use super::table::Aged;

/// Consecutive random reads that enable the fast path: one more than it takes to detect a stride. Examining a
/// miss takes about 1 us, which is measurable on a fast device.
const RANDOM_READS: u8 = 4;
/// Misses that then bypass the policy, so that 4 in 128 (3%) are examined.
const UNEXAMINED: u8 = 124;

#[derive(Clone, Debug, Default)]
pub(super) struct Reader {
    file: FileId,
    task: u32,
    pub(super) last_used: u64,
    pub(super) history: History,
    pub(super) scatter: Scatter,
    /// How many forward streams have begun in a media file, modulo 256. Kept in the entry that all threads share.
    pub(super) streams_begun: u8,
    random_reads: u8,
    unexamined: u8,
}

/// Statistics of the misses that belonged to no stream.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scatter {
    pub(super) misses: u32,
    /// The faults for which only their own page was read.
    pub(super) single_pages: u32,
    /// The recent net saving from single-page reads, in page transfer times.
    pub(super) single_gain: i32,
    /// What was charged for the last extended read-around. Kept in the entry that all threads share.
    pub(super) extra_pages: Option<Payer>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Payer {
    Account,
    Bet,
}

impl Aged for Reader {
    fn last_used(&self) -> u64 {
        self.last_used
    }
}

impl Reader {
    pub(super) fn new(file: FileId, task: u32) -> Self {
        Self { file, task, ..Self::default() }
    }

    pub(super) fn hash(file: &FileId, task: u32) -> u64 {
        mix(file.hash(), task.into())
    }

    pub(super) fn is(&self, file: &FileId, task: u32) -> bool {
        self.file == *file && self.task == task
    }

    /// Records whether an examined miss was a random read on a fast device, which the policy left alone.
    pub(super) fn note_examined(&mut self, was_needless: bool) {
        self.random_reads = if was_needless { self.random_reads.saturating_add(1) } else { 0 };
        self.unexamined = 0;
        if self.random_reads >= RANDOM_READS {
            (self.random_reads, self.unexamined) = (0, UNEXAMINED);
        }
    }

    /// Whether this miss bypasses the policy.
    pub(super) fn skip_miss(&mut self) -> bool {
        let Some(left) = self.unexamined.checked_sub(1) else { return false };
        self.unexamined = left;
        self.scatter.misses = self.scatter.misses.saturating_add(1);
        true
    }
}
