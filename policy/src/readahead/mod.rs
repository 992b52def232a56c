//! Readahead: the `rate` and `auto` policies.
//!
//! The kernel asks only when a read misses or reaches a marked page. Marks cost nothing until they are
//! reached, so they serve both to trigger the next window and to watch a reader's progress.
//!
//! ```text
//! Event ─▶ a stream's? ─yes─▶ follow ─▶ rate │ auto ─▶ Plan ─▶ carry_out ─▶ Cache
//!               └──no─▶ begin ──┴─▶ around ──────────────┘
//!
//! evictions ─▶ pressure (lifetime, share)      completions ─▶ cost (latency, transfer)
//! ```
//!
//! A caller passes each event to [`Engine::plan`] and the plan to [`Engine::carry_out`], and reports
//! evictions and finished requests. Nothing here allocates after [`Engine::new`], or waits for a lock.

mod around;
mod auto;
mod begin;
mod cost;
mod decision;
mod device;
mod file;
mod follow;
mod history;
mod host;
mod listing;
mod math;
mod plan;
mod pressure;
mod rate;
mod shape;
mod stream;
mod survival;
mod table;

use core::mem::size_of_val;
use core::ops::{ControlFlow, Range};
use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

pub use cost::Completion;
pub use host::{Cache, CacheView, Context, Disk, Event, FileId, Host, Memory, PageState};
pub use listing::{Listing, RowError};
pub use plan::{PagesRead, Plan};

use super::counters::{COUNTERS, Counter};
use super::file_type::{FileTypes, Kind};
use super::settings::{Key, Policy, Settings};
use decision::Decision;
use device::{Device, Devices};
use file::FileState;
use follow::{Outcome, Standing};
use math::{SECOND, length};
use pressure::{Cgroup, TIMED_EVERY, TimedPage};
use stream::{Stream, Streams};
use survival::SharedLifeTable;
use table::{Busy, Registry, Sets, stalest};

// Sets in each table. Together they stay under 4 MiB.
const STREAM_SETS: usize = 2048;
const FILE_SETS: usize = 896;
const TIMED_SETS: usize = 1024;
const CGROUP_SETS: usize = 128;
const DEVICE_SETS: usize = 64;
const COUNTER_SHARDS: usize = 64;

/// A read within this many pages of the last is never dismissed as random.
const NEARBY: u64 = 256;
/// A device that answers sooner than this makes our own time for a miss matter.
const FAST_DEVICE: u64 = 300_000;
/// At most one page in so many of a window is timed.
const TIMED_SPACING: usize = 256;

#[derive(Default)]
#[repr(align(64))]
struct CounterShard([AtomicU64; COUNTERS.len()]);

/// Whether the removal of a folio is worth reporting to [`Engine::removed`]. Most are not.
pub fn watches(folio: &Range<u64>, marked: bool) -> bool {
    marked || folio.start % TIMED_EVERY == 0
}

/// All readahead state.
pub struct Engine<H: Host> {
    /// The settings, which may be changed at any time.
    pub settings: Settings,
    /// The table of file types, likewise.
    pub file_types: FileTypes,
    streams: Streams<H>,
    files: Sets<H, FileState, 4>,
    timed: Sets<H, TimedPage, 4>,
    cgroups: Registry<H, Cgroup>,
    devices: Devices<H>,
    /// For each type: runs from elsewhere, and runs from the start of a file.
    learned: H::Array<[SharedLifeTable; 2]>,
    counters: H::Array<CounterShard>,
}

impl<H: Host> Engine<H> {
    /// Allocates the tables. Nothing if the host has no memory for them.
    pub fn new() -> Option<Self> {
        let engine = Self {
            settings: Settings::default(),
            file_types: FileTypes::default(),
            streams: Streams(Sets::new(STREAM_SETS)?),
            files: Sets::new(FILE_SETS)?,
            timed: Sets::new(TIMED_SETS)?,
            cgroups: Registry::new(CGROUP_SETS)?,
            devices: Devices(Registry::new(DEVICE_SETS)?),
            learned: H::array(Kind::ALL.len(), Default::default)?,
            counters: H::array(COUNTER_SHARDS, Default::default)?,
        };
        let tables = [engine.streams.0.bytes(), engine.files.bytes(), engine.timed.bytes()];
        let shared = [engine.cgroups.bytes(), engine.devices.0.bytes(), size_of_val(&*engine.learned)];
        let rest = [size_of_val(&*engine.counters), size_of_val(&engine)];
        tables
            .into_iter()
            .chain(shared)
            .chain(rest)
            .for_each(|bytes| engine.count(Counter::TableBytes, bytes as u64));
        Some(engine)
    }

    /// Adds to a counter.
    pub fn count(&self, counter: Counter, amount: u64) {
        let shard = self.counters.get(H::cpu() % COUNTER_SHARDS);
        if let Some(value) = shard.and_then(|shard| shard.0.get(counter as usize)).filter(|_| amount > 0) {
            value.fetch_add(amount, Relaxed);
        }
    }

    /// A counter's value.
    pub fn counter(&self, counter: Counter) -> u64 {
        let shards = self.counters.iter().filter_map(|shard| shard.0.get(counter as usize));
        shards.fold(0, |sum, value| sum.wrapping_add(value.load(Relaxed)))
    }

    /// Whether a `read` that missed at `page` may go to stock Linux without a [`Context`] or a plan: the file is
    /// being read at random, and this read does not follow its descriptor's last.
    pub fn dismisses(&self, file: &FileId, page: u64, previous_page: Option<u64>) -> bool {
        let skip = |set: &mut [Option<FileState>; 4]| {
            set.iter_mut().flatten().find(|state| state.id == *file).is_some_and(FileState::skip_miss)
        };
        previous_page.is_some_and(|previous| previous.abs_diff(page) > NEARBY)
            && self.files.with_set(file.hash(), skip).unwrap_or(false)
    }

    /// Decides what an event calls for. Nothing means that stock Linux should. Does not sleep.
    pub fn plan(&self, context: &Context, event: &Event, cache: &impl CacheView) -> Option<Plan> {
        let policy = context.tuning.policy();
        let wanted = event.wanted();
        let wanted = wanted.start..wanted.end.min(context.file_pages);
        if policy == Policy::Stock || wanted.is_empty() {
            return None;
        }
        let device = self.devices.claim(&context.disk, context.now)?;
        if context.now < device.stock_until.get() && context.tuning.is_on(Key::FallbackSeconds) {
            return None;
        }
        let decision = Decision {
            engine: self,
            context,
            cache,
            event,
            wanted: wanted.clone(),
            is_auto: policy == Policy::Auto,
            device,
            cost: device.cost(),
            cgroup: self.cgroups.claim(context.memory.cgroup, context.now)?,
            pool: self.cgroups.claim(context.memory.pool, context.now)?,
        };
        let stream = self.unless_busy(self.streams.take(&context.file, event))?.filter(|stream| {
            if stream.shape.is_forward() {
                stream.mapped || !decision.jumped_within(stream.shape.origin, stream.request.into())
            } else {
                decision.follows_patterns()
            }
        });
        let Outcome { plan, stream } = self.with_file(context, cache, |file| {
            let outcome = match stream {
                Some(stream) => decision.follow(file, stream, Standing::Known),
                None => decision.begin(file)?,
            };
            let is_lone =
                matches!(event, Event::Miss(_)) && outcome.stream.is_none() && outcome.plan.pages == wanted;
            file.note_miss(is_lone && decision.is_auto && decision.cost.latency() < FAST_DEVICE);
            Some(outcome)
        })?;
        if let Some(stream) = stream {
            self.file_stream(&stream);
        }
        Some(Plan { wanted, ..plan })
    }

    /// Reads, marks and drops what a plan says. Sleeps whenever `cache` does.
    pub fn carry_out(&self, context: &Context, plan: &Plan, cache: &mut impl Cache) -> PagesRead {
        // First, so that the reads find the memory free.
        if !plan.drop.is_empty() {
            self.count(Counter::PagesDropped, cache.drop_idle(plan.drop.clone()));
        }
        let mut read = PagesRead::default();
        let _ = plan
            .ranges()
            .try_for_each(|pages| self.read_absent(context, &plan.wanted, pages, cache, &mut read));
        // A stream that has run into cached data goes unwatched until its next miss.
        if read.all > 0 || plan.ranges().next().is_none() {
            plan.marks.iter().for_each(|page| cache.mark(page));
        }
        read
    }

    /// Reads the absent ones of `pages`, and adds them to `total`. Breaks if the kernel stops short: asking
    /// again would get a congested cgroup its whole window, a page at a time.
    fn read_absent(
        &self,
        context: &Context,
        wanted: &Range<u64>,
        pages: Range<u64>,
        cache: &mut impl Cache,
        total: &mut PagesRead,
    ) -> ControlFlow<()> {
        let (mut next, end) = (pages.start, pages.end.min(context.file_pages));
        loop {
            next = next.saturating_add(cache.cached_from(next, end.saturating_sub(next)));
            if next >= end {
                return ControlFlow::Continue(());
            }
            let stop = cache.first_cached(next.saturating_add(1)..end).unwrap_or(end);
            let read = next..next.saturating_add(cache.read(next..stop)).min(stop);
            if !read.is_empty() {
                self.note_read(context, wanted, &read, total);
            }
            if read.end < stop {
                return ControlFlow::Break(());
            }
            next = stop;
        }
    }

    fn note_read(&self, context: &Context, wanted: &Range<u64>, read: &Range<u64>, total: &mut PagesRead) {
        let demanded = length(&(read.start.max(wanted.start)..read.end.min(wanted.end)));
        let prefetched = length(read).saturating_sub(demanded);
        total.all = total.all.saturating_add(length(read));
        total.ahead = total.ahead.saturating_add(prefetched);
        self.count(Counter::Windows, 1);
        self.count(Counter::PagesRead, length(read));
        self.count(Counter::PagesPrefetched, prefetched);

        let device = self.devices.0.find(context.disk.number.into()).filter(|_| prefetched > 0);
        let rest = u64::from(context.tuning.get(Key::FallbackSeconds)).saturating_mul(SECOND);
        if let Some(device) = device.filter(|device| device.note_prefetched(prefetched) && rest > 0) {
            device.stock_until.set(context.now.saturating_add(rest));
            self.count(Counter::Fallbacks, 1);
        }

        let first = read.start.checked_next_multiple_of(TIMED_EVERY).unwrap_or(read.end);
        for page in (first..read.end).step_by(TIMED_SPACING) {
            let key = TimedPage::key(&context.file, page);
            let timed = TimedPage { key, cgroup: context.memory.cgroup, born: context.now };
            // Only the first way turns over freely. Were all to, no page would be timed for longer than
            // it takes to read a tableful, and lifetimes would seem short.
            let _ = self.timed.with_set(key, |[fleeting, lasting @ ..]| {
                let is_stale =
                    |old: &TimedPage| context.now.saturating_sub(old.born) > 60 * SECOND || old.key == key;
                let way = lasting.iter_mut().find(|way| way.as_ref().map_or(true, is_stale));
                *way.unwrap_or(fleeting) = Some(timed);
            });
        }
    }

    /// Reports that a folio left the cache. `reclaimed` is false for truncation and invalidation.
    pub fn removed(&self, file: &FileId, folio: Range<u64>, marked: bool, reclaimed: bool, now: u64) {
        if let Some((disk, pages)) = (marked && reclaimed).then(|| self.streams.lose(file, &folio)).flatten()
        {
            self.note_wasted(self.devices.0.find(disk.into()), pages);
        }
        for page in folio.step_by(TIMED_EVERY as usize).take(32) {
            let key = TimedPage::key(file, page);
            let timed = self.timed.take(key, |timed| timed.key == key).ok().flatten().filter(|_| reclaimed);
            if let Some((timed, cgroup)) =
                timed.and_then(|timed| Some((timed.born, self.cgroups.find(timed.cgroup)?)))
            {
                cgroup.note_eviction(now.saturating_sub(timed), now);
                self.count(Counter::EvictionsTimed, 1);
            }
        }
    }

    /// Whether the reads of a disk are worth timing at present.
    pub fn is_measuring(&self, disk: u32, now: u64) -> bool {
        self.devices.0.find(disk.into()).is_some_and(|device| !device.meter.is_resting(now))
    }

    /// The latency that a disk is taken to have, in nanoseconds.
    pub fn latency(&self, disk: u32) -> Option<u64> {
        self.devices.0.find(disk.into()).map(|device| device.cost().latency())
    }

    /// Reports that a disk finished a request. `request` is only called for disks that files are read from.
    pub fn completed(&self, disk: u32, request: impl FnOnce() -> Completion) {
        if let Some(device) = self.devices.0.find(disk.into()) {
            device.meter.observe(&request());
        }
    }

    fn has_fallen_back(&self, device: &Device, now: u64) -> bool {
        now < device.stock_until.get() && self.settings.snapshot().is_on(Key::FallbackSeconds)
    }

    fn note_wasted(&self, device: Option<&Device>, pages: u64) {
        self.count(Counter::PagesWasted, pages);
        if let Some(device) = device {
            device.note_wasted(pages);
        }
    }

    fn learned(&self, kind: Kind, from_start: bool) -> Option<&SharedLifeTable> {
        self.learned.get(kind as usize)?.get(usize::from(from_start))
    }

    fn unless_busy<T>(&self, result: Result<T, Busy>) -> Option<T> {
        result.inspect_err(|Busy| self.count(Counter::TableBusy, 1)).ok()
    }

    fn file_stream(&self, stream: &Stream) {
        if self.unless_busy(self.streams.put(stream)) == Some(true) {
            self.count(Counter::TableFull, 1);
        }
    }

    /// Runs `work` on the file's state; or, if that is in use, on a blank one that is then forgotten.
    fn with_file<R>(
        &self,
        context: &Context,
        cache: &impl CacheView,
        work: impl Fn(&mut FileState) -> Option<R>,
    ) -> Option<R> {
        let blank = || FileState::new(context.file, cache.kind(&self.file_types));
        let done = self.files.with_set(context.file.hash(), |set| {
            let known = set.iter().position(|way| way.as_ref().is_some_and(|file| file.id == context.file));
            let file = match known {
                Some(way) => set.get_mut(way)?.as_mut()?,
                None => {
                    let way = stalest(set)?;
                    self.count(Counter::TableFull, way.is_some().into());
                    way.insert(blank())
                }
            };
            file.last_used = context.now;
            work(file)
        });
        self.unless_busy(done).unwrap_or_else(|| work(&mut blank()))
    }
}
