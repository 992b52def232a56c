//! The limit and the state of a memory cgroup.

/// In pages.
#[derive(Clone, Copy)]
pub(crate) struct Cgroup {
    pub(super) limit: u64,
    /// Memory that cannot be reclaimed.
    pub(super) heap: u64,
    /// Counts evictions and activations.
    pub(super) age: u32,
}

impl Cgroup {
    pub fn new(limit: u64, heap: u64) -> Self {
        Self { limit, heap, age: 0 }
    }

    /// What the heap leaves for the page cache.
    pub fn room(&self) -> u64 {
        self.limit.saturating_sub(self.heap)
    }
}
