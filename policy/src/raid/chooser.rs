//! `auto`'s choice: plays every read through three ghost caches, which hold no data, one for each way, and follows
//! the way that would have taken least time. The three share one table, with a slot for each strip.

use super::{
    ages::Ages,
    blocks::Blocks,
    classes::{Access, ByClass, Class},
    cost::{COPY_NANOS, Price, fill_nanos},
    counters::add,
    host::Host,
    math::{mix, place},
};

/// Reads between decisions: enough that deciding adds little to the cost of each.
const ROUND: u64 = 16;
/// Rounds over which the past fades, or 4,096 reads. A way pays off only once the real cache has filled under it, so
/// following every phase of a load loses to staying put. The budget bounds the cost of staying too long.
const MEMORY: u64 = 256;
/// The present way is kept unless another is cheaper by one part in this many, so that noise moves nothing.
const HYSTERESIS_PARTS: u64 = 256;
/// Misses are cached without evidence of reuse while that adds under one part in this many to their time: a third of
/// the budget's allowance.
const CACHING_PARTS: u64 = 60;
/// Tallies count in this many parts, so that fading loses little to rounding.
const ONE: u64 = 4096;

/// What is done on a miss.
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

/// From the least eager to the most.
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

/// Recent disk requests and their blocks, in parts of [`ONE`].
#[derive(Clone, Copy, Default)]
struct Tally {
    requests: ByClass<u64>,
    blocks: ByClass<u64>,
}

pub(super) struct Chooser<H: Host> {
    ghosts: H::Array<Ghost>,
    tallies: [Tally; 3],
    /// What md alone would have read.
    uncached: Tally,
    ages: [Ages<H>; 3],
    reads: u64,
    way: Way,
    /// Whether a miss that is not widened is worth caching.
    caches_misses: bool,
}

fn total(counts: ByClass<u64>) -> u64 {
    counts.0.into_iter().fold(0, u64::saturating_add)
}

impl Tally {
    fn charge(&mut self, class: Class, blocks: u64) {
        add(self.requests.of_mut(class), ONE);
        add(self.blocks.of_mut(class), blocks.saturating_mul(ONE));
    }

    fn disk_time(&self, prices: &ByClass<Price>) -> u64 {
        let time = |class| prices.of(class).reads(*self.requests.of(class), *self.blocks.of(class));
        time(Class::Far).saturating_add(time(Class::Near))
    }

    fn fade(&mut self) {
        for count in self.requests.0.iter_mut().chain(&mut self.blocks.0) {
            *count = count.saturating_sub(*count / MEMORY);
        }
    }
}

impl<H: Host> Chooser<H> {
    pub(super) fn new(slots: usize, cache_blocks: u64) -> Option<Self> {
        let (ghosts, uncached) = (H::array(slots, Ghost::default)?, Tally::default());
        let ages = [Ages::new(cache_blocks)?, Ages::new(cache_blocks)?, Ages::new(cache_blocks)?];
        Some(Self {
            ghosts,
            tallies: [uncached; 3],
            uncached,
            ages,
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

    /// Plays a read. Returns a strip that LSP would have evicted partly unused, if this shows one.
    pub(super) fn read(&mut self, read: Read) -> Option<u64> {
        let Read { strip, wanted, widened, is_hot, mut access } = read;
        let slot = place(mix(0, strip), self.ghosts.len());
        let ghost = self.ghosts.get_mut(slot)?;
        let old = *ghost;
        let mut was_held = [false; 3];
        for ((ages, was_held), (held, period)) in
            self.ages.iter_mut().zip(&mut was_held).zip(old.held.into_iter().zip(old.periods))
        {
            *was_held = ages.remove(period, held.count());
        }

        let ([asked, lsp, sp], [none_held_it, lsp_held_it, sp_held_it]) = (old.held, was_held);
        let has =
            |was_held: bool, held: Blocks| was_held && old.strip == strip && (wanted & !held).is_empty();
        access.is_near = has(sp_held_it, sp) && !has(none_held_it, asked);
        (ghost.strip, ghost.access) = (strip, access);
        let ranges = [wanted, if is_hot { widened } else { wanted }, widened].into_iter().zip(was_held);
        let ways = self.tallies.iter_mut().zip(&mut self.ages).zip(ranges);
        for (((tally, ages), (range, was_held)), (held, period)) in
            ways.zip(ghost.held.iter_mut().zip(&mut ghost.periods))
        {
            if !was_held || old.strip != strip {
                *held = Blocks::NONE;
            }
            if access.was_prefetched {
                // It is read ahead whichever way is chosen, so it takes room under each and costs none of them.
                *held = *held | wanted;
            } else if !(wanted & !*held).is_empty() {
                tally.charge(access.distance(), (range & !*held).filled().count());
                *held = *held | range;
            }
            *period = ages.insert(held.count());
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
        for ((ages, held), period) in self.ages.iter_mut().zip(&mut ghost.held).zip(ghost.periods) {
            ages.remove(period, (*held & written).count());
            *held = *held & !written;
        }
    }

    /// Decides anew if a round is over, and says whether the way changed.
    pub(super) fn reconsider(&mut self, prices: &ByClass<Price>) -> bool {
        if self.reads < ROUND {
            return false;
        }
        self.reads = 0;
        let copies = total(self.uncached.blocks).saturating_mul(COPY_NANOS);
        let costs = self.tallies.map(|tally| {
            let fills = fill_nanos(total(tally.requests), total(tally.blocks));
            tally.disk_time(prices).saturating_add(fills).saturating_add(copies)
        });
        let bare = self.uncached.disk_time(prices);
        let tolerated = bare.saturating_add(bare / CACHING_PARTS);
        let ([plain, ..], present) = (costs, self.way);
        self.caches_misses = plain <= tolerated;

        let favoured =
            |way, cost: u64| if way == present { cost.saturating_sub(cost / HYSTERESIS_PARTS) } else { cost };
        let cheapest = WAYS.into_iter().zip(costs).min_by_key(|&(way, cost)| favoured(way, cost));
        self.way = cheapest.filter(|&(_, cost)| cost <= tolerated).map_or(Way::Bypass, |(way, _)| way);
        self.tallies.iter_mut().chain([&mut self.uncached]).for_each(Tally::fade);
        self.way != present
    }
}
