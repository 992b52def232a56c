//! Limit: the three rules that every speculative read passes through.
//!
//! 1. Device. In-flight reads are limited to a few times the bandwidth-delay product (BDP), with almost no
//!    extra I/O while a neighbour uses the device.
//! 2. Memory. Streams share part of the available memory, so that pages under I/O cannot exhaust it.
//! 3. Budget. The read is charged to the [`Account`](super::super::super::account::Account).

use super::super::super::account::Amount;
use super::super::super::counters::{Counter, Reason};
use super::super::super::math::{MICROSECOND, MILLISECOND, divide};
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::growth::Growth;
use super::super::host::{CacheView, Context, Host};
use super::super::ledger::Ledger;
use super::super::neighbours::Neighbours;

/// The readahead limit on a disk that seeks, in BDPs. A read of 16 BDPs spends 16/17 (94%) of its time on
/// transfer.
const SEEKING_BDPS: u64 = 16;
/// The readahead limit on other devices, in BDPs. 2 BDPs in flight saturate the device and only half of the
/// readahead may be in flight, which gives 4; the rest is margin.
const NON_SEEKING_BDPS: u64 = 6;
/// The readahead allowed whatever the BDP, in pages (2 MiB). Below this, per-window CPU overhead is
/// significant.
const LEAST_IN_FLIGHT: u64 = 512;
/// Caps [`LEAST_IN_FLIGHT`] at this much transfer time, in ns. Half of it is in flight, within the 1 ms that
/// the latency floors allow.
const LEAST_NANOS_IN_FLIGHT: u64 = 2 * MILLISECOND;
/// With a neighbour, a read may take 1/6 longer than stock's. The floor for median latency allows 1/4.
const NEIGHBOUR_DIVISOR: u64 = 6;
/// The time allowed on top of that fraction, in ns, for all streams together. The floor allows 1 ms.
const NEIGHBOUR_NANOS: u64 = 250 * MICROSECOND;
/// A neighbour stays active for at least 16 device latencies, which covers its own wait in a long queue.
const NEIGHBOUR_LATENCIES: u64 = 16;
/// The least time for which a neighbour stays active on any device, in ns.
const NEIGHBOUR_LEAST_STAY: u64 = 50 * MILLISECOND;

/// A proposed read beyond stock's. A unit is a record or a page.
pub(super) struct Speculation {
    pub(super) wanted: u64,
    /// Pages per unit.
    pub(super) pages: u64,
    /// Device time per unit, in page transfer times.
    pub(super) weight: u64,
    /// The units that stock Linux would have ahead of the reader anyway.
    pub(super) stock: u64,
    /// The units beyond `stock` that are already charged.
    pub(super) paid: u64,
    /// The size in pages of stock's synchronous request. `None` if stock Linux would pipeline its requests.
    pub(super) stock_request: Option<u64>,
}

/// What the rules allow.
#[derive(Clone, Copy)]
pub(super) struct Allowed {
    /// Units allowed, including stock's.
    pub(super) units: u64,
    /// The rule that set the limit.
    pub(super) reason: Reason,
}

impl Allowed {
    pub(super) fn at_most(self, units: u64, reason: Reason) -> Self {
        if units < self.units { Self { units, reason } } else { self }
    }
}

impl<H: Host, C: CacheView> Call<'_, H, C> {
    /// Runs `work` on the ledger of the reader's device and cgroup. `None` if the ledger is locked.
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

    /// The reader's complemented tgid, which cannot collide with a thread id.
    pub(super) fn process(&self) -> u32 {
        !self.context.task.process
    }

    pub(super) fn any_other(&self, others: &Neighbours) -> bool {
        let least = self.cost.latency().saturating_mul(NEIGHBOUR_LATENCIES).max(NEIGHBOUR_LEAST_STAY);
        others.any_but([self.context.task.id, self.process()], self.context.now, least)
    }

    /// Whether another thread has recently waited for the device.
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

    /// Applies the device and memory rules.
    pub(super) fn limit_by_resources(&self, speculation: &Speculation) -> Allowed {
        let Speculation { wanted, pages, weight, stock, stock_request, .. } = *speculation;
        let misses = if self.cost.seeks { SEEKING_BDPS } else { NON_SEEKING_BDPS };
        let least = divide(LEAST_NANOS_IN_FLIGHT, self.cost.most_page_nanos).min(LEAST_IN_FLIGHT);
        let in_flight = self.cost.miss.saturating_mul(misses).max(least);
        let beside_neighbour = match stock_request {
            // Forward streams grow together, and only while the device's total throughput rises.
            None if !self.any_other(&self.device.neighbours) => u64::MAX,
            Some(_) if !self.has_neighbour() => u64::MAX,
            Some(request) if !self.cost.seeks && !self.context.disk.rotational => {
                let slack = request.saturating_add(self.cost.request) / NEIGHBOUR_DIVISOR;
                let fixed = divide(
                    NEIGHBOUR_NANOS,
                    self.cost.most_page_nanos.saturating_mul(self.pool.streams().max(1)),
                );
                divide(slack.saturating_add(fixed), weight)
            }
            // A deeper pipeline only lengthens the neighbour's queue, and on a hard disk any change adds
            // seeks.
            _ => stock,
        };
        // Forward streams are limited by `Growth` instead.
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
