//! The interface that the policy needs from the kernel, or from a simulator.

use core::ops::Range;

use super::super::allocator::Allocator;
use super::super::file_type::{FileTypes, Kind};
use super::super::math::mix;
use super::super::settings::Tuning;

/// Memory and locks.
pub trait Host: Allocator {
    /// A lock that is only taken with trylock, so that no caller waits and lock order does not matter.
    type Lock<T>;

    /// Puts a value under a lock.
    fn lock<T>(value: T) -> Self::Lock<T>;
    /// Runs `work`, which must not sleep, under the lock. `None` if the lock is contended.
    fn try_with<T, R>(lock: &Self::Lock<T>, work: impl FnOnce(&mut T) -> R) -> Option<R>;
    /// A per-CPU shard index. Collisions only cost performance.
    fn cpu() -> usize;
}

/// The state of a page in the page cache.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PageState {
    /// Not cached, and no shadow entry.
    Absent,
    /// Being read.
    Loading,
    /// Cached, and no `read` has touched it.
    Unused,
    /// Cached and read.
    Used,
    /// Reclaimed: a shadow entry remains.
    Evicted,
}

/// Queries of one file's page cache. None may sleep, and every answer may be stale.
pub trait CacheView {
    /// The file's type.
    fn kind(&self, types: &FileTypes) -> Kind;
    /// Whether the page is cached or under I/O.
    fn is_cached(&self, page: u64) -> bool;
    /// The first of `pages` that is cached.
    fn first_cached(&self, mut pages: Range<u64>) -> Option<u64> {
        pages.find(|page| self.is_cached(*page))
    }
    /// Whether the page is cached and marked.
    fn is_marked(&self, page: u64) -> bool;
    /// How many of `pages` are in marked folios.
    fn marked_in(&self, pages: Range<u64>) -> u64 {
        pages.filter(|page| self.is_marked(*page)).count() as u64
    }
    /// The page's state. Slower than [`Self::is_cached`].
    fn state(&self, page: u64) -> PageState;
    /// How many pages in a row are cached just below `page`, counting no further than `most`.
    fn cached_below(&self, page: u64, most: u64) -> u64;
    /// How many pages in a row are cached from `page` on, counting no further than `most`.
    fn cached_from(&self, page: u64, most: u64) -> u64;
}

/// Changes to one file's page cache. Each may sleep, and may do less than it is asked.
pub trait Cache: CacheView {
    /// Starts reading `pages`, which were absent a moment ago. Returns how many were submitted, from the
    /// first. A short count means that the kernel accepts no more for now.
    fn read(&mut self, pages: Range<u64>) -> u64;
    /// Sets or clears the marks of those of `pages` that are cached. A marked page's next use is an [`Event::Mark`].
    fn set_marks(&mut self, pages: Range<u64>, marked: bool);
    /// Drops those of `pages` that are clean and idle. Returns how many.
    fn drop_idle(&mut self, pages: Range<u64>) -> u64;
}

/// The reason for a call. Hits on unmarked pages never reach the policy, and so cost nothing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A read found the first of these pages absent.
    Miss(Range<u64>),
    /// A fault found this page absent.
    Fault(u64),
    /// A read or a fault reached a marked folio. The mark has been cleared.
    Mark {
        /// The folio's pages.
        folio: Range<u64>,
        /// What is left of the read, from the folio on; or the page of the fault.
        wanted: Range<u64>,
        /// The access was a fault.
        mapped: bool,
    },
}

impl Event {
    /// The pages that the reader needs now.
    pub fn wanted(&self) -> Range<u64> {
        match self {
            Self::Miss(wanted) | Self::Mark { wanted, .. } => wanted.clone(),
            Self::Fault(page) => *page..page.saturating_add(1),
        }
    }
}

/// A file, however it was opened.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FileId {
    /// The inode's number.
    pub inode: u64,
    /// The file system's device number.
    pub device: u32,
    /// Tells apart files that were given the same inode number.
    pub generation: u32,
}

impl FileId {
    pub(super) fn hash(&self) -> u64 {
        mix(mix(0, u64::from(self.device) << 32 | u64::from(self.generation)), self.inode)
    }
}

/// The memory that the reader's pages are charged to.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Memory {
    /// The reader's memory cgroup; not 0.
    pub cgroup: u64,
    /// The cgroup whose limit constrains the reader: its own, an ancestor, or the root; not 0.
    pub pool: u64,
    /// The pool's available memory, in pages: what is free or reclaimable, excluding anonymous memory.
    pub limit: u64,
    /// The pages that the pool can allocate before it has to reclaim.
    pub free: u64,
}

/// A device's identity and queue limits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Disk {
    /// The whole disk's device number, or the file system's if it has no disk; not 0.
    pub number: u32,
    /// Tells apart disks that were given the same number.
    pub sequence: u64,
    /// The `rotational` flag. Only a first guess: virtual disks often set it wrongly.
    pub rotational: bool,
    /// The RAID chunk size in pages, or 0.
    pub strip: u32,
    /// The largest request, in pages.
    pub largest_request: u32,
    /// The largest window that the file system allows, in pages.
    pub window_limit: Option<u32>,
}

/// The thread that reads.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Task {
    /// The thread id, unique among live threads.
    pub id: u32,
    /// The process id, unique among live processes.
    pub process: u32,
    /// When the process started, on the clock of [`Context::now`].
    pub born: u64,
}

/// The kernel's state at the time of an [`Event`]. Sizes are in pages of 4 KiB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Context {
    /// Nanoseconds on a monotonic clock.
    pub now: u64,
    /// The file that is being read.
    pub file: FileId,
    /// The file's size.
    pub file_pages: u64,
    /// The file's cached pages.
    pub cached_pages: u64,
    /// The page where this descriptor's last read ended.
    pub previous_page: Option<u64>,
    /// The descriptor's readahead window under stock Linux; not 0.
    pub stock_window: u32,
    /// The descriptor or the mapping is advised as random.
    pub is_advised_random: bool,
    /// The file has missed so often that stock Linux has turned off read-around (`MMAP_LOTSAMISS`).
    pub has_given_up_read_around: bool,
    /// The reader.
    pub task: Task,
    /// The reader's memory.
    pub memory: Memory,
    /// The file's device.
    pub disk: Disk,
    /// The settings for this reader and this device.
    pub tuning: Tuning,
}
