//! The array's [`Account`]: the time that `auto` may spend on work that md alone would not do.
//!
//! | charged | when | refunded |
//! | --- | --- | --- |
//! | a prefetched block | as it is fetched | when it is hit |
//! | CPU time for hooks, pages and copies | as it is used | never |
//! | a reader's wait for a fetch that it did not start | as the fetch ends | from time saved |
//!
//! Each hit is credited with the time that md would have taken. Only time is limited, not pages: the rest of a strip
//! is many times larger than the read, yet adds little time on a hard disk.

use super::{
    account::{Account, Amount},
    math::{MICROSECOND, MILLISECOND, SECOND, signed},
};

/// Added to the host's clock, so that the first use counts as a new job even if that clock starts at 0.
const CLOCK_OFFSET_NANOS: u64 = 10 * SECOND;
/// Prefetching leaves this much unspent, and a deficit ends when it is reached again. It covers 50 small reads through
/// the cache, so that spending the budget on prefetching does not itself cause a deficit.
const RESERVE_NANOS: u64 = 500 * MICROSECOND;
/// The largest balance, unless one step costs more. A bio does not identify its program, so this bounds what one
/// program's savings can cost the next. The slowdown limit allows 10 ms.
const MAX_CREDIT_NANOS: u64 = 8 * MILLISECOND;

/// What was charged for each unused block of a strip.
#[derive(Clone, Copy, Default)]
pub(super) struct BlockCharge {
    pub(super) nanos: u32,
    /// The part that a hit does not recover, because a reader or the CPU has already spent it.
    pub(super) sunk_nanos: u32,
}

/// What the budget must be able to hold on these disks, in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Reserves {
    /// The cost of the largest indivisible prefetch.
    pub(super) step: u64,
    /// The longest wait that a worthwhile prefetch can cause.
    pub(super) wait: u64,
}

#[derive(Default)]
pub(super) struct Budget {
    account: Account,
    /// Waits that have been charged, and not yet offset by savings.
    waited: u64,
    /// Credit beyond [`MAX_CREDIT_NANOS`]. It covers only waits, which are bursty while savings are steady.
    surplus: u64,
    is_in_deficit: bool,
}

fn time(nanos: u64) -> Amount {
    Amount { nanos, pages: 0 }
}

impl Budget {
    /// Accrues the allowance up to `now`, and returns whether a deficit has begun.
    pub(super) fn advance(&mut self, now: u64, reserves: Reserves) -> bool {
        let had_run_out = self.is_in_deficit || self.nanos() == 0;
        if self.account.advance(now.saturating_add(CLOCK_OFFSET_NANOS), 0) {
            (self.waited, self.surplus) = (0, 0);
        }
        let excess =
            self.nanos().saturating_sub(reserves.step.saturating_add(RESERVE_NANOS).max(MAX_CREDIT_NANOS));
        self.charge(excess);
        self.surplus = self.surplus.saturating_add(excess).min(reserves.wait);
        let is_in_deficit = had_run_out && self.nanos() < RESERVE_NANOS;
        !core::mem::replace(&mut self.is_in_deficit, is_in_deficit) && is_in_deficit
    }

    /// What is left to spend.
    pub(super) fn nanos(&self) -> u64 {
        self.account.budget().nanos
    }

    pub(super) fn is_in_deficit(&self) -> bool {
        self.is_in_deficit
    }

    pub(super) fn affords(&self, nanos: u64) -> bool {
        nanos.saturating_add(RESERVE_NANOS) <= self.nanos()
    }

    pub(super) fn charge(&mut self, nanos: u64) {
        self.account.charge(time(nanos));
    }

    /// Charges a cost that continues during a deficit. It stops at zero, or the debt could grow without bound.
    pub(super) fn charge_overhead(&mut self, nanos: u64) {
        self.charge(nanos.min(self.nanos()));
    }

    pub(super) fn charge_wait(&mut self, nanos: u64) {
        let covered = nanos.min(self.surplus);
        self.surplus = self.surplus.saturating_sub(covered);
        self.account.save(signed(nanos.saturating_sub(covered)).saturating_neg());
        self.waited = self.waited.saturating_add(nanos);
    }

    /// Credits a hit that saved `avoided` nanoseconds, and was the first use of `used` blocks.
    pub(super) fn credit(&mut self, avoided: u64, used: u64, charge: BlockCharge) {
        self.account.refund(time(used.saturating_mul(charge.nanos.into())));
        let gain = signed(avoided).saturating_sub(signed(used.saturating_mul(charge.sunk_nanos.into())));
        // The account keeps half of a gain and all of a loss, so waits are netted first.
        let repaid = self.waited.min(u64::try_from(gain).unwrap_or(0));
        self.waited = self.waited.saturating_sub(repaid);
        self.account.refund(time(repaid));
        self.account.save(gain.saturating_sub(signed(repaid)));
    }
}
