//! The state of one array, and the space accounting of its cache. `observe`, `serve`, `prefetch` and `complete` hold the steps of
//! a request.

use super::{
    areas::Areas,
    blocks::{BLOCK_BYTES, BLOCK_SECTORS, Blocks, Extent},
    budget::{BlockCharge, Budget},
    cache::{Cache, EntryId},
    chooser::{Chooser, Way},
    classes::Access,
    counters::{Counters, add},
    fetches::{Fetch, Fetches, PendingFetch},
    geometry::Geometry,
    governor::Governor,
    host::Host,
    math::{MICROSECOND, divide},
    settings::{Policy, Settings},
    streams::Streams,
    window::Window,
};

/// The smallest cache, in strips: room for four fetches and the strips that they pin.
const MIN_CACHE_STRIPS: u64 = 8;
/// Cache entries for each whole strip that fits, since most strips are only partly cached.
const ENTRIES_PER_STRIP: u64 = 8;
/// The longest part of a request that one call iterates over, 64 MiB, since the kernel calls with interrupts off.
pub(super) const MAX_WALK_SECTORS: u64 = 16_384 * BLOCK_SECTORS;

/// The cache size that the LSP paper uses.
const DEFAULT_CACHE_BYTES: u64 = 500 << 20;
/// The default cache takes at most 1/10 of memory, to leave small machines their page cache.
const DEFAULT_MEMORY_DIVISOR: u64 = 10;

/// The default size of a cache.
pub fn default_cache_bytes(memory_bytes: u64) -> u64 {
    (memory_bytes / DEFAULT_MEMORY_DIVISOR).min(DEFAULT_CACHE_BYTES)
}

/// Why there is no [`Engine`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetupError {
    /// The cache is below [`Geometry::smallest_cache_bytes`].
    CacheTooSmall,
    /// A table could not be allocated.
    NoMemory,
}

impl Geometry {
    /// The smallest cache that an [`Engine`] takes.
    pub fn smallest_cache_bytes(&self) -> u64 {
        u64::from(self.strip_blocks()).saturating_mul(MIN_CACHE_STRIPS * BLOCK_BYTES)
    }
}

/// A fetch that has been decided on.
#[derive(Clone, Copy)]
pub(super) struct FetchPlan {
    pub(super) strip: u64,
    pub(super) range: Blocks,
    /// The part of the range that a reader requested.
    pub(super) demand: Blocks,
    /// The kind of read that missed, or `None` for a prefetch.
    pub(super) miss: Option<Access>,
    /// For each of the other blocks.
    pub(super) charge: BlockCharge,
}

/// The cache and the policy of one array.
pub struct Engine<H: Host> {
    /// May be changed at any time.
    pub settings: Settings,
    pub(super) geometry: Geometry,
    pub(super) cache_blocks: u64,
    pub(super) cache: Cache<H>,
    pub(super) fetches: Fetches<H>,
    pub(super) window: Window<H>,
    pub(super) areas: Areas<H>,
    pub(super) streams: Streams<H>,
    pub(super) chooser: Chooser<H>,
    pub(super) governor: Governor,
    pub(super) counters: Counters,
}

impl<H: Host> Engine<H> {
    /// An empty cache that will hold up to `cache_bytes`, fetches in flight included.
    pub fn new(geometry: Geometry, cache_bytes: u64, settings: Settings) -> Result<Self, SetupError> {
        if cache_bytes < geometry.smallest_cache_bytes() {
            return Err(SetupError::CacheTooSmall);
        }
        let cache_blocks = cache_bytes / BLOCK_BYTES;
        let strips = divide(cache_blocks, geometry.strip_blocks().into());
        let array_strips = geometry.strips_of(Extent::new(0, geometry.sectors())).end;
        let build = || {
            let entries = strips.saturating_mul(ENTRIES_PER_STRIP).min(cache_blocks);
            let entries = usize::try_from(entries).ok()?;
            Some(Self {
                settings,
                geometry,
                cache_blocks,
                cache: Cache::new(entries, geometry.strip_blocks() as usize)?,
                // A fetch takes up to a strip and pins up to another, so eviction can always make room.
                fetches: Fetches::new((strips / 2) as usize, entries, geometry.disks() as usize)?,
                window: Window::new()?,
                areas: Areas::new(array_strips)?,
                streams: Streams::new()?,
                chooser: Chooser::new(entries, cache_blocks)?,
                governor: Governor::new(&geometry),
                counters: Counters::default(),
            })
        };
        build().ok_or(SetupError::NoMemory)
    }

    /// Evicts the oldest strips, until `blocks` are freed or none is left. Returns how many were freed.
    pub fn reclaim(&mut self, blocks: u64) -> u64 {
        let mut freed = 0;
        while freed < blocks {
            let Some(dropped) = self.evict() else { break };
            add(&mut freed, dropped);
        }
        add(&mut self.counters.reclaimed, freed);
        freed
    }

    /// Frees one strip that a very large invalidation left behind. Returns whether there was one.
    pub fn sweep(&mut self) -> bool {
        self.cache.oldest_is_outdated() && self.evict().is_some()
    }

    /// Copies the settings and the running totals of `old`, which this engine replaces.
    pub fn succeed(&mut self, old: &Self) {
        (self.settings, self.counters) = (old.settings, old.counters);
    }

    /// The shape of the array.
    pub fn geometry(&self) -> Geometry {
        self.geometry
    }

    /// The most that the cache holds.
    pub fn cache_bytes(&self) -> u64 {
        self.cache_blocks.saturating_mul(BLOCK_BYTES)
    }

    /// How many fetches are in flight.
    pub fn fetches_in_flight(&self) -> usize {
        self.fetches.count()
    }

    /// How a miss is currently handled.
    pub fn way(&self) -> Way {
        match self.settings.policy {
            Policy::None | Policy::Seqp => Way::None,
            Policy::Sp => Way::Sp,
            Policy::Lsp => Way::Lsp,
            Policy::Auto if self.governor.budget().is_in_deficit() => Way::Bypass,
            Policy::Auto => self.chooser.way(),
        }
    }

    /// The counts so far.
    pub fn counters(&self) -> Counters {
        let (areas, holes) = self.areas.counts();
        let budget = Some(self.governor.budget()).filter(|_| self.is_governed());
        Counters {
            in_deficit: budget.is_some_and(Budget::is_in_deficit).into(),
            budget_us: budget.map_or(0, Budget::nanos) / MICROSECOND,
            cached: self.cache.blocks(),
            areas,
            holes,
            ..self.counters
        }
    }

    /// The hot area at `index` in address order.
    pub fn area(&self, index: usize) -> Option<Extent> {
        self.areas.area(index).map(|strips| self.geometry.extent_of(strips))
    }

    /// The hole at `index` in address order.
    pub fn hole(&self, index: usize) -> Option<Extent> {
        self.areas.hole(index).map(|strips| self.geometry.extent_of(strips))
    }

    /// Whether the budget applies. The published policies run as published.
    pub(super) fn is_governed(&self) -> bool {
        self.settings.policy == Policy::Auto
    }

    /// The blocks of an entry that are held, and those that are in flight.
    pub(super) fn present(&self, entry: Option<EntryId>) -> (Blocks, Blocks) {
        let Some(entry) = entry else { return (Blocks::NONE, Blocks::NONE) };
        (
            self.cache.held(entry),
            self.fetches.of(entry).fold(Blocks::NONE, |all, (_, pending)| all | pending.valid),
        )
    }

    pub(super) fn can_fetch(&self, entry: Option<EntryId>, is_demand: bool) -> bool {
        self.fetches.has_room(is_demand) && !entry.is_some_and(|entry| self.cache.is_unreadable(entry))
    }

    /// Registers a fetch, makes room for it and charges for it.
    pub(super) fn start(&mut self, cgroup: u64, plan: FetchPlan, now: u64) -> Option<Fetch> {
        let FetchPlan { strip, range, demand, miss, charge } = plan;
        if self.cache.find(strip).is_none() && !self.cache.has_free_entry() {
            self.evict();
        }
        let entry = self.cache.pin(strip)?;
        let extent = Extent {
            start: self.geometry.sector_of(strip, range.first()),
            end: self.geometry.sector_of(strip, range.end()),
        };
        let (unused, (disk, _)) = (range & !demand, self.geometry.locate(extent.start));
        let pending = PendingFetch {
            entry,
            range,
            valid: range,
            unused,
            disk,
            miss,
            charge,
            waiters: 0,
            awaited_since: None,
            cgroup,
            started: now,
        };
        let Some(id) = self.fetches.start(pending) else {
            self.cache.unpin(entry, false, &mut self.counters);
            return None;
        };
        while self.cache.blocks().saturating_add(self.fetches.blocks()) > self.cache_blocks
            && self.evict().is_some()
        {}
        if self.is_governed() {
            self.governor.charge_fetch(demand.count(), unused.count(), charge);
        }
        add(&mut self.counters.fetches, 1);
        add(&mut self.counters.prefetched, unused.count());
        Some(Fetch { id, extent })
    }

    /// Drops the oldest strip, and returns how many blocks it had.
    fn evict(&mut self) -> Option<u64> {
        let evicted = self.cache.evict(&mut self.counters)?;
        if evicted.had_unused {
            self.areas.mark_unused(evicted.strip, &self.settings);
        }
        Some(evicted.blocks)
    }
}
