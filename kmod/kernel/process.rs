// SPDX-License-Identifier: GPL-2.0

//! Checks whether a process is alive, without holding a reference to it.

use super::{sys, under_rcu};

/// A process's pid and start time, so that a reused pid does not match. Never 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Process(pub(crate) u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ProcessState {
    Running,
    /// By a signal such as Ctrl-Z sends.
    Stopped,
    /// It has exited, is exiting, or has a fatal signal pending.
    Gone,
}

impl Process {
    pub(crate) fn current() -> Self {
        // SAFETY: The RCU read lock keeps the current task's group leader, even through another thread's exec.
        Self(under_rcu(|| unsafe { sys::forerun_current_process() }))
    }

    /// Does not sleep.
    pub(crate) fn state(self) -> ProcessState {
        // SAFETY: The lookup takes any number. The RCU read lock keeps the task that it finds until we have looked at it.
        under_rcu(|| unsafe {
            match sys::forerun_find_process(self.0) {
                task if task.is_null() => ProcessState::Gone,
                task if sys::forerun_task_is_stopped(task) => ProcessState::Stopped,
                _ => ProcessState::Running,
            }
        })
    }
}
