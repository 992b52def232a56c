//! An event that belongs to no stream: is it the sequel to a run, the third step of a pattern, or random?

use core::ops::Range;

use super::super::counters::Counter;
use super::super::file_type::Kind;
use super::super::settings::Key;
use super::around::{Miss, STOCK_PAGES};
use super::decision::Decision;
use super::file::FileState;
use super::follow::{Outcome, Standing};
use super::host::{CacheView, Event, Host, PageState};
use super::math::{MILLISECOND, SECOND, length, narrow, round_down};
use super::plan::{Plan, hull};
use super::rate;
use super::shape::Shape;
use super::stream::Stream;

/// How far the page cache is searched for a run that the tables have lost.
const TRAIL: u64 = 1024;
/// Stock Linux reads a file this small whole, as it does a small library on the fault that follows its header.
const TINY_FILE: u64 = 4;

impl<H: Host, C: CacheView> Decision<'_, H, C> {
    /// Nothing means that stock Linux should decide.
    pub(super) fn begin(&self, file: &mut FileState) -> Option<Outcome> {
        let page = self.wanted.start;
        if matches!(self.event, Event::Mark { .. }) {
            return Some(self.adopt_mark(file).unwrap_or_default());
        }
        let sequel = file.history.continued_at(page, self.cheap_gap());
        if let Some(run) = sequel.filter(|run| !self.jumped_within(run.start, run.asked.into())) {
            let mut stream = self.stream(Shape::forward(run.start), page.saturating_sub(run.start));
            stream.asked = run.asked.into();
            return Some(self.follow(file, stream, Standing::Known));
        }
        if let Some((trail, standing)) = self.trail() {
            let stream = self.stream(Shape::forward(page.saturating_sub(trail)), trail);
            let outcome = self.follow(file, stream, standing);
            let run = stream.shape.origin..self.wanted.end;
            file.history.begin(&run, &hull(run.clone(), outcome.plan.pages.clone()), 0);
            return Some(outcome);
        }
        let pattern = self.follows_patterns().then(|| file.history.pattern(&self.wanted, self.cheap_gap()));
        // Records too large for a window are served well enough as forward runs.
        if let Some((shape, record)) =
            pattern.flatten().filter(|(shape, _)| shape.footprint() <= self.ceiling())
        {
            return Some(self.follow(file, self.stream(shape, record), Standing::Found));
        }
        let outcome = if self.is_auto { self.new_run(file) } else { self.new_run_by_rate(file)? };
        if self.is_auto || !rate::is_trip(file.kind, page, self.context.file_pages) {
            file.history.begin(&self.wanted, &outcome.plan.pages, self.cheap_gap());
        }
        Some(outcome)
    }

    fn stream(&self, shape: Shape, record: u64) -> Stream {
        let mut stream = Stream::new(self.context, shape, record);
        stream.mapped = self.is_fault();
        stream
    }

    fn follows_last_read(&self, within: u64) -> bool {
        let distance =
            self.context.previous_page.and_then(|previous| self.wanted.start.checked_sub(previous));
        distance.is_some_and(|distance| distance <= within)
    }

    /// The length of the run that a miss continues, going by the descriptor and the page cache alone.
    fn trail(&self) -> Option<(u64, Standing)> {
        let (page, request) = (self.wanted.start, length(&self.wanted));
        // Read-around leaves trails of its own.
        if self.is_fault() || !self.cache.is_cached(page.checked_sub(1)?) {
            return None;
        }
        let cached = self.cache.cached_below(page, TRAIL);
        if self.follows_last_read(request.min(cached)) {
            // Its start was counted when it missed, even if the file's history has since given way.
            return Some((cached, Standing::Known));
        }
        // The more of the file is cached, the longer the trails that chance leaves.
        let requests = if self.context.cached_pages < self.context.file_pages / 16 { 1 } else { 4 };
        let convincing = cached >= request.saturating_mul(requests).min(TRAIL);
        (convincing && self.cache.state(page.saturating_sub(1)) == PageState::Used)
            .then(|| (cached.min(request.saturating_mul(4)), Standing::Found))
    }

    /// Takes over from stock Linux, or from a stream that was pushed out of the table.
    fn adopt_mark(&self, file: &mut FileState) -> Option<Outcome> {
        let page = self.wanted.start;
        let trail = self.cache.cached_below(page, TRAIL);
        // Abandoned streams leave marks that random readers stumble on. `rate` trusts them, as stock does.
        if self.is_auto && !self.follows_last_read(trail.min(length(&self.wanted).saturating_mul(64))) {
            return None;
        }
        let ahead = self.cache.cached_from(page, self.ceiling().saturating_mul(2));
        let mut stream = self.stream(Shape::forward(page.saturating_sub(trail)), trail);
        stream.frontier = trail.saturating_add(ahead);
        (stream.window, stream.lead) = (narrow(ahead), narrow(ahead));
        Some(self.follow(file, stream, Standing::Found))
    }

    fn new_run(&self, file: &mut FileState) -> Outcome {
        let (shape, file_pages) = (Shape::forward(self.wanted.start), self.context.file_pages);
        let unwatched = shape.origin == 0 && !self.is_watched();
        let always_whole = if file.kind == Kind::Executable { STOCK_PAGES } else { TINY_FILE };
        let is_read_whole = (shape.origin == 0 && file_pages <= always_whole)
            || (unwatched && self.outlook(file, &shape, length(&self.wanted), true).horizon >= file_pages);
        if is_read_whole && file_pages <= self.max_window(Key::MaxWindowKb) {
            return Outcome { plan: Plan::read(0..file_pages), stream: None };
        }
        let mut outcome = self.follow(file, self.stream(shape, 0), Standing::Unproven);
        let around = self.around(file);
        if length(&around) > 1 {
            self.engine.count(Counter::ReadArounds, 1);
            outcome.plan.pages = hull(outcome.plan.pages, around);
            if let Some(stream) = &mut outcome.stream {
                stream.frontier = outcome.plan.pages.end.saturating_sub(shape.origin);
            }
        }
        outcome
    }

    /// The pages to read around a random access.
    fn around(&self, file: &mut FileState) -> Range<u64> {
        let (page, now, settings) = (self.wanted.start, self.context.now, &self.context.tuning);
        // A lost bet would be paid for by the streams that share the device, too.
        let last_streamed = self.device.last_streamed.get();
        let is_shared = last_streamed != 0 && now.saturating_sub(last_streamed) < SECOND;
        let block = file.scatter.block(&Miss {
            context: self.context,
            kind: file.kind,
            cost: self.cost,
            mapped: self.is_fault(),
            nearest: file.history.nearest(page),
            evicted: self.cache.state(page) == PageState::Evicted,
            pressed: self.lifetime().is_some(),
            may_warm_up: settings.is_on(Key::WarmUp),
            bet: if is_shared {
                0
            } else {
                u64::from(settings.get(Key::WarmUpBetMs)).saturating_mul(MILLISECOND)
            },
            most: self.max_window(Key::MaxWindowKb).min(self.share()).min(self.most_in_flight()),
        });
        let first = round_down(page, block.pages);
        let last = first.saturating_add(block.pages).min(self.context.file_pages);
        if block.is_bought {
            return first..last;
        }
        // Beyond a cached page it would take another request, which costs as much as another miss.
        let start =
            (first..page).rev().take_while(|page| !self.cache.is_cached(*page)).last().unwrap_or(page);
        start..self.cache.first_cached(page.saturating_add(1)..last).unwrap_or(last)
    }

    fn new_run_by_rate(&self, file: &mut FileState) -> Option<Outcome> {
        let page = self.wanted.start;
        let stream = self.stream(Shape::forward(page), 0);
        let last_run = file.history.newest().copied();
        let is_trip = last_run.is_some() && rate::is_trip(file.kind, page, self.context.file_pages);
        let chunk = last_run.filter(|_| file.kind == Kind::Document && !is_trip).map(|run| run.pages());
        let standing = match chunk {
            Some(chunk) => Standing::Chunk(chunk),
            None if !is_trip && (page == 0 || file.kind == Kind::Media) => Standing::Found,
            // The paper says nothing of read-around.
            None if self.is_fault() => return None,
            None => Standing::Unproven,
        };
        Some(self.follow(file, stream, standing))
    }
}
