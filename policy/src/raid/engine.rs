//! The decisions for one array.
//!
//! The host calls [`Engine::invalidate`] after a write is on the disks and before its submitter learns so.
//! That drops the cached blocks and marks those in flight, so whatever a later read is given was asked of
//! md after the write finished.

use super::{
    Host, add,
    areas::Areas,
    blocks::{BLOCK_BYTES, BLOCK_SECTORS, Blocks, Extent},
    cache::{Cache, EntryId},
    chooser::{Chooser, Read, Way},
    cost::Cost,
    counters::Counters,
    fetches::{Fetch, Fetches, Flight},
    geometry::Geometry,
    quotient,
    settings::{Policy, Settings},
    streams::{Ahead, Reach, Streams},
    window::Window,
};

/// The most pages in a [`Verdict::Hit`], so that the host can hold them on its stack.
pub const MAX_HIT_BLOCKS: usize = 32;

/// The smallest cache.
const FEWEST_STRIPS: u64 = 8;
/// Most strips are held in part, so there are more entries than whole strips would fit.
const ENTRIES_PER_STRIP: u64 = 8;
/// No call walks more of a request than this, 64 MiB: the kernel runs them with interrupts off.
const LONGEST_WALK: u64 = 16_384 * BLOCK_SECTORS;

/// The size of a cache that the user did not size: the paper's 500 MiB, or a tenth of memory if that is less.
pub fn default_cache_bytes(memory_bytes: u64) -> u64 {
    (memory_bytes / 10).min(500 << 20)
}

/// Why there is no [`Engine`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SetupError {
    /// The cache is below [`Geometry::smallest_cache_bytes`].
    CacheTooSmall,
    /// The host gave no table.
    NoMemory,
}

impl Geometry {
    /// The smallest cache that an [`Engine`] takes.
    pub fn smallest_cache_bytes(&self) -> u64 {
        u64::from(self.strip_blocks()).saturating_mul(FEWEST_STRIPS * BLOCK_BYTES)
    }
}

/// What to do with a read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    /// Its parts have different fates. Cut it after this many sectors, and ask for each. Nothing has changed.
    Split(u64),
    /// Copy it from [`Engine::pages`].
    Hit,
    /// Copy it from the fetch with this id, when that finishes.
    Wait(usize),
    /// Start this fetch, and wait for it likewise.
    Fetch(Fetch),
    /// Give it to md.
    Pass,
}

/// The cache and the policy of one array.
pub struct Engine<H: Host> {
    /// May be changed at any time.
    pub settings: Settings,
    geometry: Geometry,
    cache_blocks: u64,
    cache: Cache<H>,
    fetches: Fetches<H>,
    window: Window<H>,
    areas: Areas<H>,
    streams: Streams<H>,
    chooser: Chooser<H>,
    cost: Cost,
    counters: Counters,
}

impl<H: Host> Engine<H> {
    /// An empty cache that will hold up to `cache_bytes`, fetches in flight included.
    pub fn new(geometry: Geometry, cache_bytes: u64, settings: Settings) -> Result<Self, SetupError> {
        if cache_bytes < geometry.smallest_cache_bytes() {
            return Err(SetupError::CacheTooSmall);
        }
        let cache_blocks = cache_bytes / BLOCK_BYTES;
        let strips = quotient(cache_blocks, geometry.strip_blocks().into());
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
                cost: Cost::default(),
                counters: Counters::default(),
            })
        };
        build().ok_or(SetupError::NoMemory)
    }

    /// Learns from a read, once for the whole request and before [`Self::read`].
    pub fn observe_read(&mut self, request: Extent) -> Option<Ahead> {
        let is_auto = self.settings.policy == Policy::Auto;
        let ahead = if is_auto || self.settings.policy == Policy::Seqp {
            let reach = Reach {
                depth: self
                    .settings
                    .depth(&self.geometry)
                    .min(self.cache_blocks.saturating_mul(BLOCK_SECTORS) / 8),
                adaptive_strip: is_auto.then_some(self.geometry.strip_sectors()),
            };
            let strip = self.geometry.strip_of(request.start);
            let (held, flying) = self.present(self.cache.find(strip));
            let is_absent = !(held | flying).contains(self.geometry.blocks_of(strip, request).first());
            self.streams.follow(request, is_absent, reach)
        } else {
            None
        };
        if is_auto {
            self.weigh(request, ahead.is_some());
        }
        self.heat(request);
        ahead
    }

    /// Learns from a write as it is submitted: it counts towards heat.
    pub fn observe_write(&mut self, request: Extent) {
        self.heat(request);
    }

    /// Decides on a read, or on a part of one that was split.
    pub fn read(&mut self, request: Extent, now: u64) -> Verdict {
        self.read_in(0, request, now)
    }

    /// [`Self::read`] where readers are in cgroups. None waits for another's fetch, which that one's limits may delay.
    pub fn read_in(&mut self, cgroup: u64, request: Extent, now: u64) -> Verdict {
        let strip = self.geometry.strip_of(request.start);
        let (wanted, whole) = (self.geometry.blocks_of(strip, request), self.geometry.whole(strip));
        if wanted.is_empty() || !(wanted & !whole).is_empty() {
            return self.pass(request);
        }
        let first = wanted.first();
        let entry = self.cache.find(strip);
        let (held, flying) = self.present(entry);
        let geometry = self.geometry;
        // The read must be cut unless `source` has all of it.
        let cut = |source: Blocks| {
            let end = geometry.sector_of(strip, (source & whole).run_around(first).end());
            (end < request.end).then(|| Verdict::Split(end.saturating_sub(request.start)))
        };

        if let Some(entry) = entry.filter(|_| held.contains(first)) {
            return cut(held & Blocks::range(first, first.saturating_add(MAX_HIT_BLOCKS as u32)))
                .unwrap_or_else(|| {
                    self.cache.hit(entry, wanted, &mut self.counters);
                    add(&mut self.counters.hits, wanted.count());
                    Verdict::Hit
                });
        }
        let carrier =
            entry.and_then(|entry| self.fetches.of(entry).find(|(_, flight)| flight.fresh.contains(first)));
        if let Some((id, &Flight { fresh, cgroup: owner, .. })) = carrier {
            if owner != cgroup {
                return self.pass(request);
            }
            return cut(fresh).unwrap_or_else(|| self.join(id, wanted));
        }

        let way = self.way();
        if way == Way::Bypass || !self.can_fetch(entry, true) {
            return self.pass(request);
        }
        // Held blocks between missing ones are read again, which is cheaper than a second request.
        let reachable = (whole & !flying).run_around(first);
        let demand = (wanted & reachable & !held).filled();
        if let Some(split) = cut(demand) {
            return split;
        }
        let is_widened = way == Way::Sp || (way == Way::Lsp && self.areas.is_hot(strip));
        let range = if is_widened { (reachable & !held).filled() } else { demand };
        match self.start(cgroup, strip, range, demand, now) {
            Some(fetch) => {
                add(&mut self.counters.misses, demand.count());
                Verdict::Fetch(fetch)
            }
            None => self.pass(request),
        }
    }

    /// Counts a read that the host gives to md without asking.
    pub fn bypass(&mut self, request: Extent) {
        let blocks = request.end.div_ceil(BLOCK_SECTORS).saturating_sub(request.start / BLOCK_SECTORS);
        add(&mut self.counters.misses, blocks);
        add(&mut self.counters.bypassed, blocks);
    }

    /// The pages of a read whose verdict has just been [`Verdict::Hit`], in order.
    pub fn pages(&self, request: Extent) -> impl Iterator<Item = &H::Page> {
        let strip = self.geometry.strip_of(request.start);
        let entry = self.cache.find(strip);
        self.geometry.blocks_of(strip, request).iter().map_while(move |block| self.cache.page(entry?, block))
    }

    /// The next fetch for a stream. Call it after the read's own verdict, until it gives `None`.
    pub fn prefetch(&mut self, ahead: Ahead, now: u64) -> Option<Fetch> {
        self.prefetch_in(0, ahead, now)
    }

    /// [`Self::prefetch`] for a reader in a cgroup.
    pub fn prefetch_in(&mut self, cgroup: u64, ahead: Ahead, now: u64) -> Option<Fetch> {
        loop {
            let part = self.streams.wanted(ahead, self.geometry.strip_sectors())?;
            let strip = self.geometry.strip_of(part.start);
            let blocks = self.geometry.blocks_of(strip, part) & self.geometry.whole(strip);
            if blocks.is_empty() {
                return None;
            }
            let entry = self.cache.find(strip);
            let (held, flying) = self.present(entry);
            let missing = blocks & !held & !flying;
            if missing.is_empty() || entry.is_some_and(|entry| self.cache.is_unreadable(entry)) {
                self.streams.advance(ahead, part);
                continue;
            }
            let (disk, _) = self.geometry.locate(part.start);
            if self.fetches.demand_reads(disk) >= self.settings.busy_reads || !self.can_fetch(entry, false) {
                add(&mut self.counters.yielded, 1);
                return None;
            }
            let range = (missing & (!flying).run_around(missing.first())).filled();
            return self.start(cgroup, strip, range, Blocks::NONE, now);
        }
    }

    /// Ends a fetch that read `pages`, one a block. Its waiters are served from those same pages, even if a
    /// write overtook the fetch: they all began before that write finished.
    pub fn finish(&mut self, id: usize, pages: &[H::Page], now: u64) {
        let Some((flight, service)) = self.fetches.finish(id, now) else { return };
        self.cost.record(flight.range.count(), self.geometry.strip_blocks().into(), service);
        self.cache.renew(flight.entry, &mut self.counters);
        for (block, page) in flight.range.iter().zip(pages) {
            let is_unused = flight.unused.contains(block);
            let is_kept =
                flight.fresh.contains(block) && self.cache.install(flight.entry, block, page, is_unused);
            add(&mut self.counters.wasted, (is_unused && !is_kept).into());
        }
        self.cache.unpin(flight.entry, false, &mut self.counters);
    }

    /// Ends a fetch that read nothing. Its waiters go to md, each as it was submitted. If the disks were at
    /// fault, the strip is not fetched again until it is written or ages out.
    pub fn fail(&mut self, id: usize, is_io_error: bool, now: u64) {
        let Some((flight, _)) = self.fetches.finish(id, now) else { return };
        add(&mut self.counters.failed, 1);
        add(&mut self.counters.wasted, flight.unused.count());
        self.cache.unpin(flight.entry, is_io_error, &mut self.counters);
    }

    /// Notes that a write, discard or write-zeroes has finished, well or badly.
    pub fn invalidate(&mut self, written: Extent) {
        if written.sectors() > LONGEST_WALK {
            self.cache.invalidate_all();
            add(&mut self.counters.invalidated, self.fetches.overtake_all());
            return;
        }
        for strip in self.geometry.strips_of(written) {
            let blocks = self.geometry.blocks_of(strip, written);
            self.chooser.write(strip, blocks);
            if let Some(entry) = self.cache.find(strip) {
                add(&mut self.counters.invalidated, self.fetches.overtake(entry, blocks));
                self.cache.invalidate(entry, blocks, &mut self.counters);
            }
        }
    }

    /// Gives back the oldest strips, until `blocks` are gone or none is left. Returns how many went.
    pub fn reclaim(&mut self, blocks: u64) -> u64 {
        let mut freed = 0;
        while freed < blocks {
            let Some(dropped) = self.evict() else { break };
            add(&mut freed, dropped);
        }
        add(&mut self.counters.reclaimed, freed);
        freed
    }

    /// Frees one strip that a very large invalidation left behind. Says whether there was one.
    pub fn sweep(&mut self) -> bool {
        self.cache.oldest_is_outdated() && self.evict().is_some()
    }

    /// Carries on the settings and the running totals of `old`, whose cache is about to be dropped.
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

    /// What is done on a miss at present.
    pub fn way(&self) -> Way {
        match self.settings.policy {
            Policy::None | Policy::Seqp => Way::None,
            Policy::Sp => Way::Sp,
            Policy::Lsp => Way::Lsp,
            Policy::Auto => self.chooser.way(),
        }
    }

    /// The counts so far.
    pub fn counters(&self) -> Counters {
        let (areas, holes) = self.areas.counts();
        Counters { cached: self.cache.blocks(), areas, holes, ..self.counters }
    }

    /// The hot area at `index` in address order.
    pub fn area(&self, index: usize) -> Option<Extent> {
        self.areas.area(index).map(|strips| self.geometry.extent_of(strips))
    }

    /// The hole at `index` in address order.
    pub fn hole(&self, index: usize) -> Option<Extent> {
        self.areas.hole(index).map(|strips| self.geometry.extent_of(strips))
    }

    fn heat(&mut self, request: Extent) {
        if !matches!(self.settings.policy, Policy::Lsp | Policy::Auto) || request.sectors() == 0 {
            return;
        }
        let mut is_hot = true;
        for strip in self.geometry.strips_of(walkable(request)) {
            is_hot &= self.areas.touch(strip, &self.settings);
        }
        if !is_hot {
            self.window.push(request, &mut self.areas, &self.geometry, &self.settings);
        }
        add(&mut self.counters.forgotten, self.areas.take_forgotten());
    }

    fn weigh(&mut self, request: Extent, is_streaming: bool) {
        for strip in self.geometry.strips_of(walkable(request)) {
            let (wanted, whole) = (self.geometry.blocks_of(strip, request), self.geometry.whole(strip));
            let read = Read { strip, wanted, whole, is_hot: self.areas.is_hot(strip), is_streaming };
            if let Some(in_vain) = self.chooser.read(read) {
                self.areas.cool(in_vain, &self.settings);
            }
        }
        add(&mut self.counters.switches, self.chooser.reconsider(|| self.cost.prices()).into());
    }

    /// The blocks of an entry that are held, and those that are on their way.
    fn present(&self, entry: Option<EntryId>) -> (Blocks, Blocks) {
        let Some(entry) = entry else { return (Blocks::NONE, Blocks::NONE) };
        (
            self.cache.held(entry),
            self.fetches.of(entry).fold(Blocks::NONE, |all, (_, flight)| all | flight.fresh),
        )
    }

    fn can_fetch(&self, entry: Option<EntryId>, is_demand: bool) -> bool {
        self.fetches.has_room(is_demand) && !entry.is_some_and(|entry| self.cache.is_unreadable(entry))
    }

    fn pass(&mut self, request: Extent) -> Verdict {
        let strip = self.geometry.strip_of(request.start);
        let strip_end = self.geometry.sector_of(strip.saturating_add(1), 0);
        if strip_end < request.end {
            return Verdict::Split(strip_end.saturating_sub(request.start));
        }
        self.bypass(request);
        Verdict::Pass
    }

    fn join(&mut self, id: usize, wanted: Blocks) -> Verdict {
        if let Some(flight) = self.fetches.get_mut(id) {
            add(&mut self.counters.used, (flight.unused & wanted).count());
            flight.unused = flight.unused & !wanted;
        }
        add(&mut self.counters.hits, wanted.count());
        add(&mut self.counters.waited, wanted.count());
        Verdict::Wait(id)
    }

    fn start(&mut self, cgroup: u64, strip: u64, range: Blocks, demand: Blocks, now: u64) -> Option<Fetch> {
        if self.cache.find(strip).is_none() && !self.cache.has_free_entry() {
            self.evict();
        }
        let entry = self.cache.pin(strip)?;
        let extent = Extent {
            start: self.geometry.sector_of(strip, range.first()),
            end: self.geometry.sector_of(strip, range.end()),
        };
        let (unused, (disk, _)) = (range & !demand, self.geometry.locate(extent.start));
        let flight = Flight {
            entry,
            range,
            fresh: range,
            unused,
            disk,
            is_demand: !demand.is_empty(),
            cgroup,
            started: now,
        };
        let Some(id) = self.fetches.start(flight) else {
            self.cache.unpin(entry, false, &mut self.counters);
            return None;
        };
        while self.cache.blocks().saturating_add(self.fetches.blocks()) > self.cache_blocks
            && self.evict().is_some()
        {}
        add(&mut self.counters.fetches, 1);
        add(&mut self.counters.prefetched, unused.count());
        Some(Fetch { id, extent })
    }

    /// Drops the oldest strip, and returns how many blocks it had.
    fn evict(&mut self) -> Option<u64> {
        let evicted = self.cache.evict(&mut self.counters)?;
        if evicted.was_in_vain {
            self.areas.cool(evicted.strip, &self.settings);
        }
        Some(evicted.blocks)
    }
}

fn walkable(request: Extent) -> Extent {
    Extent::new(request.start, request.sectors().min(LONGEST_WALK))
}
