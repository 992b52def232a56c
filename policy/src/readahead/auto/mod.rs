//! The `auto` policy: reads more than stock Linux only where it measures a gain.
//!
//! Every call goes to stock Linux unless all three stages find a reason to read more.
//!
//! ```text
//!           detect                     size                        limit
//! mark ───▶ a forward stream ────────▶ forward  ─┐
//! miss ─┬─▶ a pattern (detect/) ─────▶ pattern  ─┼─▶ device, memory, budget ─▶ Plan
//!       └─▶ neither ─────────────────▶ around   ─┘
//! ```

mod around;
mod detect;
mod drop_behind;
mod forward;
mod gaps;
mod limit;
mod pattern;
mod pipeline;
mod single_page;

use super::super::counters::Reason;
use super::super::math::{MICROSECOND, length};
use super::super::settings::Key;
use super::call::{Call, Outcome, Policy};
use super::host::{CacheView, Host};
use super::plan::{Plan, hull};
use super::stream::Stream;

/// Latency below which random reads may bypass the policy, in ns. Examining a miss takes about 1 us, which is
/// at least 0.3% of such a read.
const FAST_DEVICE: u64 = 300 * MICROSECOND;

/// In pages: stock's default window. A file of this size is too small for a pattern to be detected.
const SMALL_FILE: u64 = 32;

pub(super) struct Auto;

impl Policy for Auto {
    fn decide<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: Option<Stream>) -> Outcome {
        let stream = stream.filter(|stream| !pattern::is_coincidence(call, stream));
        let is_expected = stream.as_ref().is_some_and(|stream| stream.ahead > 0 || !stream.is_pipelined);
        if let Some(plan) = (!is_expected).then(|| around::hit(call)).flatten() {
            return plan.into();
        }
        match stream {
            Some(stream) if !stream.is_pipelined && !starts_stock_readahead(call) => {
                pattern::follow(call, stream)
            }
            Some(stream) if call.is_mark() => forward::follow(call, stream),
            _ if call.is_mark() => forward::begin(call),
            Some(stream) => {
                forward::abandon(call, stream);
                miss(call)
            }
            None => miss(call),
        }
    }
}

/// Whether stock Linux treats this miss as sequential. Such a miss starts stock's readahead, even if it also
/// matches a pattern.
fn starts_stock_readahead<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> bool {
    !call.is_mark() && !call.context.is_advised_random && call.follows_last_read(1)
}

/// Handles a miss that belongs to no stream.
fn miss<H: Host, C: CacheView>(call: &Call<'_, H, C>) -> Outcome {
    let (context, stock_read) = (call.context, call.stock_read());
    call.device.neighbours.note(context.task.id, context.now);
    if context.file_pages <= SMALL_FILE {
        return Plan::stock(Reason::Enough).into();
    }
    let miss = detect::Miss {
        wanted: call.wanted.clone(),
        now: context.now,
        around: length(&stock_read).saturating_sub(call.request()).div_ceil(2),
        is_advised_random: context.is_advised_random,
    };
    let examined = call.with_reader(|reader| {
        // Earlier misses do not count towards warm-up once none of the file is cached.
        if context.cached_pages == 0 {
            reader.scatter.misses = 0;
        }
        let follows_patterns = context.tuning.is_on(Key::Patterns) && !starts_stock_readahead(call);
        let found = follows_patterns.then(|| detect::pattern(&reader.history, &miss)).flatten();
        let is_single = found.is_none() && single_page::suffices(call, reader);
        let read = if is_single { &call.wanted } else { &stock_read };
        reader.history.begin(&call.wanted, &hull(read.clone(), call.wanted.clone()), context.now);
        reader.scatter.misses = reader.scatter.misses.saturating_add(found.is_none().into());
        let reach = if found.is_none() && !is_single { around::reach(call, reader) } else { None };
        let is_random = found.is_none() && !call.is_mapped() && reach.is_none();
        reader.note_examined(is_random && call.cost.latency() < FAST_DEVICE);
        (found, is_single, reach, reader.scatter)
    });
    match examined {
        None => Plan::stock(Reason::Busy).into(),
        Some((Some(found), ..)) => pattern::begin(call, &found),
        Some((None, true, ..)) => Plan::read(call.wanted.clone()).into(),
        Some((None, false, reach, scatter)) => {
            let plan = around::miss(call, &scatter, reach);
            if !plan.is_left_to_stock() {
                call.with_reader(|reader| reader.history.note_read_until(plan.pages.end));
            }
            plan.into()
        }
    }
}
