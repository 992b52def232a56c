// SPDX-License-Identifier: GPL-2.0

//! Whether a process is still there, found without holding a reference to it.

use super::{sys, under_rcu};

/// A process's pid and the time of its start, so that one which is later given the same pid is another. Never 0.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Process(pub(crate) u64);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Standing {
    Running,
    /// By a signal such as Ctrl-Z sends.
    Stopped,
    /// It has ended, is ending, or has been killed and has yet to notice.
    Gone,
}

impl Process {
    pub(crate) fn current() -> Self {
        // SAFETY: The RCU read lock keeps the current task's group leader, even through another thread's exec.
        Self(under_rcu(|| unsafe { sys::forerun_current_process() }))
    }

    /// Does not sleep.
    pub(crate) fn standing(self) -> Standing {
        // SAFETY: The lookup takes any number. The RCU read lock keeps the task that it finds until we have looked at it.
        under_rcu(|| unsafe {
            match sys::forerun_find_process(self.0) {
                task if task.is_null() => Standing::Gone,
                task if sys::forerun_is_stopped(task) => Standing::Stopped,
                _ => Standing::Running,
            }
        })
    }
}
