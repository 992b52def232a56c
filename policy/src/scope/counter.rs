//! The counters that each rule keeps.

/// What each rule counts, for the calls that it matches.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RuleCounter {
    /// Misses and marks.
    Calls,
    /// Calls left to stock Linux.
    PassedToStock,
    /// Pages read for the other calls.
    PagesRead,
    /// Those of the pages that were not yet requested.
    PagesPrefetched,
}

impl RuleCounter {
    /// Every counter.
    pub const ALL: [Self; 4] = [Self::Calls, Self::PassedToStock, Self::PagesRead, Self::PagesPrefetched];

    /// Its field's name in sysfs, and its key in JSON.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Calls => "calls",
            Self::PassedToStock => "passed_to_stock",
            Self::PagesRead => "pages_read",
            Self::PagesPrefetched => "pages_prefetched",
        }
    }

    /// One sentence for users.
    pub const fn help(self) -> &'static str {
        match self {
            Self::Calls => "Reads and faults in a rule's scope that missed or reached a marked page.",
            Self::PassedToStock => "Calls in a rule's scope that were left to stock Linux.",
            Self::PagesRead => "Pages that forerun read in a rule's scope, on demand or ahead.",
            Self::PagesPrefetched => "Pages that forerun read in a rule's scope before they were requested.",
        }
    }
}
