// SPDX-License-Identifier: GPL-2.0

//! A job that runs in process context when asked, on a workqueue of its own.

use super::sys;
use crate::facade::{ENOMEM, GFP_KERNEL, KBox, Opaque, Result};

/// What a [`Worker`] does. It never runs twice at once.
pub(crate) trait Job: Send + Sync + 'static {
    /// Whether I/O may depend on it, so that its workqueue needs `WQ_MEM_RECLAIM`.
    const SERVES_IO: bool;

    /// Returns the delay in milliseconds after which to run again, if any.
    fn run(&self) -> Option<u32>;
}

#[repr(C)]
struct Item<J> {
    /// First, and the `work_struct` is first in it, so that a pointer to that is a pointer to the whole.
    work: Opaque<sys::delayed_work>,
    queue: *mut sys::workqueue_struct,
    job: J,
}

/// Dropping it cancels a run that has not begun, and waits for one that has.
///
/// # Invariants
///
/// The item came from `KBox::into_raw`, its `work` is initialised, and we own its `queue`.
pub(crate) struct Worker<J: Job>(*mut Item<J>);

// SAFETY: Work may be queued and cancelled from any thread, and the job is `Send`.
unsafe impl<J: Job> Send for Worker<J> {}
// SAFETY: Queueing takes its own locks, and the job is `Sync`.
unsafe impl<J: Job> Sync for Worker<J> {}

impl<J: Job> Worker<J> {
    pub(crate) fn new(job: J) -> Result<Self> {
        let mut item =
            KBox::new(Item { work: Opaque::uninit(), queue: core::ptr::null_mut(), job }, GFP_KERNEL)?;
        // SAFETY: We are in process context, and the item is ours alone and stays in place. The two kinds
        // of job get their own helpers, and so their own lockdep classes: one may wait for the other.
        unsafe {
            if J::SERVES_IO {
                item.queue = sys::forerun_alloc_io_workqueue();
                sys::forerun_init_io_work(item.work.get(), Some(run::<J>));
            } else {
                item.queue = sys::forerun_alloc_workqueue();
                sys::forerun_init_work(item.work.get(), Some(run::<J>));
            }
        }
        if item.queue.is_null() {
            return Err(ENOMEM);
        }
        Ok(Self(KBox::into_raw(item)))
    }

    /// Queues the job. Any context.
    pub(crate) fn wake(&self) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_queue_work_now((*self.0).queue, self.0.cast()) };
    }
}

impl<J: Job> Drop for Worker<J> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. Cancelling also stops a job that queues itself, so nobody else has the item.
        unsafe {
            sys::cancel_delayed_work_sync(self.0.cast());
            sys::destroy_workqueue((*self.0).queue);
            drop(KBox::from_raw(self.0));
        }
    }
}

/// # Safety
///
/// `work` must be the start of a live `Item<J>`.
unsafe extern "C" fn run<J: Job>(work: *mut sys::work_struct) {
    // SAFETY: By this function's contract.
    let item = unsafe { &*work.cast::<Item<J>>() };
    if let Some(milliseconds) = item.job.run() {
        // SAFETY: The queue outlives every run. If the job has been woken meanwhile, this changes nothing.
        unsafe { sys::forerun_queue_delayed_work(item.queue, item.work.get(), milliseconds) };
    }
}
