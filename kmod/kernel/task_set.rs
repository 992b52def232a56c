// SPDX-License-Identifier: GPL-2.0

//! Records that a task is inside some call, for the hooks that it reaches from there.
//!
//! A module can add no flag to a task. Only a task itself adds, finds or removes its entry, so nothing needs ordering.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

/// The table is indexed by pid, and takes 16 KiB.
const SETS: usize = 256;
/// Entries in a set, which fill one cache line.
const WAYS: usize = 8;
/// The idle task's pid. It never faults.
const NO_TASK: usize = 0;

pub(super) struct TaskSet([[AtomicUsize; WAYS]; SETS]);

impl TaskSet {
    // rustc 1.78 has no inline `const`.
    #[allow(clippy::declare_interior_mutable_const)]
    pub(super) const fn new() -> Self {
        const FREE: AtomicUsize = AtomicUsize::new(NO_TASK);
        const EMPTY_SET: [AtomicUsize; WAYS] = [FREE; WAYS];
        Self([EMPTY_SET; SETS])
    }

    /// The current pid, and the slots of its set.
    fn slots(&self) -> (usize, impl Iterator<Item = &AtomicUsize>) {
        let task = super::task_id() as usize;
        (task, self.0.get(task % SETS).into_iter().flatten())
    }

    /// Runs `work` with the current task in the set, or without if its set is full.
    pub(super) fn while_in<R>(&self, work: impl FnOnce() -> R) -> R {
        let (task, mut slots) = self.slots();
        let slot = slots.find(|slot| slot.compare_exchange(NO_TASK, task, Relaxed, Relaxed).is_ok());
        let result = work();
        slot.inspect(|slot| slot.store(NO_TASK, Relaxed));
        result
    }

    pub(super) fn has_current(&self) -> bool {
        let (task, mut slots) = self.slots();
        slots.any(|slot| slot.load(Relaxed) == task)
    }
}
