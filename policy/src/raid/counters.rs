//! What an array counts. Each is declared here once; sysfs, `status` and `metrics` follow.

/// One field of [`Counters`].
pub struct Counter {
    /// The name of its file.
    pub name: &'static str,
    /// One line of help.
    pub help: &'static str,
    /// Whether it is a current value that can fall, and not a running total.
    pub is_gauge: bool,
    /// Reads its value.
    pub get: fn(&Counters) -> u64,
}

macro_rules! counters {
    ($($name:ident, gauge: $is_gauge:literal, $help:literal;)*) => {
        /// The counts of one array since it was attached. Pages are 4 KiB.
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub struct Counters {
            $(#[doc = $help] pub $name: u64,)*
        }

        impl Counters {
            /// Every counter.
            pub const ALL: &'static [Counter] = &[$(
                Counter { name: stringify!($name), help: $help, is_gauge: $is_gauge, get: |counters| counters.$name },
            )*];
        }
    };
}

counters! {
    hits, gauge: false, "Requested pages that were cached or in flight";
    misses, gauge: false, "Requested pages that had to be read";
    waited, gauge: false, "Hits that waited for a read in flight";
    bypassed, gauge: false, "Misses that went to md without entering the cache";
    prefetched, gauge: false, "Pages read before they were requested";
    used, gauge: false, "Prefetched pages that were requested later";
    wasted, gauge: false, "Prefetched pages that were dropped unused";
    invalidated, gauge: false, "Pages dropped because they were written or discarded";
    reclaimed, gauge: false, "Pages freed under memory pressure";
    fetches, gauge: false, "Reads sent to md to fill the cache";
    failed, gauge: false, "Fetches that failed with an I/O error or for lack of memory";
    yielded, gauge: false, "Prefetches deferred because their disk was busy";
    switches, gauge: false, "Times that auto changed how it handles a miss";
    forgotten, gauge: false, "Hot areas dropped because the index was full";
    denied, gauge: false, "Whole strips and prefetches that auto's budget did not cover";
    deficits, gauge: false, "Times that auto's budget ran out";
    in_deficit, gauge: true, "1 while auto's budget has run out and misses go straight to md";
    budget_us, gauge: true, "Microseconds that auto may spend on prefetching";
    cached, gauge: true, "Pages in the cache";
    areas, gauge: true, "Hot areas";
    holes, gauge: true, "Holes in hot areas";
}

/// Adds to a count, saturating.
pub(super) fn add(count: &mut u64, amount: u64) {
    *count = count.saturating_add(amount);
}
