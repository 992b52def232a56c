//! Lookups and stats, which reveal tree walks, and other processes' disk reads.

use aya_ebpf::{
    macros::{btf_tracepoint, fentry, fexit, map},
    maps::Array,
    programs::{BtfTracePointContext, FEntryContext, FExitContext},
};
use forerun_events::{Event, kind, visit_flag};

use super::{argument, returned};
use crate::{
    bpf::{address, control, mix},
    kernel::{Bio, Inode, Path, S_IFREG, Task, current_pid, current_tid, now_ns},
    muting, names, scope,
    shared::{Lookup, Value, Word},
    stream,
};

const THREAD_SLOTS: u32 = 4096;
const READER_SLOTS: u32 = 256;
/// How many [`kind::STATS`] a thread may send after a dentry cache miss. Other stats send no event.
const STATS_AFTER_A_MISS: u64 = 256;
/// A process's reads of one disk are reported once in 2^23 ns, or 8 ms.
const DISK_READ_SHIFT: u32 = 23;

#[repr(C)]
struct Looker {
    /// [`visit_flag::LOOKED_UP`], until an event has carried it.
    flags: Word,
    stats_left: Word,
    /// The dentry of the directory of the latest `stat`, and how many in a row were in it.
    folder: Word,
    run: Word,
}

// SAFETY: it holds nothing but words.
unsafe impl Value for Looker {}

/// Threads that share a slot only mix up each other's hints.
#[map]
static LOOKERS: Array<Looker> = Array::with_max_entries(THREAD_SLOTS, 0);

/// A hash of the latest [`kind::DISK_READ`] that fell in each slot.
#[map]
static DISK_READERS: Array<Word> = Array::with_max_entries(READER_SLOTS, 0);

#[inline(always)]
fn looker() -> Option<&'static Looker> {
    LOOKERS.entry(current_tid() % THREAD_SLOTS)
}

#[inline(always)]
pub fn take_flags() -> u16 {
    looker().map_or(0, |looker| {
        let flags = looker.flags.get();
        looker.flags.set(0);
        flags as u16
    })
}

/// `d_splice_alias(inode, dentry)`, which a file system calls after a dentry cache miss.
#[fentry]
fn looked_up(context: FEntryContext) {
    if argument::<Inode>(&context, 0).super_block().reads_ahead()
        && scope::includes_current()
        && let Some(looker) = looker()
    {
        looker.flags.set(visit_flag::LOOKED_UP.into());
        looker.stats_left.set(STATS_AFTER_A_MISS);
        muting::unmute_current();
    }
}

/// `filename_lookup(dfd, name, flags, path, root)`, which `stat` of a path calls and `open` does not.
#[fexit]
fn statted(context: FExitContext) {
    let Some(looker) = looker().filter(|looker| looker.stats_left.get() != 0) else { return };
    let path: Path = argument(&context, 3);
    if returned(&context) as u32 != 0 || path.dentry().inode().file_type() != S_IFREG {
        return;
    }
    let folder = path.dentry().parent();
    let run = if looker.folder.get() == address(folder.0) { looker.run.get() + 1 } else { 1 };
    looker.folder.set(address(folder.0));
    looker.run.set(run);
    // The first, the fourth, the 16th and so on. An event for each would cost as much as the `stat`.
    if run & (run - 1) != 0 || run & 0x5555_5555 == 0 {
        return;
    }
    looker.stats_left.set(looker.stats_left.get().saturating_sub(1));
    if scope::includes_current() && !muting::is_current_silent() {
        let (inode, key) = (folder.inode(), folder.inode().key());
        names::name_at(inode, key, address(folder.0), address(path.mount()));
        let (detail, length) = (take_flags(), run as u32);
        stream::send(&Event { kind: kind::STATS, detail, file: key, length, ..Event::default() });
    }
}

/// `block_bio_queue(bio)`, for every process, since competing readers are outside the traced scope.
#[btf_tracepoint]
fn disk_read(context: BtfTracePointContext) {
    let bio: Bio = argument(&context, 0);
    if control().sends_disk_reads == 0 || !bio.is_read() || Task::current().is_kernel_thread() {
        return;
    }
    let disk = bio.device().disk();
    let disk = u64::from(disk.major() << 20 | disk.minor());
    let reader = mix(mix(0, disk), current_pid().into());
    let stamp = mix(reader, now_ns() >> DISK_READ_SHIFT);
    if let Some(latest) = DISK_READERS.entry(reader as u32 % READER_SLOTS).filter(|slot| slot.get() != stamp)
    {
        latest.set(stamp);
        stream::send(&Event { kind: kind::DISK_READ, file: disk, ..Event::default() });
    }
}
