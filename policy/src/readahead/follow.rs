//! A stream's event: note its progress, read the next window if one is due, and move its mark on.

use super::super::counters::Counter;
use super::super::file_type::Kind;
use super::super::settings::Key;
use super::around::STOCK_PAGES;
use super::auto::{Sizing, Window};
use super::decision::Decision;
use super::file::FileState;
use super::host::{CacheView, Event, Host, PageState};
use super::math::{length, narrow};
use super::plan::{Plan, hull};
use super::rate;
use super::stream::Stream;

/// Under pressure a stream keeps at least this much room, which is stock Linux's window.
const LEAST_ROOM: u64 = 32;

/// How much is known of the stream that an event is taken to belong to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Standing {
    /// This is its first request, which may well be its last.
    Unproven,
    /// This is its first request, in a document whose last chunk had so many pages. Only under `rate`.
    Chunk(u64),
    /// It has only now been recognised.
    Found,
    /// The life tables already count it.
    Known,
}

#[derive(Default)]
pub(super) struct Outcome {
    pub(super) plan: Plan,
    /// The stream to file, unless it has ended.
    pub(super) stream: Option<Stream>,
}

impl<H: Host, C: CacheView> Decision<'_, H, C> {
    pub(super) fn follow(&self, file: &mut FileState, mut stream: Stream, standing: Standing) -> Outcome {
        let (asked_before, is_new) = (stream.asked, stream.request == 0);
        let passed = self.note_progress(&mut stream);
        let shape = stream.shape;
        let limit = shape.records_in(self.context.file_pages);
        self.learn(file, &shape, (standing == Standing::Known).then_some(asked_before), stream.asked);

        let mut plan = Plan::default();
        let (first, lead) = (stream.frontier, u64::from(stream.lead).max(1));
        let is_due = first < limit && first.saturating_sub(stream.asked.max(passed)) < lead;
        let window = if is_due { self.window(file, &mut stream, standing, limit) } else { None };
        if let Some(window) = window.filter(|window| window.end > first) {
            self.open(&mut stream, window, limit);
            if shape.sparse {
                plan.records = Some((shape, first..stream.frontier));
            } else {
                plan.pages = shape.ranges(first..stream.frontier).next().unwrap_or_default();
            }
        }
        if shape.is_forward() {
            if standing == Standing::Known {
                file.history.extend(shape.origin, stream.asked, stream.frontier);
            }
            plan.drop = self.drop_behind(file, &stream);
        } else if !matches!(self.event, Event::Mark { .. }) {
            let end = self
                .wanted
                .end
                .min(self.wanted.start.saturating_add(self.ceiling().min(self.most_in_flight())));
            plan.pages = hull(plan.pages, self.wanted.start..end);
        }

        // A lone request that was read as it stood is the history's to remember.
        if standing == Standing::Unproven && stream.frontier == stream.asked {
            return Outcome { plan, stream: None };
        }
        if is_new {
            self.engine.count(shape.counter(), 1);
        }
        // A request that goes past the frontier has to bring us back on its way.
        let earliest = if stream.asked < stream.frontier { stream.asked.max(passed) } else { passed };
        let goes_on = stream.frontier < limit || self.is_watched();
        let Some(marks) = goes_on.then(|| stream.place_marks(earliest, limit, self.is_fault())).flatten()
        else {
            self.pool.uncount_stream(stream.counted_in);
            return Outcome { plan, stream: None };
        };
        Outcome { plan: Plan { marks, ..plan }, stream: Some(stream) }
    }

    /// Moves the stream to the event. Returns the first record beyond the folio that the reader is on.
    fn note_progress(&self, stream: &mut Stream) -> u64 {
        let page = self.wanted.start;
        let state = self.cache.state(page);
        let (record, folio) = match self.event {
            Event::Mark { folio, .. } => {
                let reached = if stream.shape.is_forward() { page } else { stream.waypoint };
                (stream.shape.record_at(reached), folio.clone())
            }
            _ => {
                let record = stream.shape.record_of_read(page).unwrap_or(stream.here);
                stream.shape.refine(record, page);
                (record, page..page.saturating_add(1))
            }
        };
        let record = record.max(stream.here);
        let pages = record.saturating_sub(stream.here).saturating_mul(stream.shape.footprint());
        if pages > 0 {
            stream.rate.add(pages, self.context.now.saturating_sub(stream.last_used));
        }
        stream.last_used = self.context.now;
        stream.here = record;

        // A fault's mark comes with a request that nobody made.
        let request = if stream.mapped { 1 } else { length(&self.wanted) };
        stream.request = stream.request.max(narrow(request));
        let records = if stream.shape.is_forward() { request } else { 1 };
        stream.asked = stream.asked.max(record.saturating_add(records));
        if matches!(self.event, Event::Mark { .. }) {
            stream.starved |= state == PageState::Loading;
        } else {
            self.note_miss(stream, state);
        }
        stream.shape.record_beyond(&folio).max(record.saturating_add(1))
    }

    fn note_miss(&self, stream: &mut Stream, state: PageState) {
        let thrashed = stream.here < stream.frontier && state == PageState::Evicted;
        if thrashed {
            if !stream.lost {
                let records = stream.frontier.saturating_sub(stream.here).min(stream.window.into());
                self.engine.note_wasted(Some(self.device), records.saturating_mul(stream.shape.footprint()));
            }
            self.pool.note_thrashing();
        }
        stream.starved = !thrashed;
        stream.lost = false;
        stream.frontier = stream.here;
    }

    fn open(&self, stream: &mut Stream, window: Window, limit: u64) {
        let end = window.end.min(limit);
        let records = narrow(end.saturating_sub(stream.frontier));
        if window.squeezed && records < stream.window {
            self.engine.count(Counter::CutBacks, 1);
        }
        (stream.frontier, stream.window, stream.lead, stream.starved) =
            (end, records, narrow(window.lead), false);
    }

    fn window(
        &self,
        file: &FileState,
        stream: &mut Stream,
        standing: Standing,
        limit: u64,
    ) -> Option<Window> {
        if self.is_auto {
            self.auto_window(file, stream, standing, limit)
        } else {
            Some(self.rate_window(file, stream, standing))
        }
    }

    fn auto_window(
        &self,
        file: &FileState,
        stream: &mut Stream,
        standing: Standing,
        limit: u64,
    ) -> Option<Window> {
        let unproven = standing == Standing::Unproven;
        let outlook = self.outlook(file, &stream.shape, stream.asked, unproven);
        if outlook.horizon > stream.frontier.max(stream.asked) {
            self.count_in_pool(stream);
            if u64::from(stream.window) >= self.cost.miss {
                self.device.last_streamed.set(self.context.now);
            }
        }
        let sizing = Sizing {
            shape: stream.shape,
            outlook,
            cost: self.cost,
            asked: stream.asked,
            frontier: stream.frontier,
            request: if stream.shape.is_forward() { stream.request.into() } else { 1 },
            unproven,
            max_window: self.max_window(Key::MaxWindowKb),
            room: self.room(stream),
            strip: self.context.disk.strip.into(),
        };
        let window = sizing.window();
        let can_wait = stream.asked < stream.frontier && window.end < limit;
        (!(can_wait && sizing.is_premature(&window))).then_some(window)
    }

    /// A chunk is read once and is over. Only a stream that is back for more competes for memory, or one that
    /// sets out from the start of a file and must be seen by those that set out with it.
    fn count_in_pool(&self, stream: &mut Stream) {
        if stream.window > 0 || stream.shape.origin == 0 {
            self.pool.keep_time(&self.context.memory, self.context.now);
            self.pool.count_stream(&mut stream.counted_in);
            self.pool.note_streamed(u64::from(stream.window).saturating_mul(stream.shape.footprint()));
        }
    }

    /// The pages that may be ahead of the reader: its share of memory, and what it will read in time.
    fn room(&self, stream: &mut Stream) -> u64 {
        let ideal = match self.lifetime() {
            // Lifetimes are means, and the unlucky pages count.
            Some(lifetime) => stream.rate.steady_window(lifetime.saturating_sub(lifetime / 4)),
            None => stream.rate.ideal_window(self.default_lifetime()),
        };
        stream.ideal = narrow(ideal.unwrap_or(0));
        // A reader that waits for us is slow because its window is small, not the other way round.
        let last = u64::from(stream.window).saturating_mul(stream.shape.footprint());
        let least = if stream.starved { last.max(self.cost.miss).saturating_mul(8) } else { 0 };
        ideal.unwrap_or(u64::MAX).max(least).min(self.share()).max(LEAST_ROOM).min(self.most_in_flight())
    }

    fn rate_window(&self, file: &FileState, stream: &mut Stream, standing: Standing) -> Window {
        let settings = &self.context.tuning;
        let ideal = stream.rate.ideal_window(self.lifetime().unwrap_or(self.default_lifetime()));
        stream.ideal = narrow(ideal.unwrap_or(0));
        // The paper shares out no memory, so only streams that are past what stock Linux keeps in flight are made to.
        if u64::from(stream.window) > 2 * STOCK_PAGES {
            self.count_in_pool(stream);
        }
        // The next window is read while the last may still be under way.
        let (last, most) =
            (u64::from(stream.window), self.max_window(Key::RateMaxKb).min(self.most_in_flight() / 2));
        let needed = stream.asked.saturating_sub(stream.frontier).min(most);
        let pages = match standing {
            Standing::Unproven => needed,
            Standing::Chunk(pages) => pages,
            _ if last == 0 => rate::first_window(settings, file.kind, needed),
            _ => rate::next_window(settings, last, ideal),
        };
        let pages = pages.min(most).max(needed);
        // Whether the reader goes on after its chunk is not worth guessing.
        let lead = if matches!(standing, Standing::Chunk(_)) { 0 } else { pages };
        Window {
            end: stream.frontier.saturating_add(pages),
            lead,
            squeezed: ideal.is_some_and(|ideal| ideal < last),
        }
    }

    fn drop_behind(&self, file: &mut FileState, stream: &Stream) -> core::ops::Range<u64> {
        if !self.is_auto || file.kind != Kind::Media || !self.context.tuning.is_on(Key::DropBehind) {
            return 0..0;
        }
        // Before reclaim starts, since reclaim would not take these pages first.
        let memory = &self.context.memory;
        let nearly_full = memory.free < (memory.limit / 8).max(u64::from(stream.window).saturating_mul(2));
        file.drop_behind(stream, nearly_full || self.lifetime().is_some())
    }
}
