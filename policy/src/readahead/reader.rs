//! What is remembered of one thread's misses in one file.
//!
//! Each thread has an entry of its own, so that threads neither wait for one another's nor push it out.

use super::super::math::mix;
use super::history::History;
use super::host::FileId;
use super::table::Aged;

/// Examining a miss takes about a microsecond, which shows on a fast device. So after this many random reads in a
/// row, one more than it takes to find a stride, [`UNEXAMINED`] go straight to stock Linux.
const RANDOM_READS: u8 = 4;
const UNEXAMINED: u8 = 124;

#[derive(Clone, Debug, Default)]
pub(super) struct Reader {
    file: FileId,
    task: u32,
    pub(super) last_used: u64,
    pub(super) history: History,
    pub(super) scatter: Scatter,
    random_reads: u8,
    unexamined: u8,
}

/// The misses that belonged to no stream.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scatter {
    pub(super) misses: u32,
    /// The faults for which only their own page was read.
    pub(super) single_pages: u32,
    /// What that has saved lately, less what it has cost, in the time of a page's transfer.
    pub(super) single_gain: i32,
    /// Who paid when more than stock Linux would was last read around one. Kept for all the threads together.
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

    /// Notes whether an examined miss was a random read of a fast device, which needed nothing of us.
    pub(super) fn note_examined(&mut self, was_needless: bool) {
        self.random_reads = if was_needless { self.random_reads.saturating_add(1) } else { 0 };
        self.unexamined = 0;
        if self.random_reads >= RANDOM_READS {
            (self.random_reads, self.unexamined) = (0, UNEXAMINED);
        }
    }

    /// Whether to leave this miss unexamined.
    pub(super) fn skip_miss(&mut self) -> bool {
        let Some(left) = self.unexamined.checked_sub(1) else { return false };
        self.unexamined = left;
        self.scatter.misses = self.scatter.misses.saturating_add(1);
        true
    }
}
