// SPDX-License-Identifier: GPL-2.0

//! Thin wrappers, one for each C facility that the `kernel` crate lacks. With the facade, they hold all of the
//! module's `unsafe`. They use nothing of the policy.

pub(crate) mod bio;
pub(crate) mod cgroup;
pub(crate) mod disk;
pub(crate) mod file;
pub(crate) mod folio;
pub(crate) mod ftrace;
pub(crate) mod gate;
pub(crate) mod inode;
pub(crate) mod irq_lock;
pub(crate) mod listing;
pub(crate) mod md;
pub(crate) mod memory;
pub(crate) mod page;
pub(crate) mod process;
pub(crate) mod readahead_hooks;
pub(crate) mod shrinker;
pub(crate) mod sysfs;
mod task_set;
pub(crate) mod timer;
pub(crate) mod tracepoint;
pub(crate) mod try_lock;
pub(crate) mod worker;

/// The output of bindgen for `helpers.c`.
#[allow(unknown_lints, warnings, clippy::all, clippy::restriction, unsafe_op_in_unsafe_fn)]
mod sys {
    include!(env!("FORERUN_BINDINGS"));
}

/// Nanoseconds on the monotonic clock.
pub(crate) fn now() -> u64 {
    // SAFETY: `ktime_get_ns` may be called anywhere but in an NMI, and none of our code runs in one.
    unsafe { sys::forerun_ktime_get_ns() }
}

/// The current CPU. The task may migrate at any time, so use it only to pick a shard.
pub(crate) fn cpu() -> usize {
    // SAFETY: `raw_smp_processor_id` has no requirements.
    unsafe { sys::forerun_raw_smp_processor_id() as usize }
}

/// The current thread's id.
pub(crate) fn task_id() -> u32 {
    // SAFETY: It only reads the current task's id.
    unsafe { sys::forerun_current_pid() as u32 }
}

/// The current process's id.
pub(crate) fn process_id() -> u32 {
    // SAFETY: It only reads the current task's id.
    unsafe { sys::forerun_current_tgid() as u32 }
}

/// When the current process began, on the clock of [`now`].
pub(crate) fn process_start() -> u64 {
    // SAFETY: It reads the leader of the current task's thread group, under the RCU lock.
    unsafe { sys::forerun_process_start_time() }
}

/// A number that changes when the current task submits a read or sleeps.
pub(crate) fn io_activity() -> u64 {
    // SAFETY: It only reads the current task's counters.
    unsafe { sys::forerun_io_activity() }
}

/// Polls `is_done` about every millisecond until it holds. For rare waits on I/O.
pub(crate) fn sleep_until(mut is_done: impl FnMut() -> bool) {
    while !is_done() {
        // SAFETY: It only sleeps.
        unsafe { sys::msleep(1) };
    }
}

/// Waits for a Tasks RCU grace period: every running interrupt and task has then finished or slept.
pub(crate) fn wait_for_running_tasks() {
    // SAFETY: It only waits.
    unsafe { sys::forerun_synchronize_rcu_tasks() };
}

/// Lets other tasks run, in a long loop. May sleep.
pub(crate) fn cond_resched() {
    // SAFETY: It only schedules.
    unsafe { sys::forerun_cond_resched() };
}

/// Runs `work`, which must not sleep, under the RCU read lock.
fn under_rcu<R>(work: impl FnOnce() -> R) -> R {
    // SAFETY: The lock is taken and released in pairs, and our callers' `work` does not sleep.
    unsafe {
        sys::forerun_rcu_read_lock();
        let result = work();
        sys::forerun_rcu_read_unlock();
        result
    }
}

/// Writes a line to the kernel's log.
pub(crate) fn log(line: core::fmt::Arguments<'_>) {
    crate::facade::pr_notice!("{line}\n");
}
