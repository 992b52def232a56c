// SPDX-License-Identifier: GPL-2.0

//! Remembers that a task is inside some call, for the hooks that it reaches from there.
//!
//! A module can add no flag to a task. Only a task itself adds, finds or removes its entry, so nothing needs ordering.

use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const SETS: usize = 256;
const WAYS: usize = 8;
const NO_TASK: usize = 0;

pub(super) struct TaskSet([[AtomicUsize; WAYS]; SETS]);

impl TaskSet {
    pub(super) const fn new() -> Self {
        Self([const { [const { AtomicUsize::new(NO_TASK) }; WAYS] }; SETS])
    }

    /// The current task, and the places where it may be.
    fn places(&self) -> (usize, impl Iterator<Item = &AtomicUsize>) {
        let task = super::task_id() as usize;
        (task, self.0.get(task % SETS).into_iter().flatten())
    }

    /// Runs `work` with the current task in the set, or without if its places are all taken.
    pub(super) fn while_in<R>(&self, work: impl FnOnce() -> R) -> R {
        let (task, mut places) = self.places();
        let place = places.find(|place| place.compare_exchange(NO_TASK, task, Relaxed, Relaxed).is_ok());
        let result = work();
        place.inspect(|place| place.store(NO_TASK, Relaxed));
        result
    }

    pub(super) fn has_current(&self) -> bool {
        let (task, mut places) = self.places();
        places.any(|place| place.load(Relaxed) == task)
    }
}
