//! What the probes count inside the kernel.

/// Bucket `n` holds times below `2^n` microseconds that fit no earlier one. The last has no upper bound.
pub const BUCKETS: usize = 38;

/// Receives the counts of groups that do not fit in the table of rows.
pub const OTHER_GROUP: u64 = 0;

/// The owner (process or cgroup) of a page that was not tracked.
pub const UNKNOWN_OWNER: u32 = u32::MAX;

/// The number of slots per bank and CPU.
pub const HIT_SLOTS: usize = 1024;

/// A group is a file's key, a pid, a cgroup's id or a `dev_t`, and is below `2^63`.
pub const fn row_key(group: u64, bank: u64) -> u64 {
    group << 1 | bank
}

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Histogram<W = u64> {
    pub pages: [W; BUCKETS],
    pub total_us: W,
}

impl Histogram {
    pub const ZERO: Self = Self { pages: [0; BUCKETS], total_us: 0 };
}

/// One group's pages in one interval.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Row<W = u64> {
    pub hits: W,
    pub prefetch_hits: W,
    pub misses: W,
    pub inserted: W,
    pub prefetched: W,
    pub used: W,
    pub evicted: W,
    pub reclaimed: W,
    pub evicted_unused: W,
    pub refaults: W,
    pub waited_ns: W,
    pub lifetime: Histogram<W>,
    pub idle: Histogram<W>,
    pub lead: Histogram<W>,
}

impl Row {
    pub const ZERO: Self = Self {
        hits: 0,
        prefetch_hits: 0,
        misses: 0,
        inserted: 0,
        prefetched: 0,
        used: 0,
        evicted: 0,
        reclaimed: 0,
        evicted_unused: 0,
        refaults: 0,
        waited_ns: 0,
        lifetime: Histogram::ZERO,
        idle: Histogram::ZERO,
        lead: Histogram::ZERO,
    };
}

/// One CPU's hits for one group. Hits are too frequent for a hash lookup and a shared cache line.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct HitSlot<W = u64> {
    /// The first group to use the slot keeps it for the interval. 0 if it is free.
    pub group: W,
    pub hits: W,
}
