//! How much to read around a random access.
//!
//! The distance from a miss to the nearest recent one shows how large a region the misses fall in. If
//! that region cannot stay in memory, a neighbour will be evicted before it is used, so we read none.
//! If it can, every miss is rent paid on a region that could be bought by reading it all:
//!
//! - A mapping buys early, once the rent is a small part of the price, if the price is a bet that the
//!   user allows. Programs that map a file tend to go on using it.
//! - Otherwise reads grow only once the rent has passed the price, so slowly that stopping at the worst
//!   moment loses about 3%.

use super::super::file_type::Kind;
use super::cost::Cost;
use super::host::Context;
use super::math::{blend, divide, exp2, floor_power_of_two, log2, narrow, scale};

/// What stock Linux reads around a fault, and so what we read until the misses have shown anything.
pub(super) const STOCK_PAGES: u64 = 32;
const MISSES_TO_JUDGE: u32 = 3;
/// Logarithms are kept in fractions of this.
const BIT: u64 = 256;

/// The random misses of one file.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Scatter {
    misses: u32,
    /// The mean logarithm of the region's size, in fractions of [`BIT`].
    log_region: u32,
}

/// One random miss and its circumstances.
pub(super) struct Miss<'a> {
    pub(super) context: &'a Context,
    pub(super) kind: Kind,
    pub(super) cost: Cost,
    pub(super) mapped: bool,
    /// The distance to the nearest recent miss, and how many of those are remembered.
    pub(super) nearest: Option<(u64, u64)>,
    /// The page has been cached before, in vain.
    pub(super) evicted: bool,
    /// The cgroup is evicting.
    pub(super) pressed: bool,
    pub(super) may_warm_up: bool,
    /// The device's time that buying early may take, in nanoseconds.
    pub(super) bet: u64,
    /// The largest block that the settings and memory allow.
    pub(super) most: u64,
}

/// The aligned block to read around a miss.
pub(super) struct Block {
    /// A power of two.
    pub(super) pages: u64,
    /// The whole region is going to be read, so the block's cached pages need not cut it short.
    pub(super) is_bought: bool,
}

impl Scatter {
    /// Notes a miss that was not examined.
    pub(super) fn count_miss(&mut self) {
        self.misses = self.misses.saturating_add(1);
    }

    /// Notes the miss, and says what to read around it.
    pub(super) fn block(&mut self, miss: &Miss<'_>) -> Block {
        let file_pages = miss.context.file_pages;
        if miss.context.cached_pages == 0 || self.misses == 0 {
            *self = Self { misses: 0, log_region: narrow(fine_log2(file_pages)) };
        }
        self.misses = if miss.evicted { self.misses / 2 } else { self.misses }.saturating_add(1);
        let distance = miss.nearest.map_or(file_pages / 4, |(distance, _)| distance);
        if let Some((distance, among)) = miss.nearest {
            // Among n even misses the nearest is, as a geometric mean, a 3.56n-th of their region away.
            let region = scale(distance.max(1), among.saturating_mul(57), 16);
            self.log_region = narrow(blend(self.log_region.into(), fine_log2(region), 8));
        }
        let local = exp2(u64::from(self.log_region).div_ceil(BIT));
        let region = if local < file_pages / 4 { local } else { file_pages };

        let first_faults = miss.mapped && self.misses <= MISSES_TO_JUDGE && !miss.evicted;
        let least = if first_faults { STOCK_PAGES } else { 1 };
        if !fits(miss, region) || (region < file_pages && distance > region / 2) {
            return Block { pages: least, is_bought: false };
        }
        let pages = match (miss.mapped, miss.kind) {
            (true, Kind::Executable) => STOCK_PAGES.max(miss.cost.miss / 4),
            // Less than stock Linux would lose to it wherever most of the region is used. More adds 4% to the miss.
            (true, _) => STOCK_PAGES.max(miss.cost.miss / 24),
            (false, _) => 1,
        };
        let (bought, rented) = match miss.may_warm_up {
            true if miss.mapped && region.saturating_mul(miss.cost.page_nanos) <= miss.bet => {
                (self.bought(miss, region), 0)
            }
            true => (0, self.rented(miss, region)),
            false => (0, 0),
        };
        // A region smaller than the file is only an estimate, and this miss may be far from its middle.
        let nearby =
            if region < file_pages { distance.saturating_mul(16).max(STOCK_PAGES) } else { u64::MAX };
        let pages = bought.max(rented).min(nearby).max(pages).max(least).min(miss.most);
        Block { pages: floor_power_of_two(pages), is_bought: bought > STOCK_PAGES }
    }

    fn bought(&self, miss: &Miss<'_>, region: u64) -> u64 {
        // A 40th of the transfer, and half the misses that the largest blocks would take anyway.
        let patience = divide(region / 40, miss.cost.miss).saturating_add(region / 8192);
        let blocks_bought = u64::from(self.misses).checked_sub(patience.saturating_add(1));
        blocks_bought.map_or(0, |blocks| STOCK_PAGES.saturating_mul(exp2(blocks.saturating_mul(2))))
    }

    fn rented(&self, miss: &Miss<'_>, region: u64) -> u64 {
        let cost = miss.cost.miss;
        let rent = u64::from(self.misses.saturating_sub(1)).saturating_mul(cost);
        if rent < region { 0 } else { (scale(cost, rent, region) / 12).min(cost.saturating_mul(2)) }
    }
}

/// Whether the region can be brought in without pushing out anything that is in use.
fn fits(miss: &Miss<'_>, region: u64) -> bool {
    let Context { file_pages, cached_pages, memory, .. } = *miss.context;
    // A region smaller than the file is only an estimate.
    let needed =
        if region < file_pages { region.saturating_mul(2) } else { region.saturating_sub(cached_pages) };
    needed <= memory.free.saturating_sub(memory.free / 16)
        || (!miss.pressed && needed <= memory.limit / 4 && region <= memory.limit / 2)
}

/// The base-2 logarithm in fractions of [`BIT`], straight between powers of two.
fn fine_log2(value: u64) -> u64 {
    let whole = u64::from(log2(value));
    whole.saturating_mul(BIT).saturating_add(scale(value, BIT, exp2(whole)).saturating_sub(BIT))
}
