//! Size: streams for which stock Linux makes one request at a time, and the reader waits for each.
//!
//! We make the same requests early and together. Their pace under stock Linux is known from the misses that
//! revealed them, so the time that this saves is measured.

use super::super::super::account::{Account, Amount};
use super::super::super::counters::Reason;
use super::super::super::math::{between, blend, divide, narrow, signed};
use super::super::call::{Call, Outcome};
use super::super::history::Run;
use super::super::host::{CacheView, Host};
use super::super::ledger::Ledger;
use super::super::plan::{Plan, hull};
use super::super::stream::{Step, Stream};
use super::detect::Found;
use super::limit::Speculation;
use super::{gaps, pipeline};

/// The most requests that one stream queues, which is a quarter of what the block layer holds for a disk.
const MOST_REQUESTS: u64 = 64;
/// A stride is known to within a page over the records located so far. Prefetch stops at this multiple of
/// that distance, so that the stride is corrected before its error outgrows a record's margin.
const EXTRAPOLATION: u64 = 3;
/// A reader that waits once for each window, of half of what is ahead, may so grow fourfold.
const LATENCIES_AHEAD: u64 = 8;
/// A reader that needs fewer than this many records ahead spends longer on each than the miss for it takes.
const FEW_RECORDS: u64 = LATENCIES_AHEAD - 2;
/// Stock's pace is averaged over this many records where it is faster than before, and where it is slower.
const FALL_SPAN: u64 = 2;
const RISE_SPAN: u64 = 16;

pub(super) fn begin<H: Host, C: CacheView>(call: &Call<'_, H, C>, found: &Found) -> Outcome {
    // A record may take several reads, and the cache shows all that stock Linux read for the one before.
    let (shape, most) = (found.shape, found.shape.stride() / 2);
    let read = call.cache.cached_from(shape.start_of(found.record.saturating_sub(1)), most);
    let shape = if shape.sparse && read < most { shape.reaching(read) } else { shape };
    let mut stream = Stream::new(call.context, shape, found.record);
    // A gap that takes less time than a request, and that the balance of pages pays for, is read as well.
    if shape.gap() <= call.cost.request.min(shape.stock_pages() / 2) {
        stream.shape = shape.dense();
    }
    (stream.mapped, stream.stock_pace, stream.fastest_pace) =
        (call.is_mapped(), narrow(found.pace), narrow(found.pace));
    // Chance lines up a few misses often enough, so one more has to come where this expects it.
    stream.asked = found.record.saturating_add(1);
    stream.frontier = stream.asked;
    stream.waypoint = stream.shape.start_of(stream.frontier);
    Outcome { plan: Plan::stock(Reason::Random), stream: Some(stream) }
}

pub(super) fn follow<H: Host, C: CacheView>(call: &Call<'_, H, C>, mut stream: Stream) -> Outcome {
    if stream.request == 0 {
        call.count(stream.shape.counter());
        call.device.neighbours.excuse(call.context.task.id);
    }
    let step = call.advance(&mut stream);
    if step.waited {
        // Fewer seeks help a process's other threads too. Anything else only gets ahead of their requests.
        let waiter = if stream.shape.backward && !stream.shape.sparse && call.cost.seeks {
            call.process()
        } else {
            call.context.task.id
        };
        call.device.neighbours.note(waiter, call.context.now);
    }
    let pages = step.records.saturating_mul(stream.shape.footprint());
    if pages > 0 {
        call.count_in_pool(&mut stream, pages);
    }
    let (first, limit) = (stream.frontier, stream.shape.records_in(call.context.file_pages));
    let sized = call.with_ledger(|ledger| {
        call.settle(&mut ledger.account, &mut stream, &step, 0);
        if core::mem::take(&mut stream.has_paid_request) && step.is_confirmed {
            ledger.account.refund(request_price(call, &stream));
        }
        measure(call, &mut ledger.account, &mut stream, &step);
        if stream.is_due(&step, limit) { refill(call, ledger, &mut stream, limit) } else { Ok(()) }
    });

    let mut plan = Plan::default();
    match sized.unwrap_or(Err(Reason::Busy)) {
        Ok(()) if stream.shape.sparse => {
            plan.records = Some((stream.shape, first.max(stream.asked)..stream.frontier));
            if !call.is_mark() {
                // A record that has missed needs no margins.
                plan.pages = stream.shape.rest_of_record(stream.start_of_request(&call.wanted));
            }
        }
        Ok(()) => plan.pages = stream.shape.ranges(first..stream.frontier).next().unwrap_or_default(),
        Err(_) if call.is_mark() => stream.lead = 0,
        Err(reason) => {
            (stream.frontier, stream.ahead, stream.window, stream.lead) = (stream.asked, 0, 0, 0);
            plan.stock = Some(reason);
        }
    }
    if !call.is_mark() && plan.stock.is_none() {
        if stream.has_paid_request {
            (plan.pages, plan.records) = (0..0, Some((stream.shape, first..stream.frontier)));
        }
        plan.pages = hull(plan.pages, call.stock_read());
    }
    call.go_on(plan, stream, &step)
}

/// Compares the stream's pace with stock's.
fn measure<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    account: &mut Account,
    stream: &mut Stream,
    step: &Step,
) {
    if step.records == 0 {
        return;
    }
    let (stock_pace, pace) = (u64::from(stream.stock_pace), divide(step.nanos, step.records));
    // It rises slowly, in case the reader has slowed down.
    let fastest = u64::from(stream.fastest_pace);
    stream.fastest_pace = narrow(pace.min(fastest.saturating_add(fastest / RISE_SPAN)));
    if stream.ahead == 0 {
        // What we have queued for others slows stock's requests too, and must not lower the bar.
        stream.stock_pace =
            narrow(blend(stock_pace, pace, if pace < stock_pace { FALL_SPAN } else { RISE_SPAN }));
        return;
    }
    // A change in the reader's own pace is none of our doing, and a record can save no more than its miss.
    let miss = call.cost.miss.saturating_add(stream.shape.footprint()).saturating_mul(call.cost.page_nanos);
    let saved = signed(stock_pace).saturating_sub(signed(pace)).min(signed(miss));
    // Nor can the reader lose more than the time to read all that is ahead of it.
    let queued = call.weight(stream).saturating_mul(stream.ahead.into()).saturating_add(call.cost.miss);
    let most_lost = if step.waited { call.price(0, queued).nanos } else { 0 };
    let saved = saved.saturating_mul(signed(step.records)).max(signed(most_lost).wrapping_neg());
    // Streams side by side save the same time.
    account.save(saved.checked_div(signed(call.pool.streams())).unwrap_or(saved).min(saved));
}

fn refill<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    ledger: &mut Ledger,
    stream: &mut Stream,
    limit: u64,
) -> Result<(), Reason> {
    let mut budget = gaps::reconsider(call, stream, ledger.account.budget());
    // A window that is added to a miss costs only its transfer. But a backward one ends with the page that is wanted
    // now, and a reader that pauses would feel that wait.
    let is_paced = stream.shape.backward && needed(call, stream) < FEW_RECORDS && !call.has_neighbour();
    let request = request_price(call, stream);
    let is_separate = !stream.shape.sparse && (call.is_mark() || is_paced);
    if is_separate {
        budget.nanos = budget.nanos.checked_sub(request.nanos).ok_or(Reason::Budget)?;
    }
    let most = if stream.shape.sparse { MOST_REQUESTS } else { u64::MAX };
    let speculation = Speculation {
        wanted: between(
            1,
            pipeline::wanted(stream, 1),
            stream.asked.saturating_mul(2).min(most).min(needed(call, stream)),
        ),
        pages: stream.shape.footprint(),
        weight: call.weight(stream),
        stock: 0,
        paid: stream.paid.into(),
        stock_request: Some(stream.shape.stock_pages()),
    };
    let allowed = call.limit(ledger, &speculation, budget);
    stream.ideal = narrow(allowed.units.saturating_mul(speculation.pages));
    let located = if stream.shape.sparse {
        u64::from(stream.located).saturating_add(1).saturating_mul(EXTRAPOLATION)
    } else {
        limit
    };
    let end = stream.asked.saturating_add(allowed.units).min(located).min(limit);
    if end <= stream.frontier.max(stream.asked) {
        return Err(allowed.reason);
    }
    call.open_window(stream, end, allowed.units);
    if call.has_neighbour() {
        // One request at a time, as under stock Linux.
        stream.lead = 0;
    } else if !call.is_mark() {
        // The reader is at the start of this window already.
        stream.lead = narrow(allowed.units.div_ceil(2));
    }
    call.pay(&mut ledger.account, stream, 0);
    if is_separate {
        ledger.account.charge(request);
        stream.has_paid_request = true;
    }
    Ok(())
}

/// What a window costs for being a request of its own. Records with gaps have that in their own price.
fn request_price<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> Amount {
    call.price(0, if stream.shape.sparse { 0 } else { call.cost.request })
}

/// Whether the miss that revealed this stream is too long ago for this one to confirm it. Sooner or later, a random
/// reader comes to any page.
pub(super) fn is_coincidence<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> bool {
    let is_last_record = |run: &Run| run.start.abs_diff(stream.shape.start_of(stream.here)) <= 1;
    let is_unconfirmed = !stream.is_pipelined && stream.request == 0;
    is_unconfirmed && call.with_reader(|reader| reader.history.runs().any(is_last_record)) != Some(true)
}

/// The records ahead that keep the reader supplied. One that is slower than the device needs only its own pace
/// times the latency.
fn needed<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> u64 {
    let transfer = stream.shape.footprint().saturating_mul(call.cost.page_nanos);
    let spare = u64::from(stream.fastest_pace).saturating_sub(transfer);
    divide(call.cost.latency().saturating_mul(LATENCIES_AHEAD), spare).max(2)
}
