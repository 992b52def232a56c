//! The processor time that the kernel's work takes, so that a fast disk is not infinitely fast.

/// In nanoseconds. The default is no time at all, for a trace, whose gaps include the kernel's work.
#[derive(Clone, Copy, Default)]
pub(crate) struct Costs {
    /// A system call or a page fault that finds everything ready.
    pub call: u64,
    pub copy_page: u64,
    pub map_page: u64,
    /// Allocating, charging and indexing a folio, and ending its read.
    pub add_folio: u64,
    pub remove_folio: u64,
    /// Reclaim's look at one folio.
    pub scan_folio: u64,
    /// A request's way through the file system and the block layer, and the wake-up at its end.
    pub request: u64,
    /// One call of the module's policy.
    pub decision: u64,
}

impl Costs {
    /// As in a guest in virtual time, where an instruction takes a nanosecond.
    pub const GUEST: Self = Self {
        call: 700,
        copy_page: 500,
        map_page: 80,
        add_folio: 900,
        remove_folio: 500,
        scan_folio: 100,
        request: 6000,
        decision: 1500,
    };
}
