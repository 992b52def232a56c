//! The budget for reading more than stock Linux would.
//!
//! Speculation is charged when it is submitted, as if it were wasted, and refunded when a reader is seen to use
//! it. So wherever the reader stops, what was wasted has already been paid for, out of two kinds of income:
//!
//! ```text
//!            allowance                       credit
//! time       a share of the time that        part of the time that was measured
//!            passes                          to be saved
//! pages      a share of the pages that       no limit while the readers are far
//!            stock Linux reads               faster than under stock Linux
//! ```

use super::math::{MILLISECOND, SECOND, scale, signed};

/// The allowance is one part in this many of the time that passes. The floor is a tenth, and the device's
/// costs are estimates, which may be half the truth.
const ALLOWANCE_PARTS: u64 = 20;
/// The most time that a new program starts with, in nanoseconds: the floor's 10 ms, with the same margin.
const OPENING_NANOS: u64 = 4 * MILLISECOND;
/// Eighths of a page earned for each that stock Linux reads, which keeps the total under twice stock's.
const PAGE_EIGHTHS: u64 = 7;
/// Pages are not limited while the time saved is this percentage of the time taken. The floor is 50.
const FAR_FASTER_PERCENT: u64 = 80;
/// After a pause this long, in nanoseconds, the next read is taken to start another job.
const IDLE: u64 = 2 * SECOND;
/// Credit is halved each time that this many nanoseconds pass, so that old gains cannot pay for new losses.
const HALF_LIFE: u64 = 4 * SECOND;
/// The deepest debt, in nanoseconds. The allowance repays it in 10 s.
const MOST_DEBT: u64 = 500 * MILLISECOND;

/// What a read costs, or what may be spent.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Amount {
    /// The device's time.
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

/// What speculation has cost and saved one group of readers on one device.
#[derive(Clone, Copy, Debug, Default)]
pub struct Account {
    nanos: i64,
    /// In eighths of a page.
    page_eighths: i64,
    /// The time saved and the time taken, over the last few half-lives.
    saved: i64,
    elapsed: u64,
    last_used: u64,
}

impl Account {
    /// Pays the allowance up to `now`, for a reader whose process began at `born`.
    ///
    /// Returns whether this starts another job. That inherits a debt of time but no credit, since it gained nothing
    /// from what the last one saved. Its pages are counted afresh.
    pub fn advance(&mut self, now: u64, born: u64) -> bool {
        let passed = now.saturating_sub(self.last_used);
        let is_new_job = passed > IDLE || born > self.last_used;
        self.last_used = self.last_used.max(now);
        self.nanos = self.nanos.saturating_add(signed(passed / ALLOWANCE_PARTS));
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

    /// When it was last advanced.
    pub fn last_used(&self) -> u64 {
        self.last_used
    }

    /// Notes pages that stock Linux has read, or would have.
    pub fn earn(&mut self, pages: u64) {
        self.page_eighths = self.page_eighths.saturating_add(signed(pages.saturating_mul(PAGE_EIGHTHS)));
    }

    /// Notes time that readers were measured to save, or to lose. Half of a net gain is theirs to keep.
    pub fn save(&mut self, nanos: i64) {
        // On the net figure, so that noise in the measurements does not add up to a loss.
        let credit = |saved: i64| saved.min(saved / 2);
        let before = credit(self.saved);
        self.saved = self.saved.saturating_add(nanos);
        self.nanos = self
            .nanos
            .saturating_add(credit(self.saved).saturating_sub(before))
            .max(signed(MOST_DEBT).wrapping_neg());
    }

    /// Pays for speculation.
    pub fn charge(&mut self, amount: Amount) {
        self.nanos = self.nanos.saturating_sub(signed(amount.nanos));
        self.page_eighths = self.page_eighths.saturating_sub(signed(amount.pages.saturating_mul(8)));
    }

    /// Returns what was paid for speculation that has been used.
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

    /// The time saved lately, in nanoseconds.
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
