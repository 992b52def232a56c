//! What the caller chooses about reading a trace.

use crate::{format::Format, table::Columns};

/// How to read a trace.
#[derive(Clone, Debug)]
pub struct Options {
    /// Detected, if `None`.
    pub format: Option<Format>,
    pub columns: Option<Columns>,
    /// A power of two. The default is 4 KiB, and 512 bytes for ARC.
    pub block_size: Option<u64>,
    /// If false, a request refers only to its first block.
    pub split: bool,
    /// If false, writes are ignored.
    pub writes: bool,
    /// If false, the time column of a CSV file is not parsed.
    pub clock: bool,
    /// From a recording, take the requests to md arrays and not those to files.
    pub arrays: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            columns: None,
            block_size: None,
            split: true,
            writes: true,
            clock: true,
            arrays: false,
        }
    }
}
