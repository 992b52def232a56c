//! Limits `auto`: estimates the cost of each step beyond what md would do, and allows it only within the budget.

use super::{
    blocks::Blocks,
    budget::{BlockCharge, Budget, Reserves},
    classes::{Access, ByClass, Class},
    cost::{
        CONTROL_INTERVAL, COPY_NANOS, FILL_NANOS, HOOK_NANOS, OBSERVE_NANOS, ReadCost, Sample, Transfer,
        through_cache,
    },
    fetches::PendingFetch,
    geometry::Geometry,
    math::{MILLISECOND, divide, narrow, scale},
};

/// Bypassed reads are not timed, so a periodic burst goes through the cache. It ends when it has cost this much: 140
/// small reads, which is more than a moving average spans and more than most queue depths.
const PROBE_NANOS: u64 = MILLISECOND;
/// Nanoseconds from one burst to the next, which keeps their cost under 1%.
const PROBE_INTERVAL_NANOS: u64 = 128 * PROBE_NANOS;
/// The percentage of an avoided read's cost that is credited. The rest is a margin for estimation error, so that a 10%
/// loss is not counted as a saving.
const CREDITED_PERCENT: u64 = 85;
/// In a deficit, reads are still observed while that costs under 1/50 of their time.
const OBSERVING_DIVISOR: u64 = 50;
/// A stream's window holds this many latencies of transfer on each disk, so that at most a fifth of a disk's time
/// goes to positioning.
const LATENCIES_PER_WINDOW: u64 = 4;
/// A reader may wait this many latencies for a worthwhile prefetch: its own window, queued behind one other.
const LATENCIES_PER_WAIT: u64 = 2 * LATENCIES_PER_WINDOW;

#[derive(Clone, Copy, Default)]
struct Probe {
    nanos_left: u64,
    next: u64,
}

pub(super) struct Governor {
    disks: u64,
    strip_blocks: u64,
    budget: Budget,
    read_costs: ByClass<ReadCost>,
    probes: ByClass<Probe>,
    transfer: Transfer,
    /// When a fetch that a reader waited for last ended.
    last_wake: u64,
    reserves: Reserves,
    /// Misses that were to be widened.
    widenings: u64,
}

impl Governor {
    pub(super) fn new(geometry: &Geometry) -> Self {
        Self {
            disks: geometry.disks().into(),
            strip_blocks: geometry.strip_blocks().into(),
            budget: Budget::default(),
            read_costs: ByClass::default(),
            probes: ByClass::default(),
            transfer: Transfer::default(),
            last_wake: 0,
            reserves: Reserves::default(),
            widenings: 0,
        }
    }

    pub(super) fn budget(&self) -> &Budget {
        &self.budget
    }

    pub(super) fn read_costs(&self) -> &ByClass<ReadCost> {
        &self.read_costs
    }

    /// Accrues the allowance up to `now`, and returns whether a deficit has begun.
    pub(super) fn advance(&mut self, now: u64) -> bool {
        self.budget.advance(now, self.reserves)
    }

    /// Charges for a new read, and returns whether to observe it.
    pub(super) fn admit_observation(&mut self) -> bool {
        let is_admitted = !self.budget.is_in_deficit()
            || self.read_costs.of(Class::Far).share() > OBSERVE_NANOS * OBSERVING_DIVISOR;
        self.budget.charge_overhead(if is_admitted { HOOK_NANOS + OBSERVE_NANOS } else { HOOK_NANOS });
        is_admitted
    }

    /// Whether a miss of `blocks` that would bypass the cache should be fetched, to time it.
    pub(super) fn admit_probe(&mut self, access: Access, blocks: u64, now: u64) -> bool {
        let probe = self.probes.of_mut(if access.is_sequential { Class::Stream } else { access.distance() });
        if now >= probe.next {
            *probe = Probe { nanos_left: PROBE_NANOS, next: now.saturating_add(PROBE_INTERVAL_NANOS) };
        }
        let is_admitted = probe.nanos_left > 0;
        probe.nanos_left = probe.nanos_left.saturating_sub(through_cache(blocks));
        is_admitted
    }

    /// Whether md would take longer than a copy from the cache.
    pub(super) fn is_worth_copying(&self, access: Access, blocks: u64) -> bool {
        self.avoided(access, blocks) >= blocks.saturating_mul(COPY_NANOS)
    }

    /// Counts a miss that is to be widened, and returns whether to leave it unwidened as a control sample.
    pub(super) fn takes_control_sample(&mut self) -> bool {
        self.widenings = self.widenings.wrapping_add(1) % CONTROL_INTERVAL;
        self.widenings == 0
    }

    /// The blocks that a miss of `demand` would be widened to.
    pub(super) fn widen(&self, demand: Blocks) -> Blocks {
        demand.aligned(self.read_costs.of(Class::Far).widest_read())
    }

    /// The charge for adding `blocks` to a miss, if the budget covers it.
    pub(super) fn afford_widening(&self, blocks: u64) -> Option<BlockCharge> {
        let nanos = widening(self.read_costs.of(Class::Far));
        (self.read_costs.of(Class::Far).is_known() && self.budget.affords(nanos.saturating_mul(blocks)))
            .then_some(BlockCharge { nanos: narrow(nanos), sunk_nanos: narrow(nanos) })
    }

    /// The charge for a prefetch of `blocks`, if the budget covers it. It occupies one disk, so if it is wasted it
    /// delays one in `disks` of the reads that follow.
    pub(super) fn afford_prefetch(&self, blocks: u64) -> Option<BlockCharge> {
        let nanos = divide(self.transfer.block(), self.disks).saturating_add(FILL_NANOS);
        self.budget
            .affords(nanos.saturating_mul(blocks))
            .then_some(BlockCharge { nanos: narrow(nanos), sunk_nanos: narrow(FILL_NANOS) })
    }

    /// Whether md takes longer over a stream's reads of `blocks` than the CPU would to serve them from the cache.
    pub(super) fn is_worth_prefetching(&self, blocks: u64) -> bool {
        let blocks = blocks.min(self.strip_blocks);
        !self.budget.is_in_deficit()
            && self.read_costs.of(Class::Stream).read_at_least(blocks) > through_cache(blocks)
    }

    /// The largest window, in blocks, that the disks need: never under a strip on each.
    pub(super) fn needed_window(&self) -> u64 {
        let on_each = divide(self.latency().saturating_mul(LATENCIES_PER_WINDOW), self.transfer.block());
        on_each.max(self.strip_blocks).saturating_mul(self.disks)
    }

    /// Charges for a fetch of `demand` blocks that were asked for and `extra` that were not.
    pub(super) fn charge_fetch(&mut self, demand: u64, extra: u64, charge: BlockCharge) {
        self.budget.charge(through_cache(demand).saturating_add(extra.saturating_mul(charge.nanos.into())));
    }

    /// Credits a read of `blocks` that needs no request of its own. `used` of them are requested for the first time.
    pub(super) fn credit_hit(&mut self, access: Access, blocks: u64, used: u64, charge: BlockCharge) {
        let copy = blocks.saturating_mul(COPY_NANOS);
        let avoided = scale(self.avoided(access, blocks), CREDITED_PERCENT, 100);
        self.budget.charge_overhead(copy.saturating_sub(avoided));
        self.budget.credit(avoided.saturating_sub(copy), used, charge);
    }

    /// Records a fetch that occupied its disk for `service` nanoseconds, and charges for its waiters' time.
    pub(super) fn finish(&mut self, pending: &PendingFetch, service: u64, now: u64) {
        let blocks = pending.range.count();
        let waited = if let Some(access) = pending.miss {
            let (latency, share) = (now.saturating_sub(pending.started), self.wake(pending.started, now));
            let readers = u64::from(pending.waiters).saturating_add(1);
            let sample = Sample { blocks, latency, share, readers };
            self.read_costs.of_mut(access.distance()).record(sample, self.disks);
            if access.is_sequential {
                self.read_costs.of_mut(Class::Stream).record(sample, self.disks);
            }
            scale(share, pending.waiters.into(), readers)
        } else {
            self.transfer.record(blocks, service);
            pending.awaited_since.map_or(0, |since| self.wake(since, now))
        };
        self.budget.charge_wait(waited);
        let far = self.read_costs.of(Class::Far);
        self.reserves = Reserves {
            step: widening(far).saturating_mul(far.widest_read().min(self.strip_blocks)),
            wait: self.latency().saturating_mul(LATENCIES_PER_WAIT),
        };
    }

    fn latency(&self) -> u64 {
        self.read_costs.of(Class::Stream).latency().max(self.read_costs.of(Class::Far).latency())
    }

    /// What md would have taken for a read that hits.
    fn avoided(&self, access: Access, blocks: u64) -> u64 {
        self.read_costs
            .of(if access.was_prefetched { Class::Stream } else { access.distance() })
            .read_at_least(blocks)
    }

    /// Ends a wait, and returns the part of it that no earlier one covered.
    fn wake(&mut self, since: u64, now: u64) -> u64 {
        now.saturating_sub(since.max(core::mem::replace(&mut self.last_wake, now)))
    }
}

/// The cost of one more block in a miss.
fn widening(read_cost: &ReadCost) -> u64 {
    read_cost.block_at_most().saturating_add(FILL_NANOS)
}
