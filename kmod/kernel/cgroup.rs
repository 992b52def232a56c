// SPDX-License-Identifier: GPL-2.0

//! The current task's place in the cgroup2 hierarchy.

use core::ffi::{CStr, c_int};

use super::{sys, under_rcu};

/// The root cgroup's id, which also stands for the whole machine on a kernel without cgroups.
pub(crate) const ROOT_ID: u64 = sys::FORERUN_ROOT_CGROUP_ID;

/// # Invariants
///
/// It exists only inside [`with_current`], under the RCU read lock. The pointer is null on a kernel without cgroups, or
/// else a cgroup that the task was in under that lock. A cgroup holds its ancestors and its kernfs node, and releases them
/// only a grace period after its last task has left.
pub(crate) struct Current(*mut sys::cgroup);

/// Runs `work`, which must not sleep, with the current task's cgroup.
pub(crate) fn with_current<R>(work: impl FnOnce(&Current) -> R) -> R {
    // SAFETY: `task_dfl_cgroup` needs only the RCU read lock, which we hold.
    under_rcu(|| work(&Current(unsafe { sys::forerun_current_cgroup() })))
}

impl Current {
    pub(crate) fn cgroup_id(&self) -> u64 {
        // SAFETY: By the invariant, the cgroup and its node are live.
        unsafe { sys::forerun_cgroup_id(self.0) }
    }

    /// The name of its ancestor at `level`, where the root's children are at 1. `None` below the cgroup itself.
    pub(crate) fn ancestor_name(&self, level: usize) -> Option<&[u8]> {
        // SAFETY: By the invariant, the cgroup and its ancestors are live. The helper checks `level` against its depth.
        let name = unsafe { sys::forerun_cgroup_name(self.0, c_int::try_from(level).ok()?) };
        // SAFETY: A kernfs name ends in zero. cgroup2 has no rename, so the name lasts unchanged as long as its node,
        // which by the invariant outlives the borrow of `self`.
        (!name.is_null()).then(|| unsafe { CStr::from_ptr(name.cast()) }.to_bytes())
    }
}
