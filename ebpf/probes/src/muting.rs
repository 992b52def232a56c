//! Lets user space suppress a process's read and fault events, and optionally its opens, until it next needs
//! the disk.

use aya_ebpf::{macros::map, maps::Array};
use forerun_events::{MUTE_SLOTS, SILENT, mute_stamp};

use crate::{
    bpf::{control, setting},
    kernel::current_pid,
    shared::{Lookup, Word},
};

/// The stamp of the muted process whose pid hashes to each slot. A process that loses its slot is just
/// unmuted.
#[map]
static MUTED: Array<Word> = Array::with_max_entries(MUTE_SLOTS, 0);

#[inline(always)]
fn slot(pid: u32) -> Option<&'static Word> {
    if setting!(may_mute) == 0 { None } else { MUTED.entry(pid % MUTE_SLOTS) }
}

#[inline(always)]
pub fn is_current_muted() -> bool {
    setting!(may_mute) != 0 && {
        let pid = current_pid();
        slot(pid).is_some_and(|stamp| stamp.get() & !SILENT == mute_stamp(pid, control().mute_epoch))
    }
}

#[inline(always)]
pub fn is_current_silent() -> bool {
    setting!(may_mute) != 0 && {
        let pid = current_pid();
        slot(pid).is_some_and(|stamp| stamp.get() == mute_stamp(pid, control().mute_epoch) | SILENT)
    }
}

#[inline(always)]
pub fn unmute_current() {
    if let Some(stamp) = slot(current_pid()) {
        stamp.set(0);
    }
}

/// It is written at every fork, so a reused pid inherits nothing.
#[inline(always)]
pub fn inherit(child: u32) {
    if let Some(stamp) = slot(child) {
        stamp.set(if is_current_muted() { mute_stamp(child, control().mute_epoch) } else { 0 });
    }
}
