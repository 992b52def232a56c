//! What the threads are asked for, and how they answer.

use std::{
    path::PathBuf,
    sync::{
        Arc,
        atomic::{AtomicU8, AtomicU64, Ordering::Relaxed},
    },
};

use super::Purse;
use crate::ranges::Ranges;

/// No more of one file is asked for: readahead takes over from there.
pub const MOST_OF_A_FILE: u64 = 64 << 20;

/// Pages of one file to fetch. Its folders and inode are warmed even if there are none.
#[derive(Debug)]
pub struct Request {
    pub path: PathBuf,
    pub ranges: Ranges,
    /// The ranges reached the end of the file, so they should follow it if it has grown a little.
    pub follows_end: bool,
    /// The file is mapped, so the kernel itself would read more than was used.
    pub is_mapped: bool,
    /// If the file is cold, list the folders around it too.
    pub warms_folders: bool,
    pub ticket: Ticket,
}

impl Request {
    pub fn new(path: PathBuf, ranges: Ranges) -> Self {
        Self {
            path,
            ranges,
            follows_end: false,
            is_mapped: false,
            warms_folders: true,
            ticket: Ticket::default(),
        }
    }

    /// The first pages of a file on a walk, which lists its folders itself.
    pub fn head(path: PathBuf, pages: u32, ticket: Ticket) -> Self {
        Self { warms_folders: false, ticket, ..Self::new(path, std::iter::once(0..pages).collect()) }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    Waiting,
    /// It was cached already, or is gone, or may not be touched.
    Needless,
    Fetched,
    Cancelled,
}

impl Progress {
    pub const ALL: [Self; 4] = [Self::Waiting, Self::Needless, Self::Fetched, Self::Cancelled];
}

#[derive(Debug, Default)]
struct State {
    progress: AtomicU8,
    bytes: AtomicU64,
    /// A recording is no guess, so its requests have none.
    purse: Option<Arc<Purse>>,
}

/// The progress of one request, which ends once.
#[derive(Clone, Debug, Default)]
pub struct Ticket(Arc<State>);

impl Ticket {
    pub fn paid_from(purse: Arc<Purse>) -> Self {
        Self(Arc::new(State { purse: Some(purse), ..State::default() }))
    }

    pub fn progress(&self) -> Progress {
        Progress::ALL[usize::from(self.0.progress.load(Relaxed))]
    }

    pub fn is_waiting(&self) -> bool {
        self.progress() == Progress::Waiting
    }

    /// Does nothing to a request that has ended.
    pub fn end(&self, progress: Progress) {
        let _ = self.0.progress.compare_exchange(Progress::Waiting as u8, progress as u8, Relaxed, Relaxed);
    }

    /// How much has been read for it.
    pub fn bytes(&self) -> u64 {
        self.0.bytes.load(Relaxed)
    }

    pub fn can_pay(&self) -> bool {
        self.0.purse.as_ref().is_none_or(|purse| !purse.is_empty())
    }

    /// Returns whether these bytes may be read.
    pub fn pay(&self, bytes: u64) -> bool {
        let can_pay = self.can_pay();
        if can_pay {
            self.0.bytes.fetch_add(bytes, Relaxed);
            self.0.purse.iter().for_each(|purse| purse.pay(bytes));
        }
        can_pay
    }
}
