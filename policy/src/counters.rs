//! The readahead counters, declared once: sysfs, `status`, Prometheus and the manual follow from here.

/// How a counter moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It only grows while the module is loaded.
    Counter,
    /// It is a present amount.
    Gauge,
}

/// The description of one counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Description {
    /// Its file's name in sysfs, and its key in JSON.
    pub name: &'static str,
    /// One sentence for users.
    pub help: &'static str,
    /// How it moves.
    pub kind: Kind,
}

macro_rules! counters {
    ($($kind:ident $id:ident $name:literal $help:literal;)*) => {
        /// Names one of [`COUNTERS`].
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Counter {
            $(#[doc = $help] $id,)*
        }

        impl Counter {
            /// Every counter, in the order of [`COUNTERS`].
            pub const ALL: [Counter; COUNTERS.len()] = [$(Counter::$id,)*];
        }

        /// Every counter.
        pub const COUNTERS: &[Description] = &[$(Description { name: $name, help: $help, kind: Kind::$kind },)*];
    };
}

counters! {
    Counter SyncCalls "sync_calls" "Reads that missed the page cache.";
    Counter AsyncCalls "async_calls" "Reads and faults that reached a page marked for readahead.";
    Counter FaultCalls "fault_calls" "Faults that missed the page cache.";
    Counter PassedToStock "passed_to_stock" "Calls left to stock Linux, by setting, advice or fallback, or as plainly random.";
    Counter Windows "windows" "Ranges of pages read.";
    Counter PagesRead "pages_read" "Pages read, on demand or ahead.";
    Counter PagesPrefetched "pages_prefetched" "Pages read before anyone asked for them.";
    Counter PagesWasted "pages_wasted" "Pages of streams that were evicted before the reader came; an estimate.";
    Counter PagesDropped "pages_dropped_behind" "Pages of read-once media dropped behind their reader.";
    Counter ForwardStreams "forward_streams" "Forward streams found.";
    Counter BackwardStreams "backward_streams" "Backward streams found.";
    Counter StridedStreams "strided_streams" "Strided streams found.";
    Counter ReadArounds "read_arounds" "Random accesses answered with more than they asked for.";
    Counter CutBacks "cut_backs" "Windows made smaller than the last by memory pressure or a falling read rate.";
    Counter EvictionsTimed "evictions_timed" "Reclaimed pages whose lifetime was measured.";
    Counter Fallbacks "fallbacks" "Times that a device was handed back to stock Linux.";
    Counter TableBusy "table_busy" "Updates dropped because another CPU held that part of a table.";
    Counter TableFull "table_full" "Entries pushed out of a table.";
    Gauge TableBytes "table_bytes" "The size of the readahead tables.";
}
