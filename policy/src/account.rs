//! The budget for reading more than stock Linux would.
//!
//! An *account* is a pair of token buckets, one of device time and one of pages, for one cgroup on one
//! device. Its *budget* is what the buckets hold now. Their rates follow from the *floors*: the limits on how
//! much worse than stock Linux a program may do, which `docs/benchmarks/harm.md` lists.
//!
//! A speculative read is charged on submission, as if it were wasted, and refunded when a reader is seen to
//! use it. Waste is therefore within the budget wherever the reader stops. The buckets fill in two ways:
//!
//! ```text
//!            refill                     credit
//! time       5% of elapsed time         half of the time measured to be saved
//! pages      7/8 of the pages that      the limit is lifted while readers are
//!            stock Linux reads          1.8 times as fast as under stock Linux
//! ```

use super::math::{MILLISECOND, SECOND, scale, signed};

/// Device time refills at 1/20 of elapsed time. The floor allows a 10% slowdown, and the estimated device
/// costs may be half the true ones.
const REFILL_DIVISOR: u64 = 20;
/// The most device time that a new job starts with, in ns. The floor allows 10 ms; the margin is as above.
const OPENING_NANOS: u64 = 4 * MILLISECOND;
/// The page refill, in eighths of a page per page that stock Linux reads. 7/8 keeps the total below the floor
/// of twice stock's bytes.
const PAGE_EIGHTHS: u64 = 7;
/// The page limit is lifted while the time saved exceeds this percentage of elapsed time. 80 is a speedup of
/// 1.8, where the floor requires 1.5.
const FAR_FASTER_PERCENT: u64 = 80;
/// Idle time after which the next read starts a new job, in ns.
const IDLE: u64 = 2 * SECOND;
/// The half-life of credit, in ns. Credit decays so that old gains cannot pay for new losses.
const HALF_LIFE: u64 = 4 * SECOND;
/// The largest deficit that measured losses can cause, in ns. The 5% refill clears it in 10 s.
const MOST_DEBT: u64 = 500 * MILLISECOND;

/// The cost of a read, or a budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    /// Device time.
    pub nanos: u64,
    /// Pages of 4 KiB.
    pub pages: u64,
}

impl Amount {
    /// This amount, `count` times.
    #[must_use]
    pub fn times(self, count: u64) -> Self {
        Self { nanos: self.nanos.saturating_mul(count), pages: self.pages.saturating_mul(count) }
    }
}

/// The token buckets of one cgroup on one device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Account {
    /// The balance of device time.
    nanos: i64,
    /// The balance of pages, in eighths of a page.
    page_eighths: i64,
    /// Time saved and time elapsed, in ns. Both decay with `HALF_LIFE`.
    saved: i64,
    elapsed: u64,
    last_used: u64,
}

impl Account {
    /// Refills the account up to `now`, for a reader whose process started at `born`.
    ///
    /// Returns whether a new job starts here. A new job keeps a time deficit but no credit, since it gained
    /// nothing from what the previous job saved. The page balance is reset.
    pub fn advance(&mut self, now: u64, born: u64) -> bool {
        let passed = now.saturating_sub(self.last_used);
        let is_new_job = passed > IDLE || born > self.last_used;
        self.last_used = self.last_used.max(now);
        self.nanos = self.nanos.saturating_add(signed(passed / REFILL_DIVISOR));
        self.elapsed = self.elapsed.saturating_add(passed);
        if is_new_job {
            let nanos = self.nanos.min(signed(OPENING_NANOS));
            *self = Self { nanos, last_used: self.last_used, ..Self::default() };
        } else if self.elapsed > 2 * HALF_LIFE {
            self.nanos = self.nanos.min(self.nanos / 2);
            (self.page_eighths, self.saved, self.elapsed) =
                (self.page_eighths / 2, self.saved / 2, self.elapsed / 2);
        }
        is_new_job
    }

    /// The time of the last [`Self::advance`].
    pub fn last_used(&self) -> u64 {
        self.last_used
    }

    /// Refills the page balance for `pages` that stock Linux has read, or would have read.
    pub fn earn(&mut self, pages: u64) {
        self.page_eighths = self.page_eighths.saturating_add(signed(pages.saturating_mul(PAGE_EIGHTHS)));
    }

    /// Records measured time saved, or lost if negative. Half of a net gain is credited; a net loss is
    /// charged in full.
    pub fn save(&mut self, nanos: i64) {
        // Halve the running total rather than each sample, so that noise does not add up to a loss.
        let credit = |saved: i64| saved.min(saved / 2);
        let before = credit(self.saved);
        self.saved = self.saved.saturating_add(nanos);
        self.nanos = self
            .nanos
            .saturating_add(credit(self.saved).saturating_sub(before))
            .max(signed(MOST_DEBT).wrapping_neg());
    }

    /// Charges a speculative read.
    pub fn charge(&mut self, amount: Amount) {
        self.nanos = self.nanos.saturating_sub(signed(amount.nanos));
        self.page_eighths = self.page_eighths.saturating_sub(signed(amount.pages.saturating_mul(8)));
    }

    /// Refunds a speculative read whose pages were used.
    pub fn refund(&mut self, amount: Amount) {
        self.nanos = self.nanos.saturating_add(signed(amount.nanos));
        self.page_eighths = self.page_eighths.saturating_add(signed(amount.pages.saturating_mul(8)));
    }

    /// What may be spent now.
    pub fn budget(&self) -> Amount {
        let is_far_faster = self.saved > signed(scale(self.elapsed, FAR_FASTER_PERCENT, 100));
        Amount {
            nanos: u64::try_from(self.nanos).unwrap_or(0),
            pages: if is_far_faster { u64::MAX } else { u64::try_from(self.page_eighths / 8).unwrap_or(0) },
        }
    }

    /// The balance of time in nanoseconds and of pages. Either may be negative.
    pub fn balances(&self) -> (i64, i64) {
        (self.nanos, self.page_eighths / 8)
    }

    /// The time saved recently, in nanoseconds.
    pub fn saved(&self) -> i64 {
        self.saved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const START: u64 = 1000 * SECOND;

    fn opened() -> Account {
        let mut account = Account::default();
        assert!(account.advance(START, 0));
        account
    }

    #[test]
    fn speculation_that_is_never_used_costs_a_twentieth_of_the_time_and_under_twice_the_pages() {
        let (mut account, mut spent) = (opened(), Amount::default());
        for step in 1..=1000 {
            assert!(!account.advance(START + step * MILLISECOND, 0));
            account.earn(8);
            let budget = account.budget();
            account.charge(budget);
            spent = Amount { nanos: spent.nanos + budget.nanos, pages: spent.pages + budget.pages };
        }
        assert_eq!(spent, Amount { nanos: 54 * MILLISECOND, pages: 7000 });
    }

    #[test]
    fn a_new_process_inherits_debt_but_no_credit() {
        let mut account = opened();
        account.save(signed(SECOND));
        assert_eq!(account.budget(), Amount { nanos: 504 * MILLISECOND, pages: u64::MAX });
        assert!(account.advance(START + 2, START + 1));
        assert_eq!(account.budget(), Amount { nanos: OPENING_NANOS, pages: 0 });

        account.save(-signed(100 * MILLISECOND));
        assert!(account.advance(START + 4, START + 3));
        assert_eq!(account.balances().0, -signed(96 * MILLISECOND));
    }

    #[test]
    fn the_allowance_repays_the_deepest_debt_in_ten_seconds() {
        let mut account = opened();
        account.save(i64::MIN);
        account.advance(START + 10 * SECOND, 0);
        assert_eq!(account.balances().0, 0);
    }
}
