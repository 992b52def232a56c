//! Size: forward streams, which stock Linux pipelines with two windows.
//!
//! Stock Linux starts every stream, and we observe its marks. We take a stream over while its reader blocks
//! on I/O and [`Growth`](super::super::growth::Growth) allows more readahead, and hand it back by leaving a
//! mark where stock expects one.

use super::super::super::counters::{Counter, Reason};
use super::super::super::math::{between, floor_power_of_two, narrow, round_down};
use super::super::super::settings::Key;
use super::super::call::{Call, Outcome};
use super::super::growth::Report;
use super::super::host::{CacheView, Event, Host, PageState};
use super::super::ledger::Ledger;
use super::super::plan::Plan;
use super::super::shape::Shape;
use super::super::stream::{Step, Stream};
use super::super::survival::Outlook;
use super::limit::Speculation;
use super::{drop_behind, pipeline};

/// The largest folio, in pages (2 MiB). Ending a window on this boundary lets the next window use such
/// folios.
const HUGE_FOLIO: u64 = 512;
/// The minimum readahead under memory pressure, in pages: stock's default of two 128 KiB windows.
const LEAST_AHEAD: u64 = 64;
/// A jump longer than 2 requests is a skip. Concurrent requests can arrive that far out of order.
const SKIPPED_REQUESTS: u64 = 2;
/// Offsets behind the end of the previous read, in pages, that are sampled to detect short skips.
const SAMPLED_BEHIND: [u64; 2] = [2, 3];
/// Without a file type hint, a run is expected to continue for twice its length so far.
const EXPECTED_LENGTHS: u64 = 2;

/// Starts tracking a stream at a mark that belongs to none.
pub(super) fn begin<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> Outcome {
    let (page, window) = (call.wanted.start, call.stock_window(call.request()));
    let plan = Plan::stock(Reason::Enough);
    if page.saturating_add(window.saturating_mul(2)) >= call.context.file_pages {
        return plan.into();
    }
    let trail = call.cache.cached_below(page, window.saturating_mul(2).min(HUGE_FOLIO));
    let mut stream = Stream::new(call.context, Shape::forward(page.saturating_sub(trail)), trail);
    (stream.kind, stream.mapped, stream.is_pipelined) = (call.kind(), call.is_mapped(), true);
    stream.asked = trail.saturating_add(call.request());
    drop_behind::note_new_stream(call, &mut stream);
    stream.watch(window);
    Outcome { plan, stream: Some(stream) }
}

/// Ends a stream that missed where it expected a mark: the reader skipped the mark, or the pages were
/// evicted. The outstanding pages are not refunded.
pub(super) fn abandon<H: Host, C: CacheView>(call: &Call<'_, H, C>, mut stream: Stream) {
    call.advance(&mut stream);
    call.pool.uncount_stream(stream.counted_in);
}

pub(super) fn follow<H: Host, C: CacheView>(call: &Call<'_, H, C>, mut stream: Stream) -> Outcome {
    let (asked_before, is_new) = (stream.asked, stream.request == 0);
    stream.skips |= has_skipped(call, &stream);
    let step = call.advance(&mut stream);
    if is_new {
        call.count(Counter::ForwardStreams);
        call.device.neighbours.excuse(call.context.task.id);
    }
    if step.waited {
        call.device.streamers.note(call.process(), call.context.now);
    }
    call.count_in_pool(&mut stream, step.records);
    let limit = stream.shape.records_in(call.context.file_pages);
    let window = call.stock_window(stream.request.into());
    let outlook = learn(call, &stream, (!is_new).then_some(asked_before), limit);
    if stream.ahead == 0 {
        let cached = call.cache.cached_from(call.wanted.start, window.saturating_mul(2));
        stream.frontier = stream.here.saturating_add(cached);
    }

    let first = stream.frontier;
    let mut sizing = Sizing { call, stream: &mut stream, step: &step, window, limit };
    let sized = call.with_ledger(|ledger| {
        sizing.report(ledger);
        sizing.refill(ledger, &outlook)
    });
    let mut plan = Plan::read(stream.shape.start_of(first)..stream.shape.start_of(stream.frontier));
    plan.drop = drop_behind::pages(call, &stream, &step);

    if let Err(reason) = sized.unwrap_or(Err(Reason::Busy)) {
        if stream.ahead == 0 || (stream.frontier == first && first.saturating_sub(stream.here) <= window) {
            stream.watch(window);
            plan.stock = Some(reason);
            let has_ended = first >= limit;
            return call.keep_unless(has_ended, plan, stream);
        }
        stream.lead = narrow(window);
    }
    call.go_on(plan, stream, &step)
}

/// Whether the reader jumped to this mark. Large folios keep stock's pipeline going for such a reader, but it
/// could jump over our marks.
fn has_skipped<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> bool {
    let page = call.wanted.start;
    match (call.event, call.context.previous_page) {
        (Event::Mark { folio, mapped: true, .. }, _) => page.saturating_sub(folio.start) > 1,
        // A position outside the stream belongs to another reader of the same descriptor.
        (_, Some(previous)) if previous >= stream.shape.start_of(stream.here) => {
            // A short skip looks like the start of a request, but leaves unread pages behind it.
            let is_unread = |back: &u64| {
                previous.checked_sub(*back).is_some_and(|page| {
                    page >= stream.shape.origin && call.cache.state(page) == PageState::Unused
                })
            };
            (stream.ahead == 0 && SAMPLED_BEHIND.iter().any(is_unread))
                || page.saturating_sub(previous)
                    > u64::from(stream.request).max(call.request()).saturating_mul(SKIPPED_REQUESTS)
        }
        _ => false,
    }
}

/// Records a run's progress in the run-length histogram of its file type, and returns the predicted length.
fn learn<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    stream: &Stream,
    from: Option<u64>,
    limit: u64,
) -> Outlook {
    let from_start = stream.shape.origin == 0;
    let table =
        call.state.learned(stream.kind, from_start).filter(|_| call.context.tuning.is_on(Key::TypeHints));
    let Some(table) = table else { return Outlook::UNKNOWN };
    table.record(from, stream.asked, limit, call.context.now, call.cost.latency());
    table.outlook(stream.asked, limit, stream.kind, from_start)
}

struct Sizing<'a, H: Host, C> {
    call: &'a Call<'a, H, C>,
    stream: &'a mut Stream,
    step: &'a Step,
    /// Stock's window, in pages.
    window: u64,
    /// Pages from the stream's origin to EOF.
    limit: u64,
}

impl<H: Host, C: CacheView> Sizing<'_, H, C> {
    fn stock_ahead(&self) -> u64 {
        self.window.saturating_mul(2)
    }

    fn report(&mut self, ledger: &mut Ledger) {
        let (call, stock_ahead) = (self.call, self.stock_ahead());
        call.settle(&mut ledger.account, self.stream, self.step, stock_ahead);
        // A thread that alternates between streams is seen to block on only some of them.
        let (task, now) = (call.context.task.id, call.context.now);
        if self.step.waited {
            ledger.last_wait = (task, now);
        }
        let waited = ledger.last_wait.0 == task && ledger.last_wait.1 > now.saturating_sub(self.step.nanos);
        self.stream.starved |= waited;
        let delivered = call.device.delivered.add(self.step.records);
        // Skip stock's ramp-up, which would understate the baseline throughput.
        if self.stream.ahead == 0 && self.stream.here < self.window.saturating_add(self.window / 2) {
            return;
        }
        let report = Report {
            now: call.context.now,
            delivered,
            pages: self.step.records,
            ahead: u64::from(self.stream.ahead).max(stock_ahead),
            stock_ahead,
            waited: waited || self.step.waited,
            streams: call.pool.streams(),
            cost: call.cost,
            is_shared: call.any_other(&call.device.streamers),
        };
        let saved = ledger.growth.report(&mut self.stream.turn, &report);
        ledger.account.save(saved);
    }

    /// Advances the frontier if a window is due. An error is the reason to leave the window to stock Linux.
    fn refill(&mut self, ledger: &mut Ledger, outlook: &Outlook) -> Result<(), Reason> {
        let (call, stock) = (self.call, self.stock_ahead());
        let stream = &mut *self.stream;
        if stream.ahead > 0 && !stream.is_due(self.step, self.limit) {
            return Ok(());
        }
        let expected =
            stream.asked.saturating_mul(EXPECTED_LENGTHS).max(outlook.sure.saturating_sub(stream.asked));
        // A run that is expected to reach EOF cannot overshoot.
        let horizon = if outlook.horizon < self.limit {
            outlook.horizon.saturating_sub(stream.asked)
        } else {
            u64::MAX
        };
        let wanted =
            if stream.skips { 0 } else { pipeline::wanted(stream, stock).min(ledger.growth.allowed(stock)) };
        let speculation = Speculation {
            wanted: wanted.min(expected.saturating_add(stock)).min(horizon),
            pages: 1,
            weight: 1,
            stock,
            paid: stream.paid.into(),
            stock_request: None,
        };
        let allowed = call.limit(ledger, &speculation, ledger.account.budget());
        stream.ideal = narrow(allowed.units);
        // Take over only if we can at least double stock's readahead and, when amortising seeks, exceed the
        // drive's internal readahead.
        let seek =
            if stream.ahead == 0 && ledger.growth.hides_seeks() { call.cost.miss.min(wanted) } else { 0 };
        let least = stock.saturating_mul(2).max(seek);
        // Under thrashing even stock's windows are evicted before they are read, so use smaller ones.
        let share = call.memory_share().max(LEAST_AHEAD);
        let ahead = if call.pool.is_thrashing() && share < call.stock_window(1) {
            share
        } else if allowed.units >= least {
            allowed.units
        } else {
            return self.hand_back(ledger, allowed.reason);
        };
        // A long request is served a window at a time, as under stock Linux, so that it fits in memory.
        let end = stream.asked.min(stream.here.saturating_add(self.window)).saturating_add(ahead);
        let end = if end < self.limit { aligned(call, stream, end) } else { self.limit };
        if end <= stream.frontier {
            return self.hand_back(ledger, allowed.reason);
        }
        call.open_window(stream, end, ahead);
        call.pay(&mut ledger.account, stream, stock);
        Ok(())
    }

    /// Hands the stream back to stock Linux with one last stock-sized window. The reader reaches that
    /// window's mark while it is in flight, which keeps the disk on this stream. A mark inside a longer
    /// request would be reached only after the request completed.
    fn hand_back(&mut self, ledger: &mut Ledger, reason: Reason) -> Result<(), Reason> {
        let (stock, stream) = (self.stock_ahead(), &mut *self.stream);
        let is_last_call = stream.frontier.saturating_sub(self.step.beyond_folio) <= self.window;
        let may_queue = is_last_call || matches!(reason, Reason::Enough | Reason::Budget);
        if u64::from(stream.window) > self.window && may_queue {
            let end = stream.frontier.saturating_add(self.window).min(self.limit);
            (stream.window, stream.frontier) = (narrow(end.saturating_sub(stream.frontier)), end);
            self.call.pay(&mut ledger.account, stream, stock);
        }
        Err(reason)
    }
}

/// Rounds a window's end down to a RAID chunk boundary, or else to a large folio boundary.
fn aligned<H: Host, C>(call: &Call<'_, H, C>, stream: &Stream, end: u64) -> u64 {
    let (strip, pages) = (u64::from(call.context.disk.strip), end.saturating_sub(stream.frontier));
    let unit =
        if (1..=pages / 2).contains(&strip) { strip } else { floor_power_of_two(pages / 4).min(HUGE_FOLIO) };
    let aligned = round_down(stream.shape.start_of(end), unit).saturating_sub(stream.shape.origin);
    between(stream.frontier.min(end), aligned, end)
}
