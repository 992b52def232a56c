//! Size: backward, strided and other streams that stock Linux serves with one synchronous request at a time.
//!
//! We submit the same requests early and in batches. The misses that revealed the pattern give its time per
//! record under stock Linux, which is the baseline for measuring the time saved.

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

/// The most requests that one stream queues: a quarter of the block layer's usual `nr_requests` of 256.
const MOST_REQUESTS: u64 = 64;
/// Prefetch stops at 3 times the number of records whose position has been observed. The stride is accurate
/// to one page over that distance, so the error stays within the 3 pages by which a read may miss its record
/// and still correct the stride.
const EXTRAPOLATION: u64 = 3;
/// Readahead covers 8 device latencies at the reader's current rate. A reader that blocks once per window
/// (half of the readahead) can therefore grow its readahead 4x.
const LATENCIES_AHEAD: u64 = 8;
/// In records. A reader that needs less readahead spends over 8/6 of a latency per record, which is more than
/// a miss explains, so it has think time.
const FEW_RECORDS: u64 = LATENCIES_AHEAD - 2;
/// The EWMA span of the baseline time per record, in samples, when a sample is faster.
const FALL_SPAN: u64 = 2;
/// The EWMA span when a sample is slower. It is longer so that the baseline errs on the fast side.
const RISE_SPAN: u64 = 16;

pub(super) fn begin<H: Host, C: CacheView>(call: &Call<'_, H, C>, found: &Found) -> Outcome {
    // A record may take several reads. The page cache shows how much stock Linux read for the previous one.
    let (shape, most) = (found.shape, found.shape.stride() / 2);
    let read = call.cache.cached_from(shape.start_of(found.record.saturating_sub(1)), most);
    let shape = if shape.sparse && read < most { shape.reaching(read) } else { shape };
    let mut stream = Stream::new(call.context, shape, found.record);
    // Read a gap too if that is cheaper than another request and fits the page budget.
    if shape.gap() <= call.cost.request.min(shape.stock_pages() / 2) {
        stream.shape = shape.dense();
    }
    (stream.mapped, stream.stock_pace, stream.fastest_pace) =
        (call.is_mapped(), narrow(found.pace), narrow(found.pace));
    // A few misses can line up by chance, so wait for one more at the predicted offset.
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
    // A waypoint may have several marks. One that was left set would start stock Linux's readahead.
    let old_marks = if stream.has_mark { stream.shape.targets(stream.waypoint) } else { 0..0 };
    let step = call.advance(&mut stream);
    if step.waited {
        // On a hard disk a backward stream saves seeks for its whole process. In any other case prefetch only
        // delays the process's other threads, so they treat this thread as a neighbour.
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

    let mut plan = Plan { proven: old_marks, ..Plan::default() };
    match sized.unwrap_or(Err(Reason::Busy)) {
        Ok(()) if stream.shape.sparse => {
            plan.records = Some((stream.shape, first.max(stream.asked)..stream.frontier));
            if !call.is_mark() {
                // The position of the record that missed is known, so read it without margins.
                plan.pages = stream.shape.rest_of_record(stream.start_of_request(call.event));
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

/// Compares the stream's time per record with the stock baseline, and credits or charges the difference.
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
    // Let the minimum drift upwards, in case the reader has slowed down.
    let fastest = u64::from(stream.fastest_pace);
    stream.fastest_pace = narrow(pace.min(fastest.saturating_add(fastest / RISE_SPAN)));
    if stream.ahead == 0 {
        // Our queued reads for other streams slow stock's requests too, and must not inflate the baseline.
        stream.stock_pace =
            narrow(blend(stock_pace, pace, if pace < stock_pace { FALL_SPAN } else { RISE_SPAN }));
        return;
    }
    // Do not attribute a change in think time to prefetch: a record can save at most one miss.
    let miss = call.cost.miss.saturating_add(stream.shape.footprint()).saturating_mul(call.cost.page_nanos);
    let saved = signed(stock_pace).saturating_sub(signed(pace)).min(signed(miss));
    // Likewise, the loss is at most the time to read everything queued ahead of the reader.
    let queued = call.weight(stream).saturating_mul(stream.ahead.into()).saturating_add(call.cost.miss);
    let most_lost = if step.waited { call.price(0, queued).nanos } else { 0 };
    let saved = saved.saturating_mul(signed(step.records)).max(signed(most_lost).wrapping_neg());
    // Concurrent streams overlap, so divide a saving among them. A loss is charged in full.
    account.save(saved.checked_div(signed(call.pool.streams())).unwrap_or(saved).min(saved));
}

fn refill<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    ledger: &mut Ledger,
    stream: &mut Stream,
    limit: u64,
) -> Result<(), Reason> {
    let mut budget = gaps::reconsider(call, stream, ledger.account.budget());
    // A window merged with a miss costs only its transfer time. But the demanded page comes last in a
    // backward window, so for a reader with think time, read that page first and the window as a separate
    // request.
    let is_paced = stream.shape.backward && needed(call, stream) < FEW_RECORDS && !call.has_neighbour();
    let request = request_price(call, stream);
    let is_separate = !stream.shape.sparse && (call.is_mark() || is_paced);
    if is_separate {
        budget.nanos = budget.nanos.saturating_sub(request.nanos);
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
        // The reader is already at the start of this window, so trigger the next one halfway through it.
        stream.lead = narrow(allowed.units.div_ceil(2));
    }
    call.pay(&mut ledger.account, stream, 0);
    if is_separate {
        ledger.account.charge(request);
        stream.has_paid_request = true;
    }
    Ok(())
}

/// The per-request cost of a window that is submitted separately. Zero for a sparse stream, whose price per
/// record already includes it.
fn request_price<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> Amount {
    call.price(0, if stream.shape.sparse { 0 } else { call.cost.request })
}

/// Whether the stream is unconfirmed and the miss that revealed it has left the thread's history of 8 misses.
/// A random reader eventually hits any predicted offset, so a late match confirms nothing.
pub(super) fn is_coincidence<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> bool {
    let is_last_record = |run: &Run| run.start.abs_diff(stream.shape.start_of(stream.here)) <= 1;
    let is_unconfirmed = !stream.is_pipelined && stream.request == 0;
    is_unconfirmed && call.with_reader(|reader| reader.history.runs().any(is_last_record)) != Some(true)
}

/// The readahead, in records, that keeps the reader from blocking. A reader slower than the device needs only
/// its consumption rate times [`LATENCIES_AHEAD`] latencies.
fn needed<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: &Stream) -> u64 {
    let transfer = stream.shape.footprint().saturating_mul(call.cost.page_nanos);
    let spare = u64::from(stream.fastest_pace).saturating_sub(transfer);
    divide(call.cost.latency().saturating_mul(LATENCIES_AHEAD), spare).max(2)
}
