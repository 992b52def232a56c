//! The array's [`Account`]: what `auto` may spend on anything that md alone would not do.
//!
//! | charged | when | returned |
//! | --- | --- | --- |
//! | a block that nobody asked for | as it is fetched | when it is hit |
//! | the processor's time for hooks, pages and copies | as it is used | never |
//! | a reader's wait for a fetch that it did not start | as the fetch ends | out of gains |
//!
//! Each hit is credited with what md would have taken. Only time is limited, not pages: the rest of a strip is
//! many times the read and costs a hard disk next to nothing.

use super::{
    account::{Account, Amount},
    math::{MICROSECOND, MILLISECOND, SECOND, signed},
};

/// The account's clock is this far ahead, in nanoseconds, so that a host whose own starts at 0 opens it like any other.
const CLOCK_OFFSET: u64 = 10 * SECOND;
/// Speculation leaves this many nanoseconds, and a deficit ends at as many: enough for 50 small reads through the
/// cache, so that a budget that is merely spent is no deficit.
const RESERVE: u64 = 500 * MICROSECOND;
/// The most that is kept unspent, in nanoseconds, unless one step costs more. A bio does not say which program it is
/// for, so this is all that one program's gains can cost the next. The floor allows 10 ms.
const MOST_CREDIT: u64 = 8 * MILLISECOND;

/// What was charged for each unused block of a strip.
#[derive(Clone, Copy, Default)]
pub(super) struct Paid {
    pub(super) nanos: u32,
    /// The part that no hit can undo, because a reader or the processor spent it.
    pub(super) sunk_nanos: u32,
}

/// What the budget must be able to hold on these disks, in nanoseconds.
#[derive(Clone, Copy, Default)]
pub(super) struct Needs {
    /// The cost of the largest speculation that cannot be divided.
    pub(super) step: u64,
    /// The longest wait for a prefetch that pays.
    pub(super) wait: u64,
}

#[derive(Default)]
pub(super) struct Budget {
    account: Account,
    /// Waits that have been charged, and not yet set against gains.
    waited: u64,
    /// Income beyond [`MOST_CREDIT`]. It pays only for waits, which come in lumps while gains come evenly.
    surplus: u64,
    is_in_deficit: bool,
}

fn time(nanos: u64) -> Amount {
    Amount { nanos, pages: 0 }
}

impl Budget {
    /// Pays the allowance up to `now`, and says whether a deficit has begun.
    pub(super) fn advance(&mut self, now: u64, needs: Needs) -> bool {
        let had_run_out = self.is_in_deficit || self.nanos() == 0;
        if self.account.advance(now.saturating_add(CLOCK_OFFSET), 0) {
            (self.waited, self.surplus) = (0, 0);
        }
        let excess = self.nanos().saturating_sub(needs.step.saturating_add(RESERVE).max(MOST_CREDIT));
        self.charge(excess);
        self.surplus = self.surplus.saturating_add(excess).min(needs.wait);
        let is_in_deficit = had_run_out && self.nanos() < RESERVE;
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
        nanos.saturating_add(RESERVE) <= self.nanos()
    }

    pub(super) fn charge(&mut self, nanos: u64) {
        self.account.charge(time(nanos));
    }

    /// Charges a cost that a deficit does not stop. It runs up no debt, which could grow without end.
    pub(super) fn charge_overhead(&mut self, nanos: u64) {
        self.charge(nanos.min(self.nanos()));
    }

    pub(super) fn charge_wait(&mut self, nanos: u64) {
        let covered = nanos.min(self.surplus);
        self.surplus = self.surplus.saturating_sub(covered);
        self.account.save(signed(nanos.saturating_sub(covered)).saturating_neg());
        self.waited = self.waited.saturating_add(nanos);
    }

    /// Notes a hit that saved `avoided` nanoseconds, and was the first use of `used` blocks.
    pub(super) fn credit(&mut self, avoided: u64, used: u64, paid: Paid) {
        self.account.refund(time(used.saturating_mul(paid.nanos.into())));
        let gain = signed(avoided).saturating_sub(signed(used.saturating_mul(paid.sunk_nanos.into())));
        // The account keeps half of a gain and all of a loss, so waits are netted first.
        let repaid = self.waited.min(u64::try_from(gain).unwrap_or(0));
        self.waited = self.waited.saturating_sub(repaid);
        self.account.refund(time(repaid));
        self.account.save(gain.saturating_sub(signed(repaid)));
    }
}
