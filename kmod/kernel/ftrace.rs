// SPDX-License-Identifier: GPL-2.0

//! Redirects calls of kernel functions to handlers in this module, as live patching does.
//!
//! ```text
//! kernel ──call──▶ target ──ftrace──▶ handler ──call──▶ target ──▶ its own body
//! ```
//!
//! A call that comes from this module's text is not redirected, which is how a handler reaches the
//! original. That call must not be a tail call; holding an [`Entered`](super::gate::Entered) prevents one.

use core::{ffi::c_ulong, ptr};

use super::sys;
use crate::facade::{EINVAL, GFP_KERNEL, KBox, KVec, Opaque, Result, pr_err, to_result};

/// The size of `endbr64`. ftrace reports the address of its call site, which follows that instruction under IBT.
const LANDING_PAD_BYTES: usize = 4;

/// One function and its replacement.
pub(crate) struct Route {
    /// The address of a kernel function.
    pub(crate) target: usize,
    /// The address of an `extern "C"` function of the same signature.
    pub(crate) handler: usize,
}

#[repr(C)]
struct Ops {
    /// First, so that a pointer to it is a pointer to the whole.
    raw: Opaque<sys::ftrace_ops>,
    routes: KVec<Route>,
}

/// Routes that are in force until this is dropped.
///
/// # Invariants
///
/// `ops` came from `KBox::into_raw`, and is registered with ftrace if `registered`.
pub(super) struct Redirect {
    ops: *mut Ops,
    registered: bool,
}

impl Redirect {
    /// Fails with `EBUSY` if a live patch or another module already redirects one of the targets.
    ///
    /// # Safety
    ///
    /// Each handler must be able to stand in for its target, in every context where that is called.
    pub(super) unsafe fn new(routes: impl IntoIterator<Item = Route>) -> Result<Self> {
        let raw =
            sys::ftrace_ops { func: Some(divert), flags: sys::FORERUN_FTRACE_FLAGS, ..Default::default() };
        let mut ops = KBox::new(Ops { raw: Opaque::new(raw), routes: KVec::new() }, GFP_KERNEL)?;
        for route in routes {
            ops.routes.push(route, GFP_KERNEL)?;
        }
        let mut this = Self { ops: KBox::into_raw(ops), registered: false };
        // SAFETY: By the invariant `ops` is live, and from here on it is only shared.
        let ops = unsafe { &*this.ops };
        for route in &ops.routes {
            // SAFETY: `raw` is initialised and does not move. ftrace checks the address.
            to_result(unsafe { sys::ftrace_set_filter_ip(ops.raw.get(), route.target as c_ulong, 0, 0) })?;
        }
        if ops.routes.is_empty() {
            // An empty filter would mean every function.
            return Err(EINVAL);
        }
        // SAFETY: `raw` stays where it is until `drop` has unregistered it.
        to_result(unsafe { sys::register_ftrace_function(ops.raw.get()) })?;
        this.registered = true;
        Ok(this)
    }
}

impl Drop for Redirect {
    /// Returns when every redirected task has reached its handler's first sleep or left: ftrace waits
    /// for a grace period of Tasks RCU. It does not wait for those asleep in a handler; the gate does.
    fn drop(&mut self) {
        let raw = self.ops.cast::<sys::ftrace_ops>();
        // SAFETY: By the invariant `raw` is live, and registered if we say so.
        if self.registered && unsafe { sys::unregister_ftrace_function(raw) } != 0 {
            // This fails only after ftrace has disabled itself. It may still point at `ops`.
            pr_err!("cannot unregister an ftrace hook\n");
            return;
        }
        // SAFETY: ftrace no longer uses `ops`, which came from `KBox::into_raw`.
        unsafe {
            sys::ftrace_free_filter(raw);
            drop(KBox::from_raw(self.ops));
        }
    }
}

/// The ftrace callback.
///
/// # Safety
///
/// `raw` must be the first field of a live [`Ops`], and `regs` the registers of the traced call.
unsafe extern "C" fn divert(
    site: c_ulong,
    caller: c_ulong,
    raw: *mut sys::ftrace_ops,
    regs: *mut sys::ftrace_regs,
) {
    // SAFETY: The helper only compares addresses.
    if unsafe { sys::forerun_within_this_module(caller) } {
        return;
    }
    // SAFETY: By this function's contract. `routes` does not change once it is registered.
    let routes = unsafe { &*ptr::addr_of!((*raw.cast::<Ops>()).routes) };
    if let Some(route) =
        routes.iter().find(|route| (site as usize).wrapping_sub(route.target) <= LANDING_PAD_BYTES)
    {
        // SAFETY: We registered with `IPMODIFY`, and the handler stands in for the target by `new`'s contract.
        unsafe { sys::forerun_ftrace_set_ip(regs, route.handler as c_ulong) };
    }
}
