//! Size: reading more than stock Linux around a random access, and measuring whether that was used.
//!
//! Every extra page is marked. A reader that reaches one would have missed under stock Linux, so the account is
//! credited with a miss, and the marks are cleared from all that stock would have read for it. The marked pages
//! are thus always those that stock Linux would not yet have.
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

/// A program's first few misses in a file are its header and its index, and say nothing of the rest.
const MISSES_TO_JUDGE: u32 = 8;
/// What a reader did between so many of its last eight misses is its habit.
const MOST_OF_THE_LAST: usize = 4;
/// A gap between misses that is this many times their own time is a pause.
const PAUSE_MISSES: u64 = 2;
/// A reader that pauses has each miss made longer by one part in this many at most. The floor is a half.
const PACED_PARTS: u64 = 3;
/// A mapping may be warmed up once its misses have taken one part in this many of the time to read the rest.
const WARM_UP_PARTS: u64 = 4;
/// Under `advice=verify`, a file advised as random is being warmed up once one in this many pages has.
const ADVISED_PARTS: u64 = 256;
/// One read may take one part in this many of the free memory. Nothing is evicted to make room for one.
const FREE_PARTS: u64 = 16;
/// The most separate requests for one miss.
const MOST_HOLES: usize = 16;

/// The page up to which a reader's misses so far justify reading more around the next, if they do.
pub(super) fn reach<H: Host, C: CacheView>(call: &Call<'_, H, C>, reader: &Reader) -> Option<u64> {
    let (reach, stock) = (end_of_region(call, reader)?, call.stock_read());
    // A reader that pauses between its misses feels the longest of them, and not their sum.
    let miss = call.cost.miss.saturating_add(length(&stock));
    let mut pauses = 0usize;
    for (next, run) in reader.history.pairs() {
        let took = call.cost.miss.saturating_add(length(&run.read())).saturating_mul(call.cost.page_nanos);
        pauses = pauses
            .saturating_add((next.time.saturating_sub(run.time) > took.saturating_mul(PAUSE_MISSES)).into());
    }
    let is_paced = pauses >= MOST_OF_THE_LAST;
    Some(if is_paced { reach.min(stock.end.saturating_add(miss / PACED_PARTS)) } else { reach })
}

fn end_of_region<H: Host, C: CacheView>(call: &Call<'_, H, C>, reader: &Reader) -> Option<u64> {
    let (context, misses) = (call.context, u64::from(reader.scatter.misses));
    // A `read` asks for what it needs, and twice its pages would avoid few misses.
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
        return within_region.filter(|_| misses.saturating_mul(call.request()) >= rest / ADVISED_PARTS);
    }
    if context.tuning.is_on(Key::WarmUpBetMs) {
        return within_region;
    }
    // Where stock's read-around takes longer than the wait for it, more can gain little.
    let miss = call.cost.most_miss();
    if miss < call.stock_window(1).saturating_mul(2) {
        return None;
    }
    let (mut hops, mut comes_back) = (0usize, false);
    for (next, run) in reader.history.pairs() {
        match next.start.checked_sub(run.read().end) {
            // A short skip is cheaper to read than to miss after.
            Some(skip) => hops = hops.saturating_add((skip < miss / 2).into()),
            None => comes_back = true,
        }
    }
    if hops >= MOST_OF_THE_LAST {
        return (context.memory.free >= context.memory.limit / 2).then_some(context.file_pages);
    }
    within_region.filter(|_| comes_back && misses.saturating_mul(miss) >= rest / WARM_UP_PARTS)
}

/// A miss that is part of no pattern.
pub(super) fn miss<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    scatter: &Scatter,
    reach: Option<u64>,
) -> Plan {
    let (stock, context) = (call.stock_read(), call.context);
    let room = reach.unwrap_or(0).saturating_sub(stock.end).min(context.memory.free / FREE_PARTS);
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
            // Whoever asks for the advice to be verified wants more read than it allows.
            budget.pages = u64::MAX;
        }
        // Cached pages cost time, since a disk passes over them, but no bytes.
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
    // A lone mark would be taken for a stream's.
    if pages < 2 {
        return Plan::stock(if page_budget < 2 { Reason::Budget } else { allowed.reason });
    }
    // A read that is longer than the device's largest request takes several.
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
        // Stock's own mark, for a reader that goes on from here. Otherwise the first extra page serves.
        let mark = stock.end.saturating_sub(length(&stock) / 4);
        plan.marks = mark..mark.saturating_add(1);
    }
    plan
}

/// An estimate of how many of `pages` are cached: those at either end.
fn cached_part<H: Host, C: CacheView>(call: &Call<'_, H, C>, pages: &Range<u64>) -> u64 {
    if !call.is_mapped() {
        return 0;
    }
    let most = length(pages) / 2;
    call.cache.cached_from(pages.start, most).saturating_add(call.cache.cached_below(pages.end, most))
}

/// Where a read from `start` ends if it covers at most `span` pages and reads at most `most`; and how many it reads.
fn extent<H: Host, C: CacheView>(call: &Call<'_, H, C>, start: u64, span: u64, most: u64) -> (u64, u64) {
    let limit = start.saturating_add(span);
    let (mut end, mut pages) = (start, 0u64);
    for _ in 0..MOST_HOLES {
        let hole = end.saturating_add(call.cache.cached_from(end, limit.saturating_sub(end)));
        let stop = limit.min(hole.saturating_add(most.saturating_sub(pages)));
        // A further request has to be worth its cost.
        if stop <= hole || (hole > start && stop.saturating_sub(hole) < call.cost.request.min(span / 4)) {
            break;
        }
        end = call.cache.first_cached(hole..stop).unwrap_or(stop);
        pages = pages.saturating_add(end.saturating_sub(hole));
    }
    (end, pages)
}

/// The pages that `warm_up_bet_ms` allows, if the rest of the mapped file takes no longer than that to read.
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

/// Settles a mark that is on one of the extra pages. Nothing if it is a stream's.
pub(super) fn hit<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> Option<Plan> {
    let Event::Mark { folio, .. } = call.event else { return None };
    let follows_a_mark = folio.start.checked_sub(1).is_some_and(|below| call.cache.is_marked(below));
    // With large folios, stock's own marks can lie side by side too. It sets none in a file advised as random.
    let is_in_a_row = follows_a_mark || call.cache.is_marked(folio.end) || call.context.is_advised_random;
    let payer = is_in_a_row.then(|| call.with_file(|file| file.scatter.extra_pages))???;
    // A reader that comes in from below is a stream, for which stock Linux would have read on in time.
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
    // Stock Linux reads on only if it finds the mark.
    let proven = if is_stream { folio.end..stock.end } else { stock };
    Some(Plan { proven, stock: is_stream.then_some(Reason::Enough), ..Plan::default() })
}
