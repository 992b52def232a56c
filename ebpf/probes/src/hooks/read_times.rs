//! Times each read and fault from its entry to its return, inside the cgroup filter and outside it.

use aya_ebpf::{
    bindings::{BPF_F_NO_PREALLOC, BPF_NOEXIST},
    helpers::bpf_get_smp_processor_id,
    macros::{fentry, fexit, map},
    maps::{HashMap, LruHashMap},
    programs::{FEntryContext, FExitContext},
};
use forerun_events::{LATENCY_BUCKETS, ReadTimes, ReadTimesKey, latency_bucket};

use super::{argument, returned};
use crate::{
    bpf::{index_below, setting},
    kernel::{Bio, Fault, File, Kiocb, current_pid, current_tid, now_ns},
    scope,
    shared::{Lookup, Shared, Value, Word},
};

const SHARDS: u32 = 16;
/// A read can fault on its buffer, so reads and faults have separate slots in [`CALLS`].
const READ: usize = 0;
const FAULT: usize = 1;

/// A read or a fault in progress.
#[repr(C)]
struct Call {
    /// 0 if there is none.
    began_ns: Word,
    /// Recorded on entry, because a fault that waited has dropped its lock on the mapping by the time it
    /// returns.
    device: Shared<u32>,
}

// SAFETY: every member is `Shared`.
unsafe impl Value for Call {}
// SAFETY: it holds nothing but words.
unsafe impl Value for ReadTimes<Word> {}

/// The calls in progress, by thread. User space sets the size.
#[map]
static CALLS: LruHashMap<u32, [Call; 2]> = LruHashMap::with_max_entries(1, 0);

/// User space sets the size.
#[map]
static READ_TIMES: HashMap<ReadTimesKey, ReadTimes<Word>> = HashMap::with_max_entries(1, BPF_F_NO_PREALLOC);

static NO_CALLS: [Call; 2] = Value::ZEROED;
static NO_TIMES: ReadTimes<Word> = Value::ZEROED;

#[inline(always)]
fn totals(device: u32) -> Option<&'static ReadTimes<Word>> {
    if current_pid() == setting!(own_pid) {
        return None;
    }
    // SAFETY: the helper takes nothing, and probes run with migration off.
    let shard = (unsafe { bpf_get_smp_processor_id() } % SHARDS) as u16;
    let key = ReadTimesKey { device, in_scope: scope::includes_current().into(), shard };
    READ_TIMES.entry(key).or_else(|| {
        // This fails if another CPU inserted first or the table is full. The lookup below handles both.
        let _ = READ_TIMES.insert(key, &NO_TIMES, BPF_NOEXIST.into());
        READ_TIMES.entry(key)
    })
}

#[inline(always)]
fn begin(place: usize, file: File) {
    let tid = current_tid();
    if let Some(calls) = CALLS.entry(tid).or_else(|| {
        CALLS.insert(tid, &NO_CALLS, BPF_NOEXIST.into()).ok()?;
        CALLS.entry(tid)
    }) {
        calls[place].device.set(file.mapping().inode().device());
        calls[place].began_ns.set(now_ns());
    }
}

/// A read that got nothing is not counted: it met the end of the file, or will be tried again.
#[inline(always)]
fn end(place: usize, bytes: i64) {
    let Some(call) = CALLS.entry(current_tid()).map(|calls| &calls[place]) else { return };
    let began_ns = call.began_ns.get();
    call.began_ns.set(0);
    if began_ns == 0 || (place == READ && bytes <= 0) {
        return;
    }
    let taken_ns = now_ns() - began_ns;
    if let Some(totals) = totals(call.device.get()) {
        let time = if place == READ { &totals.read_ns } else { &totals.fault_ns };
        time.atomic_add(taken_ns);
        totals.read_bytes.atomic_add(bytes as u64);
        totals.latency[index_below::<LATENCY_BUCKETS>(latency_bucket(taken_ns))].atomic_add(1);
    }
}

/// `filemap_read(iocb, iter, already_read)`
#[fentry]
fn timed_read_begin(context: FEntryContext) {
    begin(READ, argument::<Kiocb>(&context, 0).file());
}

#[fexit]
fn timed_read_end(context: FExitContext) {
    end(READ, (returned(&context) as i64).wrapping_sub(argument(&context, 2)));
}

/// `filemap_splice_read(file, ...)`
#[fentry]
fn timed_splice_begin(context: FEntryContext) {
    begin(READ, argument(&context, 0));
}

#[fexit]
fn timed_splice_end(context: FExitContext) {
    end(READ, returned(&context) as i64);
}

/// `__do_fault(vmf)`
#[fentry]
fn timed_fault_begin(context: FEntryContext) {
    let file = argument::<Fault>(&context, 0).area().file();
    if file.mapping().is_disk_cache() {
        begin(FAULT, file);
    }
}

#[fexit]
fn timed_fault_end(_: FExitContext) {
    end(FAULT, 0);
}

/// `submit_bio(bio)`. md, device mapper and throttling resubmit through another function, so each bio counts
/// once, for the task that submitted it.
#[fentry]
fn submitted(context: FEntryContext) {
    let bio: Bio = argument(&context, 0);
    let disk = bio.device().disk();
    if bio.is_read()
        && let Some(totals) = totals(disk.major() << 20 | disk.minor())
    {
        totals.disk_bytes.atomic_add(bio.bytes().into());
    }
}
