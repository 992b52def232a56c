//! The interface that the reader of each format implements.

use anyhow::Result;

use crate::request::Sink;

/// Requests in a batch: few enough to stay in the CPU's cache.
pub(crate) const BATCH: usize = 512;

pub(crate) const EMPTY: &str = "it holds no reads or writes";

pub(crate) trait Reader {
    /// Adds about [`BATCH`] requests, and returns whether more may follow.
    fn read(&mut self, sink: &mut Sink) -> Result<bool>;

    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }

    fn host(&self) -> Host {
        Host::default()
    }
}

/// A recording's description of its machine, and of the disk that holds most of the files seen so far.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Host {
    /// The cgroup's limit, or else all of the memory.
    pub memory_bytes: Option<u64>,
    pub read_ahead_bytes: Option<u64>,
    pub disk_bytes: Option<u64>,
    pub is_rotational: Option<bool>,
}
