// SPDX-License-Identifier: GPL-2.0

//! Free memory and memory cgroups. Sizes are in pages, and nothing here sleeps.

use core::{iter, marker::PhantomData, ptr::NonNull};

use super::sys;

/// `MemAvailable`.
pub(crate) fn available_pages() -> u64 {
    // SAFETY: It only reads global counters.
    u64::try_from(unsafe { sys::si_mem_available() }).unwrap_or(0)
}

/// `MemFree`.
pub(crate) fn free_pages() -> u64 {
    // SAFETY: It only reads a global counter.
    unsafe { sys::forerun_nr_free_pages() }
}

/// Whether the current task is reclaiming memory, as kswapd or for an allocation or a charge.
pub(crate) fn is_reclaiming() -> bool {
    // SAFETY: It only reads the current task's flags.
    unsafe { sys::forerun_current_is_reclaiming() }
}

/// Whether the current task has a fatal signal pending, perhaps from the OOM killer.
pub(crate) fn is_dying() -> bool {
    // SAFETY: It only reads the current task's signals.
    unsafe { sys::forerun_fatal_signal_pending() }
}

/// # Invariants
///
/// We own a reference to the memcg, which also keeps its ancestors live.
pub(crate) struct MemcgRef(NonNull<sys::mem_cgroup>);

impl MemcgRef {
    /// The memcg that the current task's page cache is charged to. `None` without the memory controller.
    pub(crate) fn current() -> Option<Self> {
        // SAFETY: It has no requirements, and returns a reference or null.
        NonNull::new(unsafe { sys::forerun_get_current_memcg() }).map(Self)
    }

    pub(crate) fn get(&self) -> Memcg<'_> {
        Memcg(self.0, PhantomData)
    }
}

impl Drop for MemcgRef {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_mem_cgroup_put(self.0.as_ptr()) };
    }
}

/// # Invariants
///
/// The memcg and its ancestors are live for `'a`.
#[derive(Clone, Copy)]
pub(crate) struct Memcg<'a>(NonNull<sys::mem_cgroup>, PhantomData<&'a MemcgRef>);

impl<'a> Memcg<'a> {
    /// This memcg, its parent, and so on up to the root.
    pub(crate) fn ancestors(self) -> impl Iterator<Item = Memcg<'a>> {
        iter::successors(Some(self), |memcg| {
            // SAFETY: By the invariant.
            let parent = unsafe { sys::forerun_parent_mem_cgroup(memcg.0.as_ptr()) };
            NonNull::new(parent).map(|parent| Self(parent, PhantomData))
        })
    }

    /// Its cgroup's id.
    pub(crate) fn id(self) -> u64 {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_memcg_id(self.0.as_ptr()) }
    }

    /// How far its usage is below the lower of `memory.max` and `memory.high`.
    pub(crate) fn margin(self) -> u64 {
        let raw = self.0.as_ptr();
        // SAFETY: By the invariant.
        unsafe { sys::forerun_memcg_limit(raw).saturating_sub(sys::forerun_memcg_usage(raw)) }
    }

    /// Its own page cache, without that of its descendants.
    pub(crate) fn file_pages(self) -> u64 {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_memcg_file_pages(self.0.as_ptr()) }
    }
}
