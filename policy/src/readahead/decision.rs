//! One event's circumstances, gathered once for [`begin`](super::begin) and [`follow`](super::follow).

use core::ops::Range;

use super::super::settings::Key;
use super::around::STOCK_PAGES;
use super::cost::Cost;
use super::device::Device;
use super::file::FileState;
use super::host::{CacheView, Context, Event, Host, PageState};
use super::math::{MILLISECOND, length};
use super::pressure::Cgroup;
use super::shape::Shape;
use super::survival::{Guess, LifeTable, Outlook, Step};
use super::{Engine, auto};

/// Files up to this size are over before marks could help, so only one in four is watched, to learn from.
const SMALL_FILE: u64 = 64;
/// Of a pool's room, so much may be under I/O. The rest is for the file system's metadata and the readers' heaps.
const IN_FLIGHT_PERCENT: u64 = 75;

pub(super) struct Decision<'a, H: Host, C> {
    pub(super) engine: &'a Engine<H>,
    pub(super) context: &'a Context,
    pub(super) cache: &'a C,
    pub(super) event: &'a Event,
    /// What the reader needs now: not empty, and within the file.
    pub(super) wanted: Range<u64>,
    /// `auto`, as against `rate`.
    pub(super) is_auto: bool,
    pub(super) device: &'a Device,
    pub(super) cost: Cost,
    pub(super) cgroup: &'a Cgroup,
    pub(super) pool: &'a Cgroup,
}

impl<H: Host, C: CacheView> Decision<'_, H, C> {
    pub(super) fn is_fault(&self) -> bool {
        matches!(self.event, Event::Fault(_))
    }

    /// Whether the file's runs are followed to their end, and counted in the life tables.
    pub(super) fn is_watched(&self) -> bool {
        self.context.file_pages > SMALL_FILE || self.context.file.hash() >> 62 == 0
    }

    pub(super) fn default_lifetime(&self) -> u64 {
        u64::from(self.context.tuning.get(Key::DefaultLifetimeMs)).saturating_mul(MILLISECOND)
    }

    /// The lifetime of the reader's pages, if its cgroup is evicting.
    pub(super) fn lifetime(&self) -> Option<u64> {
        self.cgroup.lifetime(self.context.now, self.default_lifetime())
    }

    pub(super) fn follows_patterns(&self) -> bool {
        self.is_auto && self.context.tuning.is_on(Key::Patterns)
    }

    /// The longest skip after which a reader still counts as going forward.
    pub(super) fn cheap_gap(&self) -> u64 {
        if self.follows_patterns() { auto::cheap_gap(&self.cost) } else { 0 }
    }

    pub(super) fn ceiling(&self) -> u64 {
        auto::ceiling(&self.cost, self.max_window(Key::MaxWindowKb))
    }

    /// The largest window that a setting and the file system allow.
    pub(super) fn max_window(&self, setting: Key) -> u64 {
        self.context.tuning.pages(setting).min(self.context.disk.window_limit.map_or(u64::MAX, u64::from))
    }

    /// One stream's part of its pool.
    pub(super) fn share(&self) -> u64 {
        let percent = self.context.tuning.get(Key::MemorySharePercent);
        self.pool.trusted(self.pool.share(&self.context.memory, percent.into()))
    }

    /// The most pages that one stream may have under I/O, whatever the policy. Reclaim cannot take those, and if
    /// they fill the pool, the next allocation that may not fail has a process killed.
    pub(super) fn most_in_flight(&self) -> u64 {
        self.pool.share(&self.context.memory, IN_FLIGHT_PERCENT).max(STOCK_PAGES)
    }

    /// Whether the reader jumped here over pages of the run from `origin`, and only looks like its sequel.
    ///
    /// The descriptor's position alone would accuse readers with several requests in flight.
    pub(super) fn jumped_within(&self, origin: u64, longest_request: u64) -> bool {
        let Some(previous) =
            self.context.previous_page.filter(|page| (origin..self.wanted.start).contains(page))
        else {
            return false;
        };
        let jump = self.wanted.start.saturating_sub(previous);
        let allowed =
            longest_request.max(length(&self.wanted)).saturating_add(self.cheap_gap()).saturating_add(1);
        self.is_auto
            && jump > allowed
            && self.cache.state(previous.saturating_add(jump / 2)) == PageState::Unused
    }

    /// What the file's type has shown of runs of this shape.
    fn by_type(&self, file: &FileState, shape: &Shape) -> LifeTable {
        let table = self.engine.learned(file.kind, shape.origin == 0).filter(|_| shape.is_forward());
        table.map(|table| table.load()).unwrap_or_default()
    }

    /// Enters a run's progress in the life tables.
    pub(super) fn learn(&self, file: &mut FileState, shape: &Shape, from: Option<u64>, to: u64) {
        let now = self.context.now;
        // No run can go on before its first read has come back.
        let settles = |last: u64| from.is_none() && now.saturating_sub(last) >= self.cost.latency() / 2;
        let step = Step {
            from,
            to,
            limit: shape.records_in(self.context.file_pages),
            settles: settles(file.last_settled),
        };
        if step.settles {
            file.last_settled = now;
        }
        if !step.is_news() || !self.is_watched() {
            return;
        }
        if !shape.is_forward() {
            return file.patterned_runs.record(step);
        }
        file.forward_runs.record(step);
        file.runs_started = file.runs_started.saturating_add(step.from.is_none().into());
        if let Some(shared) =
            self.engine.learned(file.kind, shape.origin == 0).filter(|_| file.teaches_its_type())
        {
            let settles = settles(shared.last_settled.get());
            if settles {
                shared.last_settled.set(now);
            }
            let mut table = shared.load();
            table.record(Step { settles, ..step });
            shared.store(&table);
        }
    }

    pub(super) fn outlook(&self, file: &FileState, shape: &Shape, asked: u64, unproven: bool) -> Outlook {
        let by_file = if shape.is_forward() { &file.forward_runs } else { &file.patterned_runs };
        let guess = Guess { kind: file.kind, from_start: shape.origin == 0 && shape.is_forward(), unproven };
        Outlook::of(
            asked,
            shape.records_in(self.context.file_pages),
            guess,
            &self.by_type(file, shape),
            by_file,
        )
    }
}
