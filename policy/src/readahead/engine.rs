//! The entry points: readahead calls from the kernel, and its reports of evictions and completions.

use core::ops::Range;

use super::super::counters::{Counter, Reason};
use super::super::file_type::FileTypes;
use super::super::settings::{self, Key, Settings};
use super::auto::Auto;
use super::call::{Call, Outcome, Policy};
use super::cost::Completion;
use super::host::{CacheView, Context, Event, FileId, Host};
use super::plan::Plan;
use super::pressure::{TIMED_EVERY, TimedPage};
use super::rate::Rate;
use super::reader::Reader;
use super::state::State;

/// In pages (1 MiB). A read this close to its descriptor's previous read never bypasses the policy.
const NEARBY: u64 = 256;

/// Whether the removal of a folio is worth reporting to [`Engine::removed`]. Most are not.
pub fn watches(folio: &Range<u64>, marked: bool) -> bool {
    marked || folio.start % TIMED_EVERY == 0
}

/// All readahead state.
pub struct Engine<H: Host> {
    /// The settings, which may be changed at any time.
    pub settings: Settings,
    /// The table of file types, which may be changed at any time.
    pub file_types: FileTypes,
    pub(super) state: State<H>,
}

impl<H: Host> Engine<H> {
    /// Allocates the tables. `None` if that fails.
    pub fn new() -> Option<Self> {
        Some(Self { settings: Settings::default(), file_types: FileTypes::default(), state: State::new()? })
    }

    /// Adds to a counter.
    pub fn count(&self, counter: Counter, amount: u64) {
        self.state.count(counter, amount);
    }

    /// A counter's value.
    pub fn counter(&self, counter: Counter) -> u64 {
        self.state.counter(counter)
    }

    /// Counts a call that goes to stock Linux without a plan.
    pub fn leave_to_stock(&self, reason: Reason) {
        self.count(Counter::PassedToStock, 1);
        self.count(reason.counter(), 1);
    }

    /// The fast path for random reads. Whether a `read` that missed at `page` may go to stock Linux without a
    /// [`Context`] or a plan: its thread reads the file at random, and it is far from the descriptor's
    /// previous read.
    pub fn dismisses(&self, file: &FileId, task: u32, page: u64, previous_page: Option<u64>) -> bool {
        let skip = |set: &mut [Option<Reader>; 4]| {
            set.iter_mut().flatten().find(|reader| reader.is(file, task)).is_some_and(Reader::skip_miss)
        };
        previous_page.is_some_and(|previous| previous.abs_diff(page) > NEARBY)
            && self.state.readers.with_set(Reader::hash(file, task), skip).unwrap_or(false)
    }

    /// Reports that a thread waits for a disk without going through [`Self::plan`]. Callable in any context.
    pub fn note_neighbour(&self, disk: u32, task: u32, now: u64) {
        if let Some(device) = self.state.devices.0.claim(disk.into(), now) {
            device.neighbours.note(task, now);
        }
    }

    /// Decides what to read for an event. Does not sleep.
    pub fn plan(&self, context: &Context, event: &Event, cache: &impl CacheView) -> Plan {
        let plan = self.decide(context, event, cache).unwrap_or_else(Plan::stock);
        if let Some(reason) = plan.stock {
            self.leave_to_stock(reason);
        }
        plan
    }

    fn decide(&self, context: &Context, event: &Event, cache: &impl CacheView) -> Result<Plan, Reason> {
        let (state, now) = (&self.state, context.now);
        let device = state.devices.claim(&context.disk, now).ok_or(Reason::Busy)?;
        let has_fallen_back = now < device.stock_until.get() && context.tuning.is_on(Key::FallbackSeconds);
        if let Some(reason) =
            context.tuning.declines(context.is_advised_random).or(has_fallen_back.then_some(Reason::Fallback))
        {
            device.neighbours.note(context.task.id, now);
            return Err(reason);
        }
        let wanted = event.wanted();
        let wanted = wanted.start..wanted.end.min(context.file_pages);
        if wanted.is_empty() {
            return Err(Reason::Enough);
        }
        state.cgroups.claim(context.memory.cgroup, now);
        let call = Call {
            state,
            file_types: &self.file_types,
            context,
            cache,
            event,
            wanted: wanted.clone(),
            device,
            cost: device.cost(),
            pool: state.cgroups.claim(context.memory.pool, now).ok_or(Reason::Busy)?,
        };
        let stream = state.unless_busy(state.streams.take(&context.file, event)).ok_or(Reason::Busy)?;
        let Outcome { plan, stream } = match context.tuning.policy() {
            settings::Policy::Rate => Rate::decide(&call, stream),
            _ => Auto::decide(&call, stream),
        };
        if let Some(stream) = stream {
            state.count(
                Counter::TableFull,
                (state.unless_busy(state.streams.put(&stream)) == Some(true)).into(),
            );
        }
        Ok(Plan { wanted, ..plan })
    }

    /// Reports that a folio left the cache. `reclaimed` is false for truncation and invalidation.
    pub fn removed(&self, file: &FileId, folio: Range<u64>, marked: bool, reclaimed: bool, now: u64) {
        if let Some((disk, pages)) =
            (marked && reclaimed).then(|| self.state.streams.lose(file, &folio)).flatten()
        {
            self.state.note_wasted(self.state.devices.0.find(disk.into()), pages);
        }
        for page in folio.step_by(TIMED_EVERY as usize).take(32) {
            let key = TimedPage::key(file, page);
            let timed =
                self.state.timed.take(key, |timed| timed.key == key).ok().flatten().filter(|_| reclaimed);
            if let Some((timed, cgroup)) =
                timed.and_then(|timed| Some((timed.born, self.state.cgroups.find(timed.cgroup)?)))
            {
                cgroup.note_eviction(now.saturating_sub(timed), now);
                self.count(Counter::EvictionsTimed, 1);
            }
        }
    }

    /// Whether a disk's reads are being sampled at present.
    pub fn is_measuring(&self, disk: u32, now: u64) -> bool {
        self.state.devices.0.find(disk.into()).is_some_and(|device| !device.meter.is_resting(now))
    }

    /// A disk's estimated latency, in nanoseconds.
    pub fn latency(&self, disk: u32) -> Option<u64> {
        self.state.devices.0.find(disk.into()).map(|device| device.cost().latency())
    }

    /// Reports a completed request. The closure `request` is called only if the disk is in the device table.
    pub fn completed(&self, disk: u32, request: impl FnOnce() -> Completion) {
        if let Some(device) = self.state.devices.0.find(disk.into()) {
            device.meter.observe(&request());
        }
    }
}
