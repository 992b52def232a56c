//! Each count and histogram, declared once. The table, JSON and Prometheus text follow from these.

use std::collections::BTreeMap;

use forerun_events::{BUCKETS, Histogram, Row};

use crate::Source::{
    self, CachedReads, Demand, Evictions, FaultAround, Faults, Insertions, Reads, Refaults, Waits,
};

pub struct Measure<T: 'static> {
    /// The JSON key, and the stem of the metric's name.
    pub key: &'static str,
    pub help: &'static str,
    needs: &'static [Source],
    member: fn(&Row) -> &T,
    member_mut: fn(&mut Row) -> &mut T,
}

impl<T> Measure<T> {
    pub fn is_known(&self, missing: &BTreeMap<Source, String>) -> bool {
        self.needs.iter().all(|source| !missing.contains_key(source))
    }

    /// `None` where this kernel cannot give it.
    pub fn of<'a>(&self, row: &'a Row, missing: &BTreeMap<Source, String>) -> Option<&'a T> {
        self.is_known(missing).then(|| (self.member)(row))
    }
}

macro_rules! measures {
    ($list:ident: $type:ty { $($name:ident = $member:ident, $needs:expr, $help:literal;)* }) => {
        $(pub const $name: Measure<$type> = Measure {
            key: stringify!($member),
            help: $help,
            needs: $needs,
            member: |row| &row.$member,
            member_mut: |row| &mut row.$member,
        };)*
        pub const $list: &[Measure<$type>] = &[$($name),*];
    };
}

const MISS: &[Source] = &[Insertions, Demand, Reads, Faults, FaultAround, Evictions];
const USE: &[Source] = &[Insertions, Demand, Reads, Faults, FaultAround, Evictions, CachedReads];

measures!(PAGE_COUNTS: u64 {
    HITS = hits, USE, "Pages read or faulted on that were cached or in flight";
    PREFETCH_HITS = prefetch_hits, USE, "Hits that were the first use of a prefetched page";
    MISSES = misses, MISS, "Pages that a read or a fault had to fetch for itself";
    INSERTED = inserted, &[Insertions], "Pages that entered the page cache";
    PREFETCHED = prefetched, &[Insertions, Demand], "Pages read before they were requested";
    USED = used, USE, "Prefetched pages that were then read, faulted on or scanned";
    EVICTED = evicted, &[Evictions], "Pages that left the page cache";
    RECLAIMED = reclaimed, &[Evictions], "Pages evicted because memory was needed";
    EVICTED_UNUSED = evicted_unused, USE, "Prefetched pages that were evicted without being used";
    REFAULTS = refaults, &[Refaults], "Pages read again after reclaim had taken them";
});

measures!(TIMES: u64 {
    WAITED = waited_ns, &[Insertions, Demand, Waits], "Time that reads and faults spent starting and awaiting I/O";
});

measures!(HISTOGRAMS: Histogram {
    LIFETIME = lifetime, &[Insertions, Evictions], "Time from a page's insertion to its eviction";
    IDLE = idle, USE, "Time from a page's last use to its eviction";
    LEAD = lead, USE, "Time from a prefetched page's insertion to its first use";
});

/// Adds `row` to `total`, counting each of its pages as `scale` pages.
pub fn accumulate(total: &mut Row, row: &Row, scale: u64) {
    for (measures, scale) in [(PAGE_COUNTS, scale), (TIMES, 1)] {
        for measure in measures {
            *(measure.member_mut)(total) += (measure.member)(row) * scale;
        }
    }
    for measure in HISTOGRAMS {
        let (total, histogram) = ((measure.member_mut)(total), (measure.member)(row));
        total.total_us = total.total_us.saturating_add(histogram.total_us.saturating_mul(scale));
        total.pages.iter_mut().zip(histogram.pages).for_each(|(total, pages)| *total += pages * scale);
    }
}

/// What a bucket's times are below. The last has no bound.
pub fn bucket_bound_ns(bucket: usize) -> Option<u64> {
    (bucket + 1 < BUCKETS).then(|| 1000 << bucket)
}

/// How much happened, for ranking. I/O counts for more than any number of hits.
pub fn weight(row: &Row) -> (u64, u64, u64) {
    (row.inserted + row.evicted + row.used + row.misses, row.hits, row.waited_ns)
}
