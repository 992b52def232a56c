//! What running a scene measures.

use serde::Serialize;

/// One program's results. Times are nanoseconds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, serde::Deserialize)]
pub struct Measures {
    /// Until its last thread ended.
    pub elapsed: u64,
    /// Read from the disk in its calls. All that an array reads counts as the first program's.
    pub bytes: u64,
    pub requests: u64,
    /// Of each read, each try of a poll, each range touched and each lock.
    pub latencies: Vec<u64>,
    /// It was OOM-killed.
    pub is_killed: bool,
}

/// A request that the disk finished.
#[derive(Clone, Debug, Serialize)]
pub struct DiskRequest {
    pub made: u64,
    pub done: u64,
    /// Where it starts: an index into [`Scene::files`], and a byte of that file.
    pub file: usize,
    pub offset: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Run {
    pub programs: Vec<Measures>,
    /// The module's counters and tables at the end, as lines of text.
    pub status: Vec<String>,
    /// Empty unless it was asked for, and for an array.
    pub requests: Vec<DiskRequest>,
}
