//! The interface of policies that process a trace as a stream.

use forerun_traces::{File, Request};

use crate::{disk::Speed, outcome::Tally, pace::Pace};

/// Its memory grows with the cache and with the number of files, never with the length of the trace.
pub(crate) trait Simulator: Send {
    fn feed(&mut self, requests: &[Request], files: &[File]);

    fn finish(&mut self, files: &[File]) -> Tally;
}

/// What it runs on.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Machine {
    pub cache_blocks: u64,
    pub block_size: u64,
    pub speed: Speed,
    pub pace: Pace,
}

impl Machine {
    pub fn cache_bytes(&self) -> u64 {
        self.cache_blocks.saturating_mul(self.block_size)
    }
}
