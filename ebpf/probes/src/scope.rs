//! Which processes are traced.

use aya_ebpf::{
    macros::map,
    maps::{Array, CgroupArray},
};
use forerun_events::{FOLLOWED_WORDS, WORKER_PREFIX};

use crate::{
    bpf::setting,
    kernel::{Task, current_pid},
    shared::{Lookup, Word},
};

/// One bit per pid. It is written at every fork, so a reused pid inherits nothing.
#[map]
static FOLLOWED: Array<Word> = Array::with_max_entries(FOLLOWED_WORDS, 0);

#[map]
static CGROUP: CgroupArray = CgroupArray::with_max_entries(1, 0);

const WORKER: u64 = u64::from_ne_bytes(*WORKER_PREFIX.as_bytes().first_chunk().unwrap());

#[inline(always)]
pub fn is_filtered() -> bool {
    setting!(filter_by_process) != 0 || setting!(filter_by_cgroup) != 0
}

#[inline(always)]
fn is_followed(pid: u32) -> bool {
    FOLLOWED.entry(pid / 64).is_some_and(|word| word.get() >> (pid % 64) & 1 != 0)
}

#[inline(always)]
pub fn includes_current() -> bool {
    let pid = current_pid();
    pid != setting!(own_pid)
        && (setting!(send_walks) == 0 || Task::current().name_start() != WORKER)
        && (setting!(filter_by_process) == 0 || is_followed(pid))
        && (setting!(filter_by_cgroup) == 0 || CGROUP.current_task_under_cgroup(0) == Ok(true))
}

/// Traces a new child if the current process is traced.
#[inline(always)]
pub fn inherit(child: u32) {
    if setting!(filter_by_process) == 0 {
        return;
    }
    let Some(word) = FOLLOWED.entry(child / 64) else { return };
    let (parent, bit) = (current_pid(), 1 << (child % 64));
    if is_followed(parent) || (parent == setting!(own_pid) && setting!(follow_own_children) != 0) {
        word.fetch_or(bit);
    } else {
        word.fetch_and(!bit);
    }
}
