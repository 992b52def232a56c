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
    /// Scanning one folio in reclaim.
    pub scan_folio: u64,
    /// Submitting a request through the file system and the block layer, and the wake-up on completion.
    pub request: u64,
    /// One call of the module's policy.
    pub decision: u64,
}

impl Costs {
    /// Fitted to ext4 in a guest in virtual time, where an instruction takes a nanosecond. Real processors are faster.
    pub const GUEST: Self = Self {
        call: 1000,
        copy_page: 900,
        map_page: 500,
        add_folio: 2600,
        remove_folio: 1700,
        scan_folio: 300,
        request: 6000,
        decision: 1500,
    };

    pub fn scaled(self, percent: u64) -> Self {
        let scale = |nanos| nanos * percent / 100;
        Self {
            call: scale(self.call),
            copy_page: scale(self.copy_page),
            map_page: scale(self.map_page),
            add_folio: scale(self.add_folio),
            remove_folio: scale(self.remove_folio),
            scan_folio: scale(self.scan_folio),
            request: scale(self.request),
            decision: scale(self.decision),
        }
    }
}
