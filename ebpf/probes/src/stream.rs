//! Sends events to user space, each after the description of its process.

use forerun_events::{Event, group_by};

use crate::{bpf::setting, names, ring};

#[inline(always)]
pub fn is_streaming() -> bool {
    setting!(group_by) == group_by::NOTHING
}

#[inline(never)]
pub fn send(event: &Event) {
    names::describe_process();
    ring::send_event(event);
}
