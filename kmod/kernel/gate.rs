// SPDX-License-Identifier: GPL-2.0

//! Shares state with hooks, and makes unloading wait for every task that is inside one.
//!
//! A hook calls [`Gate::enter`] first. Dropping the [`Open`] gate does this:
//!
//! 1. Remove the hooks. After the grace periods, every redirected task has entered or left.
//! 2. Wait for the count of those inside to reach zero. They may be waiting for I/O.
//! 3. Wait for one more grace period, in which the last of them returns from the module's text.
//! 4. Free the state.

use core::ffi::{CStr, c_void};
use core::ptr;
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::SeqCst};

use super::ftrace::{Redirect, Route};
use super::tracepoint::Probe;
use super::{cpu, sleep_until, sys};
use crate::facade::{EBUSY, GFP_KERNEL, KBox, KVec, Result};

/// Counters for the tasks inside. Up to this many CPUs each have their own, in 4 KiB.
const SHARDS: usize = 64;

/// On its own cache line, to avoid false sharing.
#[repr(align(64))]
struct Inside(AtomicUsize);

/// A static through which hooks reach a `T`.
///
/// # Invariants
///
/// `state` is null or came from `KBox::into_raw`. It is freed only after it has been replaced by null and
/// each of `inside` has since been seen at zero.
pub(crate) struct Gate<T> {
    state: AtomicPtr<T>,
    inside: [Inside; SHARDS],
}

impl<T: Send + Sync> Gate<T> {
    /// A closed gate.
    pub(crate) const fn new() -> Self {
        // rustc 1.78 has no inline `const`.
        #[allow(clippy::declare_interior_mutable_const)]
        const EMPTY: Inside = Inside(AtomicUsize::new(0));
        Self { state: AtomicPtr::new(ptr::null_mut()), inside: [EMPTY; SHARDS] }
    }

    /// Shares `state` until the result is dropped.
    pub(crate) fn open(&'static self, state: KBox<T>) -> Result<Open<T>> {
        let state = KBox::into_raw(state);
        if self.state.compare_exchange(ptr::null_mut(), state, SeqCst, SeqCst).is_err() {
            // SAFETY: It has just come from `into_raw`, and was never shared.
            drop(unsafe { KBox::from_raw(state) });
            return Err(EBUSY);
        }
        Ok(Open { gate: self, redirects: KVec::new(), probes: KVec::new() })
    }

    /// Keeps the state, and the module's text, alive. Never sleeps, and works in any context.
    pub(crate) fn enter(&self) -> Entered<'_, T> {
        // The remainder is in range.
        #[allow(clippy::indexing_slicing)]
        let inside = &self.inside[cpu() % SHARDS].0;
        inside.fetch_add(1, SeqCst);
        Entered { inside, state: self.state.load(SeqCst) }
    }
}

/// Proof that the holder is counted as inside.
pub(crate) struct Entered<'a, T> {
    inside: &'a AtomicUsize,
    state: *const T,
}

impl<T> Entered<'_, T> {
    /// The state, unless the gate was closed.
    pub(crate) fn state(&self) -> Option<&T> {
        // SAFETY: We were counted before we loaded the pointer, so by the gate's invariant it outlives us.
        unsafe { self.state.as_ref() }
    }
}

impl<T> Drop for Entered<'_, T> {
    fn drop(&mut self) {
        self.inside.fetch_sub(1, SeqCst);
    }
}

/// An open gate and the hooks that lead to it. Dropping it sleeps.
pub(crate) struct Open<T: 'static> {
    gate: &'static Gate<T>,
    redirects: KVec<Redirect>,
    probes: KVec<Probe>,
}

// SAFETY: Hooks may be removed from any thread, and the state freed on any if it is `Send`.
unsafe impl<T: Send + Sync> Send for Open<T> {}
// SAFETY: A shared reference gives access to nothing.
unsafe impl<T: Send + Sync> Sync for Open<T> {}

impl<T> Open<T> {
    /// Redirects kernel functions: all of them, or none.
    ///
    /// # Safety
    ///
    /// Each handler must be able to stand in for its target, must enter this gate before it can sleep,
    /// and must stay inside until it returns.
    pub(crate) unsafe fn redirect(&mut self, routes: impl IntoIterator<Item = Route>) -> Result {
        self.redirects.reserve(1, GFP_KERNEL)?;
        // SAFETY: By this function's contract.
        let redirect = unsafe { Redirect::new(routes) }?;
        Ok(self.redirects.push(redirect, GFP_KERNEL)?)
    }

    /// Attaches a function to a tracepoint.
    ///
    /// # Safety
    ///
    /// `function` must be `extern "C"`, take a pointer and then the tracepoint's arguments, and never sleep.
    pub(crate) unsafe fn probe(&mut self, tracepoint: &CStr, function: *mut c_void) -> Result {
        self.probes.reserve(1, GFP_KERNEL)?;
        // SAFETY: By this function's contract.
        let probe = unsafe { Probe::new(tracepoint, function) }?;
        Ok(self.probes.push(probe, GFP_KERNEL)?)
    }
}

impl<T> Drop for Open<T> {
    fn drop(&mut self) {
        self.probes = KVec::new();
        self.redirects = KVec::new();
        Probe::wait_for_dropped();

        let state = self.gate.state.swap(ptr::null_mut(), SeqCst);
        for inside in &self.gate.inside {
            sleep_until(|| inside.0.load(SeqCst) == 0);
        }
        // SAFETY: It only waits. `state` is the pointer that `open` stored, and by now the gate's
        // invariant lets us free it.
        unsafe {
            sys::forerun_synchronize_rcu_tasks();
            drop(KBox::from_raw(state));
        }
    }
}
