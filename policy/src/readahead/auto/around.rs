//! Size: extending stock's read-around after a random miss (*warm-up*), and measuring whether that was used.
//!
//! Every extra page is marked. A reader that reaches a marked page would have missed under stock Linux, so
//! the account is credited with one miss latency, and the marks are cleared from the pages that stock would
//! have read for that miss. The marked pages are thus always those that stock Linux would not have cached
//! yet.
//!
//! ```text
//!        stock's read-around      extra
//! ....[ooooooooo X ooooooooo][mmmmmmmmmmmmmmmm]....      X missed    m marked
//!                             mmmm[ooo H ooo]m           H hit later
//! ```

use core::ops::Range;

use super::super::super::account::Amount;
use super::super::super::counters::{Counter, Reason};
use super::super::super::math::{MILLISECOND, divide, exp2, length, signed};
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::host::{CacheView, Event, Host};
use super::super::plan::Plan;
use super::super::reader::{Payer, Reader, Scatter};
use super::limit::Speculation;

/// Misses before warm-up is considered: one full history. The first few are usually for a header or an index,
/// and do not predict the rest.
const MISSES_TO_JUDGE: u32 = 8;
/// A behaviour counts if it shows in 4 of the 7 intervals between the last 8 misses: a majority.
const MAJORITY_OF_INTERVALS: usize = 4;
/// An interval longer than 2 miss service times contains think time.
const PAUSE_MISSES: u64 = 2;
/// For a reader with think time, add at most 1/3 to the latency of a miss. The floor for p99 latency allows
/// 1/2.
const THINK_TIME_DIVISOR: u64 = 3;
/// Warm up a mapped region once its misses have cost 1/4 of the time to read the rest of it.
const WARM_UP_DIVISOR: u64 = 4;
/// Under `advice=verify`, warm up a file advised as random once 1/256 of the region's pages have missed.
const ADVISED_DIVISOR: u64 = 256;
/// One read takes at most 1/16 of free memory, so that warm-up causes no reclaim.
const FREE_DIVISOR: u64 = 16;
/// The most uncached ranges read for one miss. Each is a separate request.
const MOST_HOLES: usize = 16;

/// The end page for extended read-around, or `None` if the miss history does not justify any.
pub(super) fn reach<H: Host, C: CacheView>(call: &Call<'_, H, C>, reader: &Reader) -> Option<u64> {
    let (reach, stock) = (end_of_region(call, reader)?, call.stock_read());
    // With think time between misses, the latency of each miss matters, not the total time.
    let miss = call.cost.miss.saturating_add(length(&stock));
    let mut pauses = 0usize;
    for (next, run) in reader.history.pairs() {
        let took = call.cost.miss.saturating_add(length(&run.read())).saturating_mul(call.cost.page_nanos);
        pauses = pauses
            .saturating_add((next.time.saturating_sub(run.time) > took.saturating_mul(PAUSE_MISSES)).into());
    }
    let is_paced = pauses >= MAJORITY_OF_INTERVALS;
    Some(if is_paced { reach.min(stock.end.saturating_add(miss / THINK_TIME_DIVISOR)) } else { reach })
}

fn end_of_region<H: Host, C: CacheView>(call: &Call<'_, H, C>, reader: &Reader) -> Option<u64> {
    let (context, misses) = (call.context, u64::from(reader.scatter.misses));
    // read(2) has no read-around to extend, and the page budget would only double the request.
    let may_gain = call.is_mapped() || context.is_advised_random;
    if !may_gain
        || reader.scatter.misses < MISSES_TO_JUDGE
        || !context.tuning.is_on(Key::WarmUp)
        || call.has_neighbour()
    {
        return None;
    }
    let region = reader.history.region();
    let rest = context.file_pages.saturating_sub(context.cached_pages).min(length(&region));
    let within_region = (rest <= context.memory.free).then_some(region.end.min(context.file_pages));
    if context.is_advised_random {
        return within_region.filter(|_| misses.saturating_mul(call.request()) >= rest / ADVISED_DIVISOR);
    }
    if context.tuning.is_on(Key::WarmUpBetMs) {
        return within_region;
    }
    // Extending gains little unless latency is at least twice the transfer time of stock's read-around.
    let miss = call.cost.most_miss();
    if miss < call.stock_window(1).saturating_mul(2) {
        return None;
    }
    let (mut hops, mut comes_back) = (0usize, false);
    for (next, run) in reader.history.pairs() {
        match next.start.checked_sub(run.read().end) {
            // Reading a short gap costs less than another miss.
            Some(skip) => hops = hops.saturating_add((skip < miss / 2).into()),
            None => comes_back = true,
        }
    }
    if hops >= MAJORITY_OF_INTERVALS {
        return (context.memory.free >= context.memory.limit / 2).then_some(context.file_pages);
    }
    within_region.filter(|_| comes_back && misses.saturating_mul(miss) >= rest / WARM_UP_DIVISOR)
}

/// Plans the read for a miss that matches no pattern.
pub(super) fn miss<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    scatter: &Scatter,
    reach: Option<u64>,
) -> Plan {
    let (stock, context) = (call.stock_read(), call.context);
    let room = reach.unwrap_or(0).saturating_sub(stock.end).min(context.memory.free / FREE_DIVISOR);
    let speculation = Speculation {
        wanted: room,
        pages: 1,
        weight: 1,
        stock: 0,
        paid: 0,
        stock_request: Some(length(&stock)),
    };
    let stock_pages = length(&stock).saturating_sub(cached_part(call, &stock));

    let allowed = call.with_ledger(|ledger| {
        ledger.account.earn(stock_pages);
        let mut budget = ledger.account.budget();
        if context.is_advised_random {
            // `advice=verify` is an explicit opt-in to reading more, so lift the page limit.
            budget.pages = u64::MAX;
        }
        // Cached pages inside the range cost rotation time on a hard disk, but no bytes.
        let by_time = Amount { pages: u64::MAX, ..budget };
        (room > 0).then(|| (call.limit(ledger, &speculation, by_time), budget.pages))
    });
    let (allowed, page_budget) = match allowed {
        None => return Plan::stock(Reason::Busy),
        Some(None) => return Plan::stock(Reason::Random),
        Some(Some(allowed)) => allowed,
    };
    let bet = bet(call, scatter, &speculation).filter(|bet| *bet > allowed.units);
    let (end, pages) = match bet {
        Some(bet) => extent(call, stock.end, bet, u64::MAX),
        None => extent(call, stock.end, allowed.units, page_budget),
    };
    // A single marked page is indistinguishable from a stream's mark.
    if pages < 2 {
        return Plan::stock(if page_budget < 2 { Reason::Budget } else { allowed.reason });
    }
    // A read longer than the device's largest request is split, and each extra request has a cost.
    let requests =
        divide(end.saturating_sub(stock.start).saturating_sub(1), context.disk.largest_request.into());
    let price = call.price(
        pages,
        end.saturating_sub(stock.end).saturating_add(requests.saturating_mul(call.cost.request)),
    );
    if bet.is_some() {
        call.device.stake(price.nanos, context.now);
    } else if call.with_ledger(|ledger| ledger.account.charge(price)).is_none() {
        return Plan::stock(Reason::Busy);
    }
    call.count(Counter::ReadArounds);
    call.with_file(|file| {
        file.scatter.extra_pages = Some(if bet.is_some() { Payer::Bet } else { Payer::Account })
    });
    let mut plan = Plan { unproven: stock.end..end, ..Plan::read(stock.start..end) };
    if call.is_mapped() && !context.is_advised_random && call.cache.is_cached(stock.end) {
        // Set the mark that stock's read-around would, in case the reader continues sequentially. If the next
        // page is uncached, the mark on the first extra page does that job.
        let mark = stock.end.saturating_sub(length(&stock) / 4);
        plan.marks = mark..mark.saturating_add(1);
    }
    plan
}

/// Estimates how many of `pages` are cached, from the cached pages at either end.
fn cached_part<H: Host, C: CacheView>(call: &Call<'_, H, C>, pages: &Range<u64>) -> u64 {
    if !call.is_mapped() {
        return 0;
    }
    let most = length(pages) / 2;
    call.cache.cached_from(pages.start, most).saturating_add(call.cache.cached_below(pages.end, most))
}

/// Sizes a read from `start` that covers at most `span` pages, of which at most `most` are uncached. Returns
/// its end and the number of uncached pages.
fn extent<H: Host, C: CacheView>(call: &Call<'_, H, C>, start: u64, span: u64, most: u64) -> (u64, u64) {
    let limit = start.saturating_add(span);
    let (mut end, mut pages) = (start, 0u64);
    for _ in 0..MOST_HOLES {
        let hole = end.saturating_add(call.cache.cached_from(end, limit.saturating_sub(end)));
        let stop = limit.min(hole.saturating_add(most.saturating_sub(pages)));
        // Stop at a hole too small to be worth a separate request.
        if stop <= hole || (hole > start && stop.saturating_sub(hole) < call.cost.request.min(span / 4)) {
            break;
        }
        end = call.cache.first_cached(hole..stop).unwrap_or(stop);
        pages = pages.saturating_add(end.saturating_sub(hole));
    }
    (end, pages)
}

/// The size in pages of a *bet*: a warm-up read that is limited by `warm_up_bet_ms` instead of the account.
/// `None` unless the rest of the mapped file can be read within that time.
fn bet<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    scatter: &Scatter,
    speculation: &Speculation,
) -> Option<u64> {
    let context = call.context;
    let bet = u64::from(context.tuning.get(Key::WarmUpBetMs)).saturating_mul(MILLISECOND);
    let rest = context.file_pages.saturating_sub(context.cached_pages);
    if !call.is_mapped() || rest.saturating_mul(call.cost.page_nanos) > bet {
        return None;
    }
    let left = divide(bet.saturating_sub(call.device.staked(context.now)), call.cost.page_nanos);
    let doublings = scatter.misses.saturating_sub(MISSES_TO_JUDGE);
    let grown = call.stock_window(1).saturating_mul(exp2(doublings.into()));
    Some(call.limit_by_resources(speculation).units.min(grown).min(left))
}

/// Accounts for a hit on an extra page. `None` if the mark belongs to a stream.
pub(super) fn hit<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> Option<Plan> {
    let Event::Mark { folio, .. } = call.event else { return None };
    let follows_a_mark = folio.start.checked_sub(1).is_some_and(|below| call.cache.is_marked(below));
    // With large folios, stock's own marks can be adjacent too. It sets none in a file advised as random.
    let is_in_a_row = follows_a_mark || call.cache.is_marked(folio.end) || call.context.is_advised_random;
    let payer = is_in_a_row.then(|| call.with_file(|file| file.scatter.extra_pages))???;
    // A reader that enters at the first extra page is sequential. Stock's asynchronous readahead would have
    // avoided this miss, so no time is credited.
    let is_stream =
        !follows_a_mark && !call.context.is_advised_random && (call.is_mapped() || call.follows_last_read(1));
    let stock = if is_stream {
        folio.start..folio.start.saturating_add(call.stock_window(call.request()))
    } else {
        call.stock_read()
    };
    let pages = call.cache.marked_in(stock.clone()).max(1);
    let price = call.price(1, 1).times(pages);
    call.with_ledger(|ledger| {
        ledger.account.refund(if payer == Payer::Account { price } else { Amount::default() });
        ledger.account.earn(pages);
        ledger.account.save(if is_stream { 0 } else { signed(call.cost.latency()) });
    });
    if payer == Payer::Bet {
        call.device.unstake(price.nanos);
    }
    call.state.count(Counter::ReadAroundHits, (!is_stream).into());
    // Leave this folio marked: stock Linux continues its readahead only if it finds the mark.
    let proven = if is_stream { folio.end..stock.end } else { stock };
    Some(Plan { proven, stock: is_stream.then_some(Reason::Enough), ..Plan::default() })
}
