//! Each thread's current operation, which gives the cause of a page's insertion or removal.
//!
//! Activities nest: a fault starts readahead and then waits, and a module that redirects readahead makes its
//! probes fire again for each call that it passes on. Only the outermost counts. It is identified by the
//! address of its stack frame, not by a depth counter, which would stay wrong if the kernel skipped an exit
//! probe.

use aya_ebpf::{bindings::BPF_NOEXIST, macros::map, maps::LruHashMap};

use crate::{
    kernel::{Task, current_tid, now_ns},
    muting,
    pages::Span,
    shared::{Lookup, Shared, Tearable, Value, Word},
};

/// No kernel stack is larger.
const STACK_BYTES: u64 = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Doing {
    SyncReadahead,
    AsyncReadahead,
    Fault,
    Advice,
    Wait,
    Invalidation,
}

// SAFETY: it is a single byte, and its first variant is 0.
unsafe impl Tearable for Doing {}

#[repr(C)]
pub struct Activity {
    /// 0 once it has ended. The other members stay.
    frame: Word,
    began_ns: Word,
    /// The pages that were asked for.
    pub demand: Shared<Span>,
    /// Time that no event has reported yet, and the file that it was spent on.
    waited_ns: Word,
    waited_for: Word,
    /// The file's device, set once the activity has stalled.
    pub device: Shared<u32>,
    syscall: Shared<u16>,
    pub doing: Shared<Doing>,
    /// Whether it has started or awaited a read.
    pub stalled: Shared<bool>,
    /// Whether it has inserted a page that was asked for.
    pub missed: Shared<bool>,
}

// SAFETY: every member is `Shared`.
unsafe impl Value for Activity {}

/// User space sets the size.
#[map]
static ACTIVITIES: LruHashMap<u32, Activity> = LruHashMap::with_max_entries(1, 0);

static NO_ACTIVITY: Activity = Value::ZEROED;

/// The current thread's latest activity, which may have ended.
#[inline(always)]
pub fn latest() -> Option<&'static Activity> {
    of_thread(current_tid())
}

#[inline(always)]
pub fn of_thread(tid: u32) -> Option<&'static Activity> {
    ACTIVITIES.entry(tid)
}

impl Activity {
    #[inline(always)]
    pub fn is_running(&self) -> bool {
        self.frame.get() != 0
    }

    /// Records that the activity has started or waited for a read from this device.
    #[inline(always)]
    pub fn stall(&self, device: u32) {
        self.stalled.set(true);
        self.device.set(device);
    }

    #[inline(always)]
    fn encloses(&self, frame: u64) -> bool {
        self.frame.get().wrapping_sub(frame).wrapping_sub(1) < STACK_BYTES && self.is_same_call()
    }

    #[inline(always)]
    fn is_same_call(&self) -> bool {
        self.syscall.get() == Task::current().syscall()
    }

    /// Whether inserting this page is part of reading. When readahead gets no memory, a read falls back on
    /// inserting the one page that it needs next.
    #[inline(always)]
    pub fn reads(&self, file: u64, page: u64) -> bool {
        self.demand.get().file == file
            && if self.is_running() {
                !matches!(self.doing.get(), Doing::Wait | Doing::Invalidation)
            } else {
                self.doing.get() == Doing::SyncReadahead
                    && page == self.demand.get().first
                    && self.is_same_call()
            }
    }
}

#[inline(always)]
pub fn begin(frame: u64, doing: Doing, demand: Span) {
    let Some(activity) = latest().or_else(|| {
        ACTIVITIES.insert(current_tid(), &NO_ACTIVITY, BPF_NOEXIST.into()).ok()?;
        latest()
    }) else {
        return;
    };
    if !activity.encloses(frame) {
        activity.frame.set(frame);
        activity.doing.set(doing);
        activity.demand.set(demand);
        activity.began_ns.set(now_ns());
        activity.syscall.set(Task::current().syscall());
        activity.stalled.set(false);
        activity.missed.set(false);
    }
}

/// Ends the activity that began at this frame. If it blocked a reader, returns the activity and the time
/// blocked.
#[inline(always)]
pub fn end(frame: u64) -> Option<(&'static Activity, u64)> {
    let activity = latest().filter(|activity| activity.is_running() && !activity.encloses(frame))?;
    let began_here = activity.frame.get() == frame;
    activity.frame.set(0);
    if !began_here
        || !activity.stalled.get()
        || matches!(activity.doing.get(), Doing::Advice | Doing::Invalidation)
    {
        return None;
    }
    muting::unmute_current();
    let (waited_ns, file) = (now_ns() - activity.began_ns.get(), activity.demand.get().file);
    let before = if activity.waited_for.get() == file { activity.waited_ns.get() } else { 0 };
    activity.waited_for.set(file);
    activity.waited_ns.set(before + waited_ns);
    Some((activity, waited_ns))
}

/// How long the read or fault that has just completed was blocked.
#[inline(always)]
pub fn take_waited_ns(file: u64) -> u64 {
    latest().filter(|activity| activity.waited_for.get() == file).map_or(0, |activity| {
        let waited_ns = activity.waited_ns.get();
        activity.waited_ns.set(0);
        waited_ns
    })
}
