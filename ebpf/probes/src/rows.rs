//! Counts, by file, process, cgroup or device.

use aya_ebpf::{
    bindings::{BPF_F_NO_PREALLOC, BPF_NOEXIST},
    macros::map,
    maps::{HashMap, PerCpuArray},
};
use forerun_events::{BUCKETS, HIT_SLOTS, Histogram, HitSlot, OTHER_GROUP, Row, group_by, row_key};

use crate::{
    bpf::{control, index_below, setting},
    kernel::{File, Inode, current_cgroup, current_pid},
    names,
    shared::{Lookup, Value, Word},
};

/// User space sets the size, and keeps the rows of [`OTHER_GROUP`] in it.
#[map]
static ROWS: HashMap<u64, Row<Word>> = HashMap::with_max_entries(1, BPF_F_NO_PREALLOC);

#[map]
static HITS: PerCpuArray<[HitSlot<Word>; HIT_SLOTS]> = PerCpuArray::with_max_entries(2, 0);

static EMPTY_ROW: Row<Word> = Value::ZEROED;

#[inline(always)]
pub fn is_by_file() -> bool {
    setting!(group_by) == group_by::FILE
}

/// Whether a page counts for whoever brought it in, rather than for where it is stored.
#[inline(always)]
pub fn is_by_owner() -> bool {
    matches!(setting!(group_by), group_by::PROCESS | group_by::CGROUP)
}

/// The group for what the current thread does to this file.
#[inline(always)]
pub fn current_group(inode: Inode, key: u64) -> u64 {
    group(key, || inode.device())
}

#[inline(always)]
pub fn group(key: u64, device: impl FnOnce() -> u32) -> u64 {
    match setting!(group_by) {
        group_by::PROCESS => current_pid().into(),
        group_by::CGROUP => current_cgroup() & u64::from(u32::MAX),
        group_by::DEVICE => device().into(),
        _ => key,
    }
}

#[inline(always)]
pub fn row(group: u64) -> Option<&'static Row<Word>> {
    let bank = control().bank;
    let key = row_key(group, bank);
    ROWS.entry(key).or_else(|| {
        // This fails if another CPU inserted first or the table is full. The lookups below handle both.
        let _ = ROWS.insert(key, &EMPTY_ROW, BPF_NOEXIST.into());
        ROWS.entry(key).or_else(|| ROWS.entry(row_key(OTHER_GROUP, bank)))
    })
}

/// Ensures that user space has a name for the current group.
#[inline(always)]
pub fn name_group(file: File, key: u64) {
    if is_by_file() {
        names::name_file(file, key);
    } else {
        name_process();
    }
}

#[inline(always)]
pub fn name_process() {
    if setting!(group_by) == group_by::PROCESS {
        names::describe_process();
    }
}

/// The hot path of every cached read. `asked` pages count as hits or misses.
#[inline(always)]
pub fn count_use(file: File, key: u64, group: u64, asked: u64, first_uses: FirstUses) {
    let Some(slots) = HITS.entry(control().bank as u32) else { return };
    let slot = &slots[index_below::<HIT_SLOTS>(group)];
    if slot.group.get() == group && first_uses.is_none() {
        slot.hits.atomic_add(asked);
        return;
    }
    slot.group.compare_exchange(0, group);
    name_group(file, key);
    if let Some(row) = row(group) {
        let misses = first_uses.missed().min(asked);
        row.hits.atomic_add(asked - misses);
        row.prefetch_hits.atomic_add(first_uses.prefetched().min(asked - misses));
        row.misses.atomic_add(misses);
    }
}

/// Adds one page's time to a histogram.
#[inline(always)]
pub fn observe(histogram: &Histogram<Word>, nanoseconds: u64) {
    let microseconds = nanoseconds / 1000;
    let bucket = index_below::<64>(bit_length(microseconds.min(1 << (BUCKETS - 2))));
    if let Some(pages) = histogram.pages.get(bucket) {
        pages.atomic_add(1);
        histogram.total_us.atomic_add(microseconds);
    }
}

/// Has no branch, since each would double the verifier's work.
#[inline(always)]
fn bit_length(mut value: u64) -> u64 {
    for shift in [1, 2, 4, 8, 16, 32] {
        value |= value >> shift;
    }
    value.count_ones().into()
}

/// Counts of pages used for the first time: misses in the low half, and prefetched pages in the high half.
/// They are packed because a BPF function returns one word.
#[derive(Clone, Copy)]
pub struct FirstUses(pub u64);

impl FirstUses {
    #[inline(always)]
    pub fn missed(self) -> u64 {
        self.0 & u64::from(u32::MAX)
    }

    #[inline(always)]
    pub fn prefetched(self) -> u64 {
        self.0 >> 32
    }

    #[inline(always)]
    pub fn is_none(self) -> bool {
        self.0 == 0
    }
}
