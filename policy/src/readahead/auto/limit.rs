//! Limit: the three rules that every speculative read passes through.
//!
//! 1. The device. No more is in flight than its bandwidth and latency need, and next to nothing beside a neighbour.
//! 2. Memory. Streams share part of what is free or reclaimable, so that pages under I/O cannot exhaust it.
//! 3. Regret. It is paid for out of the [`Account`](super::super::super::account::Account).

use super::super::super::account::Amount;
use super::super::super::counters::{Counter, Reason};
use super::super::super::math::{MICROSECOND, MILLISECOND, divide};
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::growth::Growth;
use super::super::host::{CacheView, Context, Host};
use super::super::ledger::Ledger;
use super::super::neighbours::Neighbours;

/// A disk that seeks spends 94% of its time on transfer when a read is this many misses' worth.
const MISSES_HIDDEN: u64 = 16;
/// Any other device is kept busy by two latencies' worth, and as little as half of what is ahead is in flight.
const LATENCIES_COVERED: u64 = 6;
/// Below this many pages the CPU's cost for each window still shows. Any device may have them in flight, if they
/// take it no more than this many nanoseconds.
const LEAST_IN_FLIGHT: u64 = 512;
const LEAST_NANOS_IN_FLIGHT: u64 = 2 * MILLISECOND;
/// Beside a neighbour, a read may take one part in this many longer than stock's. The floor is a quarter.
const NEIGHBOUR_PARTS: u64 = 6;
/// And this many nanoseconds more, of the floor's millisecond.
const NEIGHBOUR_NANOS: u64 = 250 * MICROSECOND;
/// A neighbour is expected back for at least this many latencies, which covers its own wait in a long queue,
const NEIGHBOUR_LATENCIES: u64 = 16;
/// and this many nanoseconds.
const NEIGHBOUR_LEAST_STAY: u64 = 50 * MILLISECOND;

/// A read beyond stock's that a policy would like to make, in units that are records or pages.
pub(super) struct Speculation {
    pub(super) wanted: u64,
    /// The pages of a unit, and its time on the device in the time of a page's transfer.
    pub(super) pages: u64,
    pub(super) weight: u64,
    /// The units that stock Linux would have ahead of the reader anyway.
    pub(super) stock: u64,
    /// The units beyond those that are already paid for.
    pub(super) paid: u64,
    /// The pages of the one request that stock Linux would make at a time. Nothing if it would pipeline them.
    pub(super) stock_request: Option<u64>,
}

/// What the rules allow.
#[derive(Clone, Copy)]
pub(super) struct Allowed {
    /// Those of stock Linux included.
    pub(super) units: u64,
    /// The rule that binds.
    pub(super) reason: Reason,
}

impl Allowed {
    pub(super) fn at_most(self, units: u64, reason: Reason) -> Self {
        if units < self.units { Self { units, reason } } else { self }
    }
}

impl<H: Host, C: CacheView> Call<'_, H, C> {
    /// Runs `work` on the ledger of the reader's device and cgroup. Nothing if that is in use.
    pub(super) fn with_ledger<R>(&self, work: impl FnOnce(&mut Ledger) -> R) -> Option<R> {
        let Context { now, task, disk, memory, .. } = *self.context;
        let is_wanted = |ledger: &Ledger| ledger.disk == disk.number && ledger.cgroup == memory.cgroup;
        let blank = || Ledger { disk: disk.number, cgroup: memory.cgroup, ..Ledger::default() };
        let hash = Ledger::hash(disk.number, memory.cgroup);
        self.state.with_entry(&self.state.ledgers, hash, is_wanted, blank, |ledger| {
            if ledger.account.advance(now, task.born) {
                (ledger.growth, ledger.in_deficit) = (Growth::default(), false);
            }
            work(ledger)
        })
    }

    /// The reader's process, as a number that no thread has.
    pub(super) fn process(&self) -> u32 {
        !self.context.task.process
    }

    pub(super) fn any_other(&self, others: &Neighbours) -> bool {
        let least = self.cost.latency().saturating_mul(NEIGHBOUR_LATENCIES).max(NEIGHBOUR_LEAST_STAY);
        others.any_but([self.context.task.id, self.process()], self.context.now, least)
    }

    /// Whether anyone else waits for the device.
    pub(super) fn has_neighbour(&self) -> bool {
        self.any_other(&self.device.neighbours) || self.any_other(&self.device.streamers)
    }

    /// The pages that one stream may have ahead of its reader.
    pub(super) fn memory_share(&self) -> u64 {
        let percent = self.context.tuning.get(Key::MemorySharePercent);
        self.pool.trusted(self.pool.share(&self.pool.expendable(&self.context.memory), percent.into()))
    }

    /// The price of one unit.
    pub(super) fn price(&self, pages: u64, weight: u64) -> Amount {
        Amount { nanos: weight.saturating_mul(self.cost.most_page_nanos), pages }
    }

    /// Applies the first two rules.
    pub(super) fn limit_by_resources(&self, speculation: &Speculation) -> Allowed {
        let Speculation { wanted, pages, weight, stock, stock_request, .. } = *speculation;
        let misses = if self.cost.seeks { MISSES_HIDDEN } else { LATENCIES_COVERED };
        let least = divide(LEAST_NANOS_IN_FLIGHT, self.cost.most_page_nanos).min(LEAST_IN_FLIGHT);
        let in_flight = self.cost.miss.saturating_mul(misses).max(least);
        let beside_neighbour = match stock_request {
            // Forward streams grow together, and only while the device as a whole gains.
            None if !self.any_other(&self.device.neighbours) => u64::MAX,
            Some(_) if !self.has_neighbour() => u64::MAX,
            Some(request) if !self.cost.seeks && !self.context.disk.rotational => {
                let slack = request.saturating_add(self.cost.request) / NEIGHBOUR_PARTS;
                let fixed = divide(
                    NEIGHBOUR_NANOS,
                    self.cost.most_page_nanos.saturating_mul(self.pool.streams().max(1)),
                );
                divide(slack.saturating_add(fixed), weight)
            }
            // A deeper pipeline only lengthens the queue, and any change moves the arm of a disk.
            _ => stock,
        };
        // Growth has measured what a pipeline needs.
        let in_flight = if stock_request.is_some() { divide(in_flight, weight) } else { u64::MAX };
        Allowed { units: wanted, reason: Reason::Enough }
            .at_most(in_flight.min(divide(self.max_window(Key::MaxWindowKb), pages)), Reason::Enough)
            .at_most(beside_neighbour, Reason::Neighbour)
            .at_most(divide(self.memory_share(), pages), Reason::Memory)
    }

    /// Applies all three rules. The caller charges what it then reads.
    pub(super) fn limit(&self, ledger: &mut Ledger, speculation: &Speculation, budget: Amount) -> Allowed {
        let allowed = self.limit_by_resources(speculation);
        let price = self.price(speculation.pages, speculation.weight);
        let by_time = divide(budget.nanos, price.nanos);
        let held = speculation.stock.saturating_add(speculation.paid);
        let affordable = held.saturating_add(by_time.min(divide(budget.pages, price.pages)));
        if allowed.units > speculation.stock {
            let in_deficit = ledger.account.budget().nanos < price.nanos && speculation.paid == 0;
            self.state.count(Counter::Deficits, (in_deficit && !ledger.in_deficit).into());
            ledger.in_deficit = in_deficit;
        }
        allowed.at_most(affordable, Reason::Budget)
    }
}
