//! The `rate` policy, from Khot, Mathew and Shenoy, "Adaptive Filetype Aware Prefetching".
//!
//! A prefetched page must be read before it is evicted, so the ideal window is the read rate times the page
//! lifetime. The window grows gradually towards the ideal, and shrinks to it at once.
//!
//! ```text
//! window           ____ ideal
//!    │          ／     │
//!    │       ／ linear └────
//!    │     ╱
//!    │ __╱ doubling
//!    └──────────────────────── time
//! ```

use super::super::counters::{Counter, Reason};
use super::super::file_type::Kind;
use super::super::math::{between, narrow};
use super::super::settings::{Key, Tuning};
use super::call::{Call, Outcome, Policy};
use super::history::Run;
use super::host::{CacheView, Host, PageState};
use super::plan::{Plan, hull};
use super::shape::Shape;
use super::stream::Stream;
use super::survival::end_of_band;

/// The smallest first window, in pages, as in stock Linux.
const FIRST_WINDOW: u64 = 4;
/// Pages (64 KiB) at either end of a document that count as its header and trailer.
const DOCUMENT_END: u64 = 16;
/// Pages (4 MiB) of cached history searched to recover a run that is no longer in the tables.
const TRAIL: u64 = 1024;
/// Stock's default window, in pages. Also the minimum in flight under memory pressure.
const STOCK_WINDOW: u64 = 32;
/// The percentage of a pool's available memory that may be under I/O, where it cannot be reclaimed. The paper
/// has no such limit.
const IN_FLIGHT_PERCENT: u64 = 75;

/// How a stream's next window is sized.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Standing {
    /// The first request; the run may end here.
    Unproven,
    /// The first request, in a document whose previous chunk had this length in pages.
    Chunk(u64),
    Sequential,
}

pub(super) struct Rate;

impl Policy for Rate {
    fn decide<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: Option<Stream>) -> Outcome {
        match stream.filter(|stream| stream.shape.is_forward()) {
            Some(stream) => follow(call, stream, Standing::Sequential),
            None if call.is_mark() => follow(call, adopt(call), Standing::Sequential),
            None => begin(call),
        }
    }
}

fn stream_from<H: Host, C: CacheView>(call: &Call<'_, H, C>, origin: u64) -> Stream {
    let stream = Stream::new(call.context, Shape::forward(origin), call.wanted.start.saturating_sub(origin));
    Stream { kind: call.kind(), mapped: call.is_mapped(), is_pipelined: true, ..stream }
}

/// Takes over from stock Linux, or from a stream that was evicted from the table.
fn adopt<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> Stream {
    let page = call.wanted.start;
    let mut stream = stream_from(call, page.saturating_sub(call.cache.cached_below(page, TRAIL)));
    let ahead = call.cache.cached_from(page, call.max_window(Key::RateMaxKb).saturating_mul(2));
    stream.frontier = stream.here.saturating_add(ahead);
    (stream.window, stream.lead) = (narrow(ahead), narrow(ahead));
    stream
}

/// Handles a miss that belongs to no stream.
fn begin<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> Outcome {
    let page = call.wanted.start;
    let recent = call.with_reader(|reader| {
        (reader.history.continued_at(page).copied(), reader.history.runs().next().copied())
    });
    let (continued, last) = recent.unwrap_or_default();
    if let Some(run) = continued {
        return follow(call, stream_from(call, run.start), Standing::Sequential);
    }
    let trail = trail(call);
    let stream = stream_from(call, page.saturating_sub(trail));
    let is_at_either_end = is_at_either_end(stream.kind, page, call.context.file_pages);
    let is_detour = is_at_either_end && last.is_some();
    let standing = match last.filter(|_| stream.kind == Kind::Document && !is_at_either_end) {
        _ if trail > 0 => Standing::Sequential,
        Some(run) => Standing::Chunk(chunk_pages(&run)),
        None if !is_detour && (page == 0 || stream.kind == Kind::Media) => Standing::Sequential,
        // The paper says nothing of read-around.
        None if call.is_mapped() => return Plan::stock(Reason::Random).into(),
        None => Standing::Unproven,
    };
    let run = stream.shape.origin..call.wanted.end;
    let outcome = follow(call, stream, standing);
    if !is_at_either_end || page == 0 && last.is_none() {
        let read = hull(run.clone(), outcome.plan.pages.clone());
        call.with_reader(|reader| reader.history.begin(&run, &read, call.context.now));
    }
    outcome
}

/// A run that took several requests is seen only at its marks, so round its length up to its histogram band.
fn chunk_pages(run: &Run) -> u64 {
    if run.continued { end_of_band(run.asked.into()) } else { run.asked.into() }
}

/// The length of the run that a miss continues, inferred from the descriptor and the cached pages before it.
fn trail<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> u64 {
    let (page, request, context) = (call.wanted.start, call.request(), call.context);
    // Read-around also leaves contiguous cached pages, so they prove nothing for a fault.
    let cached = if call.is_mapped() { 0 } else { call.cache.cached_below(page, TRAIL) };
    if cached == 0 || call.follows_last_read(request.min(cached)) {
        return cached;
    }
    // The more of the file is cached, the more contiguous pages are cached by chance.
    let requests = if context.cached_pages < context.file_pages / 16 { 1 } else { 4 };
    let is_convincing = cached >= request.saturating_mul(requests).min(TRAIL)
        && call.cache.state(page.saturating_sub(1)) == PageState::Used;
    if is_convincing { cached.min(request.saturating_mul(4)) } else { 0 }
}

fn follow<H: Host, C: CacheView>(call: &Call<'_, H, C>, mut stream: Stream, standing: Standing) -> Outcome {
    let is_new = stream.request == 0;
    let step = call.advance(&mut stream);
    let (first, limit) = (stream.frontier, stream.shape.records_in(call.context.file_pages));
    if stream.is_due(&step, limit) {
        open_window(call, &mut stream, standing, limit);
    }
    let plan = Plan::read(stream.shape.start_of(first)..stream.shape.start_of(stream.frontier));
    // Do not allocate a stream yet: the miss history will match a second request if one comes.
    if standing == Standing::Unproven {
        return plan.into();
    }
    call.state.count(Counter::ForwardStreams, is_new.into());
    call.with_reader(|reader| reader.history.extend(stream.shape.origin, stream.asked, stream.frontier));
    call.go_on(plan, stream, &step)
}

fn open_window<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    stream: &mut Stream,
    standing: Standing,
    limit: u64,
) {
    let (tuning, last) = (&call.context.tuning, u64::from(stream.window));
    let ideal = stream.rate.ideal_window(call.lifetime().unwrap_or(call.default_lifetime()));
    // The paper has no memory limit, so apply ours only to windows larger than stock's readahead.
    if last > 2 * STOCK_WINDOW {
        call.count_in_pool(stream, last);
    }
    // Halved, since the next window is submitted while the previous one may still be in flight.
    let room = call.pool.share(&call.context.memory, IN_FLIGHT_PERCENT).max(STOCK_WINDOW) / 2;
    let most = call.max_window(Key::RateMaxKb).min(room);
    let needed = stream.asked.saturating_sub(stream.frontier).min(most);
    let pages = match standing {
        Standing::Unproven => needed,
        Standing::Chunk(pages) => pages,
        Standing::Sequential if last == 0 => first_window(tuning, stream.kind, needed),
        Standing::Sequential => next_window(tuning, last, ideal),
    };
    let pages = pages.min(most).max(needed);
    call.state.count(Counter::CutBacks, (pages < last && ideal.is_some_and(|ideal| ideal < last)).into());
    let end = stream.frontier.saturating_add(pages).min(limit);
    (stream.window, stream.frontier) = (narrow(end.saturating_sub(stream.frontier)), end);
    // Do not prefetch beyond the predicted chunk.
    stream.lead = if matches!(standing, Standing::Chunk(_)) { 0 } else { narrow(pages) };
    (stream.ideal, stream.ahead) = (narrow(ideal.unwrap_or(0)), narrow(pages));
}

/// A stream's first window.
fn first_window(settings: &Tuning, kind: Kind, request: u64) -> u64 {
    let least = if kind == Kind::Media { settings.pages(Key::RateDoubleUntilKb) } else { FIRST_WINDOW };
    request.saturating_mul(2).max(least).min(settings.pages(Key::RateMaxKb))
}

/// The window after `window`.
fn next_window(settings: &Tuning, window: u64, ideal: Option<u64>) -> u64 {
    let double_until = settings.pages(Key::RateDoubleUntilKb);
    let grown = if window < double_until {
        window.saturating_mul(2).min(double_until)
    } else {
        window.saturating_add(settings.pages(Key::RateStepKb))
    };
    between(1, grown.min(ideal.unwrap_or(u64::MAX)), settings.pages(Key::RateMaxKb))
}

/// Whether a read is of a document's header or trailer, which says nothing about its chunk size.
fn is_at_either_end(kind: Kind, page: u64, file_pages: u64) -> bool {
    kind == Kind::Document && (page < DOCUMENT_END || page >= file_pages.saturating_sub(DOCUMENT_END))
}
