//! The loads, policies and sweeps that the suite measures.

use serde::Serialize;

use super::array::{Figures, STOCK, Setup};

pub const POLICIES: [&str; 6] = [STOCK, "none", "sp", "seqp", "lsp", "auto"];

/// Name, file, and how many of its first requests are replayed unless `--full` is given.
pub const TRACES: [(&str, &str, usize); 3] = [
    ("websearch", "spc/websearch-head.spc.gz", 25_000),
    ("p3", "arc/P3.lis.zst", 25_000),
    ("cloudphysics", "cloudphysics/cloudPhysicsIO.csv.gz", 25_000),
];

/// A scaled-up trace is this many fragments at once, as in the paper's Web1-4.
pub const FRAGMENTS: usize = 4;

/// The start of the first trace, on which the tunables are swept, and its length.
pub const SWEPT: &str = "websearch-start";

pub const SWEPT_REQUESTS: usize = 8000;

/// The loads that also run with smaller caches.
pub const RESIZED: [&str; 2] = [SWEPT, "p3"];

pub const SMALL_CACHES_MIB: [u64; 2] = [4, 32];

/// A hole appears only when something is evicted, so the tunables are swept in a cache that fills.
pub const SWEEP_CACHE_MIB: u64 = 32;

/// Policy, tunable, and the values beside its default.
pub const SWEEPS: [(&str, &str, &[u64]); 4] = [
    ("lsp", "window", &[10, 100, 400]),
    ("lsp", "gap_strips", &[0, 1, 3]),
    ("lsp", "hole_strips", &[1, 16]),
    ("seqp", "depth_kb", &[32, 64]),
];

#[derive(Serialize)]
pub struct Cell {
    pub load: String,
    #[serde(flatten)]
    pub setup: Setup,
    #[serde(flatten)]
    pub figures: Figures,
}

pub fn scaled_name(trace: &str) -> String {
    format!("{trace}-x{FRAGMENTS}")
}
