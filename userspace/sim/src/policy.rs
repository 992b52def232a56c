//! The policies, by name.

use std::{fmt, str::FromStr};

macro_rules! policies {
    ($($variant:ident $name:literal $family:ident $about:literal,)*) => {
        /// A way to decide what to fetch, when, and what to evict.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum Policy {
            $(#[doc = $about] $variant,)*
        }

        impl Policy {
            pub const ALL: &[Self] = &[$(Self::$variant,)*];

            /// The name that users type.
            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name,)*
                }
            }

            /// What it does, in a line.
            pub fn about(self) -> &'static str {
                match self {
                    $(Self::$variant => $about,)*
                }
            }

            pub(crate) fn family(self) -> Family {
                match self {
                    $(Self::$variant => Family::$family,)*
                }
            }
        }
    };
}

policies! {
    LruDemand "lru-demand" Online "Fetch on a miss; evict the least recently used",
    OptDemand "opt-demand" Offline "Fetch on a miss; evict the block needed last (MIN)",
    LruObl "lru-obl" Online "LRU with one-block lookahead",
    OptObl "opt-obl" Offline "MIN with one-block lookahead",
    LruSensible "lru-sensible" Offline "LRU's fetches, each started as early as possible",
    LruThrottled "lru-throttled" Offline "Prefetch into a third of an LRU cache",
    Conservative "conservative" Offline "MIN's fetches, each started as early as possible",
    Aggressive "aggressive" Offline "Fetch the next missing block once a cached one is needed later",
    Optimal "optimal" Offline "The fastest schedule, by exact search (small traces)",
    Bound "bound" Bound "A lower bound on any policy's time",
    LastSuccessor "last-successor" Online "Prefetch what followed this file last time",
    Pcm "pcm" Online "Partitioned context model",
    Epcm "epcm" Online "Extended PCM: prefetch whole sequences",
    Graph "graph" Online "Probability graph, in one LRU cache",
    Fpb "fpb" Online "Probability graph with a fixed prefetch buffer",
    Apacs "apacs" Online "Probability graph, pipelined and self-tuning",
    Linux "linux" Readahead "A model of stock readahead in Linux 6.12",
    Rate "rate" Readahead "The module with readahead=rate",
    Auto "auto" Readahead "The module with readahead=auto",
    RaidNone "raid-none" Raid "The strip cache with no prefetching",
    RaidSp "raid-sp" Raid "The strip cache with strip prefetching",
    RaidSeqp "raid-seqp" Raid "The strip cache with sequential prefetching",
    RaidLsp "raid-lsp" Raid "The strip cache with locality-aware strip prefetching",
    RaidAuto "raid-auto" Raid "The strip cache with --policy auto",
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Family {
    /// Knows only the past, and serves one reference at a time.
    Online,
    /// Knows the whole trace, and so holds it in memory.
    Offline,
    Bound,
    Readahead,
    Raid,
}

impl fmt::Display for Policy {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for Policy {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let wanted = text.trim().to_ascii_lowercase().replace('_', "-");
        Self::ALL.iter().copied().find(|policy| policy.name() == wanted).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|policy| policy.name()).collect();
            format!("there is no such policy: choose from {}", names.join(", "))
        })
    }
}

impl serde::Serialize for Policy {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.name())
    }
}
