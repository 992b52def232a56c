//! One call from the kernel, with all the state that a policy may use.

use core::ops::Range;

use super::super::counters::Counter;
use super::super::file_type::{FileTypes, Kind};
use super::super::math::{MILLISECOND, length};
use super::super::settings::Key;
use super::cost::Cost;
use super::device::Device;
use super::host::{CacheView, Context, Event, Host};
use super::plan::Plan;
use super::pressure::Cgroup;
use super::reader::Reader;
use super::state::State;
use super::stream::Stream;

/// A readahead policy.
pub(super) trait Policy {
    /// Decides for a call that belongs to `stream`, or to none. Does not sleep.
    fn decide<H: Host, C: CacheView>(call: &Call<'_, H, C>, stream: Option<Stream>) -> Outcome;
}

#[derive(Default)]
pub(super) struct Outcome {
    pub(super) plan: Plan,
    /// The stream to keep, unless it has ended.
    pub(super) stream: Option<Stream>,
}

impl From<Plan> for Outcome {
    fn from(plan: Plan) -> Self {
        Self { plan, stream: None }
    }
}

pub(super) struct Call<'a, H: Host, C> {
    pub(super) state: &'a State<H>,
    pub(super) file_types: &'a FileTypes,
    pub(super) context: &'a Context,
    pub(super) cache: &'a C,
    pub(super) event: &'a Event,
    /// What the reader needs now: not empty, and within the file.
    pub(super) wanted: Range<u64>,
    pub(super) device: &'a Device,
    pub(super) cost: Cost,
    /// The cgroup whose memory limit constrains the reader.
    pub(super) pool: &'a Cgroup,
}

impl<H: Host, C: CacheView> Call<'_, H, C> {
    pub(super) fn count(&self, counter: Counter) {
        self.state.count(counter, 1);
    }

    pub(super) fn kind(&self) -> Kind {
        self.cache.kind(self.file_types)
    }

    pub(super) fn is_mark(&self) -> bool {
        matches!(self.event, Event::Mark { .. })
    }

    /// Whether the call comes from a page fault.
    pub(super) fn is_mapped(&self) -> bool {
        matches!(self.event, Event::Fault(_) | Event::Mark { mapped: true, .. })
    }

    pub(super) fn default_lifetime(&self) -> u64 {
        u64::from(self.context.tuning.get(Key::DefaultLifetimeMs)).saturating_mul(MILLISECOND)
    }

    /// The lifetime of the reader's pages, if its cgroup is evicting.
    pub(super) fn lifetime(&self) -> Option<u64> {
        self.state
            .cgroups
            .find(self.context.memory.cgroup)?
            .lifetime(self.context.now, self.default_lifetime())
    }

    /// The largest window that a setting and the file system allow, in pages.
    pub(super) fn max_window(&self, setting: Key) -> u64 {
        self.context.tuning.pages(setting).min(self.context.disk.window_limit.map_or(u64::MAX, u64::from))
    }

    /// Stock's maximum window for a forward reader whose requests are `request` pages long.
    pub(super) fn stock_window(&self, request: u64) -> u64 {
        request.min(self.context.disk.largest_request.into()).max(self.context.stock_window.into()).max(1)
    }

    /// The pages that stock Linux reads for this miss if it treats the miss as random.
    pub(super) fn stock_read(&self) -> Range<u64> {
        if !self.is_mapped() || self.context.is_advised_random || self.context.has_given_up_read_around {
            let pages = self.request().min(self.stock_window(self.request()));
            return self.wanted.start..self.wanted.start.saturating_add(pages);
        }
        let window = self.stock_window(1);
        let start = self.wanted.start.saturating_sub(window / 2);
        start..start.saturating_add(window).min(self.context.file_pages)
    }

    /// Whether this read starts at most `within` pages after the end of the descriptor's previous read.
    pub(super) fn follows_last_read(&self, within: u64) -> bool {
        let distance = self.context.previous_page.and_then(|last| self.wanted.start.checked_sub(last));
        distance.is_some_and(|distance| distance <= within)
    }

    pub(super) fn request(&self) -> u64 {
        length(&self.wanted)
    }

    /// Runs `work` on this thread's state for the file. `None` if the entry is locked.
    pub(super) fn with_reader<R>(&self, work: impl FnOnce(&mut Reader) -> R) -> Option<R> {
        self.with_entry_of(self.context.task.id, work)
    }

    /// Runs `work` on the file's state that all threads share. `None` if the entry is locked.
    pub(super) fn with_file<R>(&self, work: impl FnOnce(&mut Reader) -> R) -> Option<R> {
        self.with_entry_of(u32::MAX, work)
    }

    fn with_entry_of<R>(&self, task: u32, work: impl FnOnce(&mut Reader) -> R) -> Option<R> {
        let Context { file, now, .. } = *self.context;
        let (hash, blank) = (Reader::hash(&file, task), || Reader::new(file, task));
        self.state.with_entry(
            &self.state.readers,
            hash,
            |reader| reader.is(&file, task),
            blank,
            |reader| {
                reader.last_used = now;
                work(reader)
            },
        )
    }
}
