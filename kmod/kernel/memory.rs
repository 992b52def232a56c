// SPDX-License-Identifier: GPL-2.0

//! The memory that the current task's page cache is charged to.

use super::sys;
use crate::policy::readahead::Memory;

/// The root cgroup's id, which also stands for the whole machine on a kernel without memory cgroups.
const ROOT: u64 = 1;

/// The tightest of the machine's limit and those of the task's cgroup and its ancestors. Does not sleep.
pub(crate) fn of_current_task() -> Memory {
    // SAFETY: Both only read global counters.
    let (available, free) = unsafe { (sys::si_mem_available(), sys::forerun_free_pages()) };
    let limit = u64::try_from(available).unwrap_or(0);
    let machine = Memory { cgroup: ROOT, pool: ROOT, limit, free: free.min(limit) };
    #[cfg(CONFIG_MEMCG)]
    let machine = within_cgroups(machine);
    machine
}

/// A cgroup has room for what is free under its limit, and for the reader's own page cache, which reclaim can
/// replace. Other cgroups' page cache does not count, but a reader's own grows into it as it reads.
#[cfg(CONFIG_MEMCG)]
fn within_cgroups(mut memory: Memory) -> Memory {
    // SAFETY: A null mm means the cgroup that this task charges, as in `filemap_add_folio`. The result is
    // null if the controller is off. Otherwise our reference keeps it and its ancestors until we put it.
    unsafe {
        let own = sys::get_mem_cgroup_from_mm(core::ptr::null_mut());
        let (mut cgroup, mut own_cache) = (own, None);
        while !cgroup.is_null() {
            let id = sys::forerun_memcg_id(cgroup);
            let free = sys::forerun_memcg_limit(cgroup).saturating_sub(sys::forerun_memcg_usage(cgroup));
            if cgroup == own {
                memory.cgroup = id;
            }
            if free < memory.limit {
                let room =
                    free.saturating_add(*own_cache.get_or_insert_with(|| sys::forerun_memcg_file_pages(own)));
                if room < memory.limit {
                    (memory.pool, memory.limit) = (id, room);
                }
            }
            memory.free = memory.free.min(free);
            cgroup = sys::forerun_memcg_parent(cgroup);
        }
        sys::forerun_memcg_put(own);
    }
    memory
}

/// Whether the current task is reclaiming memory, as kswapd or for an allocation or a charge.
pub(crate) fn is_reclaiming() -> bool {
    // SAFETY: It only reads the current task's flags.
    unsafe { sys::forerun_is_reclaiming() }
}

/// Whether the current task has been killed, perhaps to free memory.
pub(crate) fn is_dying() -> bool {
    // SAFETY: It only reads the current task's signals.
    unsafe { sys::forerun_is_dying() }
}
