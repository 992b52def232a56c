//! Advancing a stream on an event, for either policy.

use super::super::math::narrow;
use super::call::{Call, Outcome};
use super::host::{CacheView, Event, Host, PageState};
use super::plan::Plan;
use super::stream::{Step, Stream};

impl<H: Host, C: CacheView> Call<'_, H, C> {
    /// Advances the stream to this event.
    pub(super) fn advance(&self, stream: &mut Stream) -> Step {
        let (page, now) = (self.wanted.start, self.context.now);
        let (state, start) = (self.cache.state(page), stream.start_of_request(self.event));
        let (record, folio) = match self.event {
            Event::Mark { folio, .. } => {
                let reached = if stream.shape.is_forward() { page } else { stream.waypoint };
                (stream.shape.record_at(reached), folio.clone())
            }
            _ => (stream.shape.record_of_read(start).unwrap_or(stream.here), page..page.saturating_add(1)),
        };
        if !(self.is_mark() && self.is_mapped()) && stream.shape.record_of_read(start) == Some(record) {
            stream.shape.refine(record, start);
            stream.located = narrow(record);
        }
        let record = record.max(stream.here);
        let step = Step {
            records: record.saturating_sub(stream.here),
            nanos: now.saturating_sub(stream.last_used),
            beyond_folio: stream.shape.record_beyond(&folio).max(record.saturating_add(1)),
            waited: !self.is_mark() || state == PageState::Loading,
            is_confirmed: self.is_mark() || (record == stream.frontier && !stream.has_mark),
        };
        if step.records > 0 {
            stream.rate.add(step.records.saturating_mul(stream.shape.footprint()), step.nanos);
        }
        (stream.last_used, stream.here) = (now, record);
        stream.request = stream.request.max(narrow(self.request()));
        let records = if stream.shape.is_forward() { self.request() } else { 1 };
        stream.asked = stream.asked.max(record.saturating_add(records));
        stream.starved |= step.waited;
        if !self.is_mark() {
            self.note_miss(stream, state);
        }
        step
    }

    fn note_miss(&self, stream: &mut Stream, state: PageState) {
        if stream.here < stream.frontier && state == PageState::Evicted {
            if !stream.lost {
                let records = stream.frontier.saturating_sub(stream.here).min(stream.window.into());
                self.state.note_wasted(Some(self.device), records.saturating_mul(stream.shape.footprint()));
            }
            self.pool.note_thrashing();
            stream.starved = false;
        }
        (stream.lost, stream.frontier) = (false, stream.here);
    }

    /// Counts the stream as active in its pool, and adds `pages` to what the pool's streams have read.
    pub(super) fn count_in_pool(&self, stream: &mut Stream, pages: u64) {
        self.pool.keep_time(&self.context.memory, self.context.now);
        self.pool.count_stream(&mut stream.counted_in);
        self.pool.note_streamed(pages);
    }

    /// Adds the stream's next mark to the plan, or ends the stream if it needs none.
    pub(super) fn go_on(&self, plan: Plan, mut stream: Stream, step: &Step) -> Outcome {
        let marks = stream.place_marks(step, stream.shape.records_in(self.context.file_pages));
        self.keep_unless(marks.is_none(), Plan { marks: marks.unwrap_or_default(), ..plan }, stream)
    }

    pub(super) fn keep_unless(&self, has_ended: bool, plan: Plan, stream: Stream) -> Outcome {
        if has_ended {
            self.pool.uncount_stream(stream.counted_in);
        }
        Outcome { plan, stream: (!has_ended).then_some(stream) }
    }
}
