//! What the programs of a scene do.

use std::ops::Range;

use crate::advice::Advice;

/// What one thread does.
pub type Script = Box<dyn Iterator<Item = Call> + Send>;

/// Threads that share descriptors, and are measured and killed together.
pub struct Program {
    /// An index into [`Scene::cgroups`].
    pub cgroup: usize,
    /// A background program stops when all foreground programs have ended.
    pub is_background: bool,
    pub threads: Vec<Script>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// An index into [`Scene::files`].
    pub file: u32,
    /// The program's own number for a descriptor of that file.
    pub descriptor: u32,
    pub action: Action,
}

/// Ranges are of bytes, within the file and not empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Opens the descriptor, or shares it if it is open.
    Open,
    /// The last close also removes the descriptor's mapping.
    Close,
    Read(Range<u64>),
    /// Reads with `RWF_NOWAIT` until all has been read, and sleeps for [`RETRY_AFTER`] after each `EAGAIN`.
    Poll(Range<u64>),
    /// Touches each page, in a mapping of the whole file.
    Touch(Range<u64>),
    /// Maps the whole file with `MAP_LOCKED`.
    Lock,
    Fadvise(Advice, Range<u64>),
    Madvise(Advice, Range<u64>),
    /// For this many nanoseconds.
    Sleep(u64),
}

/// The nanoseconds between the tries of an [`Action::Poll`].
pub const RETRY_AFTER: u64 = 200_000;
