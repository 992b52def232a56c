//! Readahead for forward streams: finds the smallest amount that maximises the device's throughput.
//!
//! That depends on latency, seeks between streams, the drive's cache, the width of an array and cgroup
//! throttling, so it is probed rather than modelled, much as BBR probes a path's bandwidth. A *search* is a
//! series of *trials* (probes) of growing size, followed by a *rest* (steady state) at the best size:
//!
//! ```text
//! ahead                 ┌─┬─┐ no gain
//!   │              ┌────┘   └─── rest ───┐    ┌─┬─┐
//!   │         ┌────┘ best                └────┘   └─── ...
//!   │ stock ──┘                        step down
//!   └────────────────────────────────────────────── rounds
//! ```
//!
//! A *round* lasts until one stream has consumed all its readahead. Its result is the time per page of the
//! whole device, so that a stream gains nothing by taking bandwidth from another.
//!
//! A disk that mostly seeks between streams skips the search, which would fail there: its rounds are noisy,
//! and no window helps until it exceeds the drive's internal readahead.

use super::super::math::{MILLISECOND, SECOND, between, divide, scale, signed};
use super::cost::Cost;

/// Stock's default readahead, in pages: two 128 KiB windows. Each [`Level`] is normalised to this.
pub(super) const STOCK_AHEAD: u64 = 64;
/// The largest `max_window_kb`, in pages.
const UNLIMITED: u64 = 16_384;
/// Amortise seeks with larger windows once they add 1/3 to the transfer time, which is 1/4 of the total.
const SEEK_DIVISOR: u64 = 3;
/// A trial reads 4 times as far ahead as the best level so far. Its result lags by a round, so a smaller
/// factor would stall growth every other round.
const TRIAL_FACTOR: u64 = 4;
/// The factor of the first trial. It is small because a failed trial delays every reader while it lasts.
const FIRST_TRIAL_FACTOR: u64 = 2;
/// The first trial may be larger, up to this much device time, in ns. Half is in flight, within the 1 ms that
/// the latency floors allow. A fast device gains only from much larger windows, which save CPU time.
const HARMLESS_NANOS: u64 = 2 * MILLISECOND;
/// A trial succeeds if it cuts the time per page by 1/16. Less is within seek noise.
const GAIN_DIVISOR: u64 = 16;
/// With several streaming processes a trial must gain 1/6, because a longer queue shifts their shares.
const SHARED_GAIN_DIVISOR: u64 = 6;
/// A round is charged for at most twice stock's time per page, so that a reader's pause is not a large loss.
const MOST_SLOWDOWN: u64 = 2;
/// Consecutive rounds needed to fail a trial, or to conclude that the load has changed.
const ROUNDS_TO_CONFIRM: u8 = 2;
/// A round that 3 other streams have joined is a reliable sample by itself.
const STEADY_TURNS: u64 = 3;
/// The search restarts when a second streaming process appears after this long without one, in ns.
const ALONE_NANOS: u64 = 2 * SECOND;
/// Rounds between searches. A search takes about 10 rounds, which is 2% of this.
const REST_ROUNDS: u16 = 512;
/// The longest time between searches, in ns.
const REST_NANOS: u64 = 10 * SECOND;

/// A forward stream's progress since its last report.
pub(super) struct Report {
    pub(super) now: u64,
    /// The device's count of the pages that all its streams have read.
    pub(super) delivered: u64,
    pub(super) pages: u64,
    /// The stream's readahead, and what stock's would be, in pages.
    pub(super) ahead: u64,
    pub(super) stock_ahead: u64,
    pub(super) waited: bool,
    /// The number of streams in the same pool.
    pub(super) streams: u64,
    /// Another process streams from the device too.
    pub(super) is_shared: bool,
    pub(super) cost: Cost,
}

/// One stream's progress in the current round.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Turn {
    round: u8,
    pages: u32,
}

#[derive(Clone, Copy, Debug, Default)]
struct Round {
    /// The start time; 0 before the first round.
    began: u64,
    delivered_before: u64,
    pages: u64,
    /// How many of `pages` stock Linux read.
    by_stock: u64,
    /// How many of `pages` their reader blocked on.
    waited_for: u64,
    /// The sum of normalised readahead over `pages`, for the weighted mean.
    ahead_sum: u64,
    /// The streams that have joined the round, apart from the one that began it.
    turns: u64,
}

/// A readahead size in pages, and the time per page in ns measured with it.
#[derive(Clone, Copy, Debug, Default)]
struct Level {
    ahead: u64,
    pace: u64,
}

impl Level {
    fn beats(self, pace: u64, report: &Report) -> bool {
        self.pace
            < pace.saturating_sub(divide(
                pace,
                if report.is_shared { SHARED_GAIN_DIVISOR } else { GAIN_DIVISOR },
            ))
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Growth {
    round: Round,
    /// The round number. Always odd, so that it differs from the 0 of a default [`Turn`].
    number: u8,
    /// The baseline: ns per page under stock Linux; 0 until it is measured.
    stock_pace: u64,
    last_stock_pace: u64,
    best: Option<Level>,
    allowed: u64,
    /// Windows are amortising seeks between streams, and may grow without a search.
    hides_seeks: bool,
    /// When another process last streamed too.
    last_shared: u64,
    failures: u8,
    slow_rounds: u8,
    /// The rounds left before the next search.
    rest: u16,
    /// The deadline of the current rest or trial.
    rest_ends: u64,
}

impl Growth {
    /// The pages that a stream may keep ahead, where stock Linux would keep `stock_ahead`. All streams grow by the
    /// same factor, so that they keep their shares of the device.
    pub(super) fn allowed(&self, stock_ahead: u64) -> u64 {
        scale(self.allowed, stock_ahead, STOCK_AHEAD)
    }

    pub(super) fn hides_seeks(&self) -> bool {
        self.hides_seeks
    }

    /// Records a stream's progress. Returns the ns saved against stock Linux if this ends a round, and else
    /// 0.
    pub(super) fn report(&mut self, turn: &mut Turn, report: &Report) -> i64 {
        // A new process starts with stock's windows, and would not get its share beside our longer queues.
        if report.is_shared
            && report.now.saturating_sub(core::mem::replace(&mut self.last_shared, report.now)) > ALONE_NANOS
        {
            self.restart();
        }
        if self.round.began == 0 {
            self.begin_round(turn, report);
            return 0;
        }
        let round = &mut self.round;
        let add_if =
            |sum: &mut u64, counts: bool| *sum = sum.saturating_add(if counts { report.pages } else { 0 });
        add_if(&mut round.pages, true);
        add_if(&mut round.by_stock, report.ahead <= report.stock_ahead);
        add_if(&mut round.waited_for, report.waited);
        round.ahead_sum = round.ahead_sum.saturating_add(report.pages.saturating_mul(scale(
            report.ahead,
            STOCK_AHEAD,
            report.stock_ahead,
        )));
        // A stream's first report in a round partly covers the previous round.
        let pages = u64::from(turn.pages).saturating_add(report.pages);
        round.turns = round.turns.saturating_add((turn.round != self.number).into());
        let pages = if turn.round == self.number { pages } else { 0 };
        *turn = Turn { round: self.number, pages: u32::try_from(pages).unwrap_or(u32::MAX) };

        // Short streams may all end before consuming their readahead, so the total also ends a round.
        let all_turns = report.ahead.saturating_mul(report.streams.max(1)).saturating_mul(2);
        if pages < report.ahead && round.pages < all_turns {
            return 0;
        }
        let round = *round;
        self.begin_round(turn, report);
        self.end_round(&round, report)
    }

    fn begin_round(&mut self, turn: &mut Turn, report: &Report) {
        self.number = self.number.wrapping_add(2) | 1;
        self.round =
            Round { began: report.now.max(1), delivered_before: report.delivered, ..Round::default() };
        *turn = Turn { round: self.number, pages: 0 };
    }

    fn end_round(&mut self, round: &Round, report: &Report) -> i64 {
        let delivered = report.delivered.saturating_sub(round.delivered_before).max(round.pages);
        let pace = divide(report.now.saturating_sub(round.began), delivered).max(1);
        let level = Level { ahead: divide(round.ahead_sum, round.pages), pace };
        let is_stock = round.by_stock == round.pages;
        if is_stock {
            // Take the better of two rounds: one can be slow for an unrelated reason, such as opening a file.
            let last = core::mem::replace(&mut self.last_stock_pace, pace);
            self.stock_pace = if last == 0 && round.turns >= STEADY_TURNS { pace } else { last.min(pace) };
            if self.stock_pace == 0 {
                return 0;
            }
            if round.waited_for < round.pages / 4 {
                // Application-limited: the sample says nothing about the device.
                self.restart();
                return 0;
            }
        }
        let level = if is_stock { Level { pace: self.stock_pace, ..level } } else { level };
        let is_seeking = report.cost.seeks && round.turns > 0;
        let transfer = report.cost.most_page_nanos;
        if self.hides_seeks {
            self.check_seeks(level, is_seeking, report);
        } else if is_stock
            && is_seeking
            && self.rest == 0
            && level.pace > transfer.saturating_add(transfer / SEEK_DIVISOR)
        {
            (self.hides_seeks, self.allowed, self.failures) = (true, UNLIMITED, 0);
        } else {
            self.judge(level, is_stock, report);
        }
        let ours = round.pages.saturating_sub(round.by_stock);
        // A round far slower than stock's contains a pause by the readers, which prefetch did not cause.
        let pace = pace.min(self.stock_pace.saturating_mul(MOST_SLOWDOWN));
        signed(self.stock_pace).saturating_sub(signed(pace)).saturating_mul(signed(ours))
    }

    fn restart(&mut self) {
        (self.best, self.allowed, self.failures, self.slow_rounds, self.rest) = (None, 0, 0, 0, 0);
        self.hides_seeks = false;
    }

    fn settle(&mut self, level: Level, now: u64) {
        self.restart();
        (self.best, self.allowed, self.rest) = (Some(level), level.ahead, REST_ROUNDS);
        self.rest_ends = now.saturating_add(REST_NANOS);
    }

    /// Stops amortising seeks when only one stream is left, or when windows of 2 BDPs or more gain nothing.
    fn check_seeks(&mut self, level: Level, is_seeking: bool, report: &Report) {
        let is_useless =
            level.ahead >= report.cost.miss.saturating_mul(2) && !level.beats(self.stock_pace, report);
        self.failures = if is_useless || !is_seeking { self.failures.saturating_add(1) } else { 0 };
        match (self.failures > ROUNDS_TO_CONFIRM, is_useless) {
            (true, true) => self.settle(Level { ahead: STOCK_AHEAD, pace: self.stock_pace }, report.now),
            (true, false) => self.restart(),
            _ => {}
        }
    }

    fn judge(&mut self, level: Level, is_stock: bool, report: &Report) {
        let Some(best) = self.best else {
            // After a step down, wait until the earlier, larger readahead has been consumed.
            if is_stock || level.ahead <= self.allowed.saturating_mul(2) {
                let harmless = divide(
                    HARMLESS_NANOS,
                    scale(level.ahead, report.stock_ahead, STOCK_AHEAD).saturating_mul(level.pace),
                );
                self.accept(level, between(FIRST_TRIAL_FACTOR, harmless, 2 * TRIAL_FACTOR), report.now);
            }
            return;
        };
        self.slow_rounds = if level.pace / 2 > best.pace { self.slow_rounds.saturating_add(1) } else { 0 };
        if self.slow_rounds >= ROUNDS_TO_CONFIRM {
            self.restart();
        } else if let Some(rest) = self.rest.checked_sub(1) {
            self.rest = if report.now < self.rest_ends { rest } else { 0 };
            if self.rest == 0 {
                (self.best, self.allowed) = (None, best.ahead / TRIAL_FACTOR);
            }
        } else if level.beats(best.pace, report) {
            self.accept(Level { ahead: level.ahead.max(best.ahead), ..level }, TRIAL_FACTOR, report.now);
        } else if level.ahead >= (self.allowed / 2).max(best.ahead.saturating_add(1)) {
            self.failures = self.failures.saturating_add(1);
            if self.failures >= ROUNDS_TO_CONFIRM {
                self.settle(best, report.now);
            }
        } else if report.now >= self.rest_ends {
            // Memory or a setting has kept the trial from taking effect.
            self.settle(best, report.now);
        }
    }

    fn accept(&mut self, level: Level, factor: u64, now: u64) {
        self.rest_ends = now.saturating_add(REST_NANOS);
        (self.best, self.allowed, self.failures) = (Some(level), level.ahead.saturating_mul(factor), 0);
    }
}

#[cfg(test)]
mod tests {
    use std::vec::Vec;

    use super::super::cost::Meter;
    use super::*;

    const STOCK: u64 = 64;

    /// The readahead in each of 30 rounds, on a device whose time per page is `pace(readahead)`.
    fn search(pace: impl Fn(u64) -> u64, waited: bool) -> Vec<u64> {
        let (mut growth, mut turn, mut now, mut delivered) = (Growth::default(), Turn::default(), 1, 0);
        let round = |_| {
            let ahead = growth.allowed(STOCK).max(STOCK);
            (now, delivered) = (now + ahead * pace(ahead), delivered + ahead);
            let report = Report {
                now,
                delivered,
                pages: ahead,
                ahead,
                stock_ahead: STOCK,
                waited,
                streams: 1,
                is_shared: false,
                cost: Meter::default().cost(false),
            };
            growth.report(&mut turn, &report);
            ahead
        };
        (0..30).map(round).collect()
    }

    #[test]
    fn it_settles_on_the_least_that_fills_the_device() {
        let aheads = search(|ahead| (2_000_000 / ahead).max(2000), true);
        assert_eq!(aheads[..9], [64, 64, 64, 128, 512, 2048, 8192, 8192, 2048]);
        assert_eq!(aheads[9..], [2048; 21]);
    }

    #[test]
    fn where_nothing_is_gained_it_returns_to_stock() {
        assert_eq!(search(|_| 27_000, true)[5..], [STOCK; 25]);
    }

    #[test]
    fn a_reader_that_never_waits_starts_no_trial() {
        assert_eq!(search(|ahead| 2_000_000 / ahead, false), [STOCK; 30]);
    }
}
