//! The readahead counters, declared once: sysfs, `status`, Prometheus and the manual follow from here.

/// A counter's Prometheus type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It only grows while the module is loaded.
    Counter,
    /// A current value, which can also fall.
    Gauge,
}

/// The description of one counter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Description {
    /// Its file's name in sysfs, and its key in JSON.
    pub name: &'static str,
    /// One sentence for users.
    pub help: &'static str,
    /// Whether it can fall.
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
    Counter PassedToStock "passed_to_stock" "Calls left to stock Linux: the sum of the counters that begin with stock_.";
    Counter StockSetting "stock_setting" "Calls left to stock Linux by readahead=stock or read_ahead_kb=0, or because they are not for file data.";
    Counter StockAdvice "stock_advice" "Calls left to stock Linux by the program's advice, or because the mapping is locked.";
    Counter StockRandom "stock_random" "Calls left to stock Linux as random accesses or the first access of a stream.";
    Counter StockEnough "stock_enough" "Calls left to stock Linux because a larger window would not be faster.";
    Counter StockNeighbour "stock_neighbour" "Calls left to stock Linux because another thread is waiting for the device.";
    Counter StockMemory "stock_memory" "Calls left to stock Linux because memory is short.";
    Counter StockBudget "stock_budget" "Calls left to stock Linux because the budget is spent.";
    Counter StockFallback "stock_fallback" "Calls left to stock Linux because the device is in fallback.";
    Counter StockBusy "stock_busy" "Calls left to stock Linux because another CPU held the lock on their state.";
    Counter Windows "windows" "Ranges of pages read.";
    Counter PagesRead "pages_read" "Pages read, on demand or ahead.";
    Counter PagesPrefetched "pages_prefetched" "Pages read before they were requested.";
    Counter PagesWasted "pages_wasted" "Readahead pages of streams that were evicted before use; an estimate.";
    Counter PagesDropped "pages_dropped_behind" "Pages of read-once media dropped after they were read.";
    Counter ForwardStreams "forward_streams" "Forward streams found.";
    Counter BackwardStreams "backward_streams" "Backward streams found.";
    Counter StridedStreams "strided_streams" "Strided streams found.";
    Counter ReadArounds "read_arounds" "Random accesses that also read the surrounding pages.";
    Counter ReadAroundHits "read_around_hits" "Misses avoided by an earlier read-around.";
    Counter CutBacks "cut_backs" "Windows reduced because of memory pressure, the budget or a falling read rate.";
    Counter EvictionsTimed "evictions_timed" "Reclaimed pages whose lifetime was measured.";
    Counter Deficits "deficits" "Times that a cgroup's budget on a device ran out.";
    Counter Fallbacks "fallbacks" "Times that a device fell back to stock readahead.";
    Counter TableBusy "table_busy" "Updates dropped because another CPU held the table's lock.";
    Counter TableFull "table_full" "Entries evicted from a full table.";
    Gauge TableBytes "table_bytes" "The size of the readahead tables.";
}

/// Why a call was left to stock Linux. The counter of each says more.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// See [`Counter::StockSetting`].
    Setting,
    /// See [`Counter::StockAdvice`].
    Advice,
    /// See [`Counter::StockRandom`].
    Random,
    /// See [`Counter::StockEnough`].
    Enough,
    /// See [`Counter::StockNeighbour`].
    Neighbour,
    /// See [`Counter::StockMemory`].
    Memory,
    /// See [`Counter::StockBudget`].
    Budget,
    /// See [`Counter::StockFallback`].
    Fallback,
    /// See [`Counter::StockBusy`].
    Busy,
}

impl Reason {
    /// The counter of such calls.
    pub const fn counter(self) -> Counter {
        match self {
            Self::Setting => Counter::StockSetting,
            Self::Advice => Counter::StockAdvice,
            Self::Random => Counter::StockRandom,
            Self::Enough => Counter::StockEnough,
            Self::Neighbour => Counter::StockNeighbour,
            Self::Memory => Counter::StockMemory,
            Self::Budget => Counter::StockBudget,
            Self::Fallback => Counter::StockFallback,
            Self::Busy => Counter::StockBusy,
        }
    }
}
