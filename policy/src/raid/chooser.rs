//! Chooses `auto`'s [`Way`]. Every read is simulated in three ghost caches, one for each way, and the way with the
//! lowest estimated time is used. The ghost caches hold no data, and share one table with a slot for each strip.

use super::{
    blocks::Blocks,
    classes::{Access, ByClass, Class},
    cost::{COPY_NANOS, ReadCost, fill_nanos},
    counters::add,
    host::Host,
    lru::LruPeriods,
    math::{mix, place},
};

/// Reads between decisions: enough that deciding adds little to the cost of each.
const ROUND_READS: u64 = 16;
/// The time constant of the load's exponential decay: 4,096 reads. A way helps only once the real cache has filled
/// under it, so switching at every phase of a workload is slower than not switching. The budget bounds the cost of a
/// late switch.
const DECAY_ROUNDS: u64 = 256;
/// The current way is kept unless another is faster by 1/256, so that noise causes no switch.
const HYSTERESIS_DIVISOR: u64 = 256;
/// Misses are cached without evidence of reuse while that adds under 1/60 to their time: a third of the budget's
/// allowance.
const CACHING_DIVISOR: u64 = 60;
/// The fixed-point scale of a [`Load`], so that decay loses little to rounding.
const LOAD_SCALE: u64 = 4096;

/// How a miss is handled. sysfs shows it as `way`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// Leave it to md: caching would cost more than it saves, or the budget has run out.
    Bypass,
    /// Read and cache what was asked for.
    None,
    /// Read the whole strip if it is hot.
    Lsp,
    /// Read the whole strip.
    Sp,
}

impl Way {
    /// The name that users see.
    pub fn name(self) -> &'static str {
        match self {
            Self::Bypass => "bypass",
            Self::None => "none",
            Self::Lsp => "lsp",
            Self::Sp => "sp",
        }
    }
}

/// From the least prefetching to the most.
const WAYS: [Way; 3] = [Way::None, Way::Lsp, Way::Sp];

/// The part of a read that lies in one strip.
pub(super) struct Read {
    pub(super) strip: u64,
    pub(super) wanted: Blocks,
    /// What a widened miss would read.
    pub(super) widened: Blocks,
    pub(super) is_hot: bool,
    /// The chooser fills in `is_near`.
    pub(super) access: Access,
}

#[derive(Clone, Copy, Default)]
struct Ghost {
    strip: u64,
    held: [Blocks; 3],
    periods: [u64; 3],
    /// Of the last read.
    access: Access,
}

/// Recent disk requests and their blocks, scaled by [`LOAD_SCALE`].
#[derive(Clone, Copy, Default)]
struct Load {
    requests: ByClass<u64>,
    blocks: ByClass<u64>,
}

pub(super) struct Chooser<H: Host> {
    ghosts: H::Array<Ghost>,
    loads: [Load; 3],
    /// What md alone would have read.
    uncached: Load,
    lru: [LruPeriods<H>; 3],
    reads: u64,
    way: Way,
    /// Whether a miss that is not widened is worth caching.
    caches_misses: bool,
}

fn total(counts: ByClass<u64>) -> u64 {
    counts.0.into_iter().fold(0, u64::saturating_add)
}

impl Load {
    fn charge(&mut self, class: Class, blocks: u64) {
        add(self.requests.of_mut(class), LOAD_SCALE);
        add(self.blocks.of_mut(class), blocks.saturating_mul(LOAD_SCALE));
    }

    fn disk_time(&self, read_costs: &ByClass<ReadCost>) -> u64 {
        let time = |class| read_costs.of(class).reads(*self.requests.of(class), *self.blocks.of(class));
        time(Class::Far).saturating_add(time(Class::Near))
    }

    fn decay(&mut self) {
        for count in self.requests.0.iter_mut().chain(&mut self.blocks.0) {
            *count = count.saturating_sub(*count / DECAY_ROUNDS);
        }
    }
}

impl<H: Host> Chooser<H> {
    pub(super) fn new(slots: usize, cache_blocks: u64) -> Option<Self> {
        let (ghosts, uncached) = (H::array(slots, Ghost::default)?, Load::default());
        let lru =
            [LruPeriods::new(cache_blocks)?, LruPeriods::new(cache_blocks)?, LruPeriods::new(cache_blocks)?];
        Some(Self {
            ghosts,
            loads: [uncached; 3],
            uncached,
            lru,
            reads: 0,
            way: Way::Bypass,
            caches_misses: false,
        })
    }

    pub(super) fn way(&self) -> Way {
        self.way
    }

    pub(super) fn caches_misses(&self) -> bool {
        self.caches_misses
    }

    /// The kind of the last read in `strip`.
    pub(super) fn access(&self, strip: u64) -> Access {
        let ghost = self.ghosts.get(place(mix(0, strip), self.ghosts.len()));
        ghost.filter(|ghost| ghost.strip == strip).map_or(Access::default(), |ghost| ghost.access)
    }

    /// Simulates a read. Returns a strip that LSP would have evicted partly unused, if it finds one.
    pub(super) fn read(&mut self, read: Read) -> Option<u64> {
        let Read { strip, wanted, widened, is_hot, mut access } = read;
        let slot = place(mix(0, strip), self.ghosts.len());
        let ghost = self.ghosts.get_mut(slot)?;
        let old = *ghost;
        let mut was_held = [false; 3];
        for ((lru, was_held), (held, period)) in
            self.lru.iter_mut().zip(&mut was_held).zip(old.held.into_iter().zip(old.periods))
        {
            *was_held = lru.remove(period, held.count());
        }

        let ([asked, lsp, sp], [none_held_it, lsp_held_it, sp_held_it]) = (old.held, was_held);
        let has =
            |was_held: bool, held: Blocks| was_held && old.strip == strip && (wanted & !held).is_empty();
        access.is_near = has(sp_held_it, sp) && !has(none_held_it, asked);
        (ghost.strip, ghost.access) = (strip, access);
        let ranges = [wanted, if is_hot { widened } else { wanted }, widened].into_iter().zip(was_held);
        let ways = self.loads.iter_mut().zip(&mut self.lru).zip(ranges);
        for (((load, lru), (range, was_held)), (held, period)) in
            ways.zip(ghost.held.iter_mut().zip(&mut ghost.periods))
        {
            if !was_held || old.strip != strip {
                *held = Blocks::NONE;
            }
            if access.was_prefetched {
                // It is read ahead whichever way is chosen, so it takes room in each ghost cache but adds no load.
                *held = *held | wanted;
            } else if !(wanted & !*held).is_empty() {
                load.charge(access.distance(), (range & !*held).filled().count());
                *held = *held | range;
            }
            *period = lru.insert(held.count());
        }
        if !access.was_prefetched {
            self.uncached.charge(access.distance(), wanted.count());
            add(&mut self.reads, 1);
        }
        (old.strip != strip && !lsp_held_it && !(lsp & !asked).is_empty()).then_some(old.strip)
    }

    pub(super) fn write(&mut self, strip: u64, written: Blocks) {
        let slot = place(mix(0, strip), self.ghosts.len());
        let Some(ghost) = self.ghosts.get_mut(slot).filter(|ghost| ghost.strip == strip) else { return };
        for ((lru, held), period) in self.lru.iter_mut().zip(&mut ghost.held).zip(ghost.periods) {
            lru.remove(period, (*held & written).count());
            *held = *held & !written;
        }
    }

    /// Chooses again at the end of a round, and returns whether the way changed.
    pub(super) fn reconsider(&mut self, read_costs: &ByClass<ReadCost>) -> bool {
        if self.reads < ROUND_READS {
            return false;
        }
        self.reads = 0;
        let copies = total(self.uncached.blocks).saturating_mul(COPY_NANOS);
        let costs = self.loads.map(|load| {
            let fills = fill_nanos(total(load.requests), total(load.blocks));
            load.disk_time(read_costs).saturating_add(fills).saturating_add(copies)
        });
        let uncached_nanos = self.uncached.disk_time(read_costs);
        let tolerated = uncached_nanos.saturating_add(uncached_nanos / CACHING_DIVISOR);
        let ([plain, ..], present) = (costs, self.way);
        self.caches_misses = plain <= tolerated;

        let with_hysteresis = |way, cost: u64| {
            if way == present { cost.saturating_sub(cost / HYSTERESIS_DIVISOR) } else { cost }
        };
        let cheapest = WAYS.into_iter().zip(costs).min_by_key(|&(way, cost)| with_hysteresis(way, cost));
        self.way = cheapest.filter(|&(_, cost)| cost <= tolerated).map_or(Way::Bypass, |(way, _)| way);
        self.loads.iter_mut().chain([&mut self.uncached]).for_each(Load::decay);
        self.way != present
    }
}
