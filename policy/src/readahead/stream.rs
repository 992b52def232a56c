//! The state of a stream, and the table in which the next event looks it up.
//!
//! ```text
//! records   ... here ... asked ... waypoint ......... frontier
//!                └ this request ┘     └ marked page      └ first not read
//! ```
//!
//! A stream belongs to a file rather than a descriptor, so several streams may share a descriptor and a
//! stream survives close and reopen. It is hashed by the file region of its waypoint, so lookup is O(1).

use core::ops::Range;

use super::super::file_type::Kind;
use super::super::math::{divide, length, mix};
use super::growth::Turn;
use super::host::{Context, Event, FileId, Host};
use super::read_rate::ReadRate;
use super::shape::Shape;
use super::survival::end_of_band;
use super::table::{Aged, Busy, Sets, lru_way};

/// The pages in a hash region (8 MiB). A waypoint is at most this far ahead of the reader, so a lookup checks
/// only the event's region and the two adjacent ones.
const REGION: u64 = 2048;
/// The default fault-around size, in pages. A mark on a page that is already mapped never triggers.
const FAULT_AROUND: u64 = 16;

#[derive(Clone, Copy, Debug)]
pub(super) struct Stream {
    pub(super) file: FileId,
    pub(super) shape: Shape,
    /// The record that the reader is at.
    pub(super) here: u64,
    /// The first record that the reader has not asked for yet.
    pub(super) asked: u64,
    /// The end of readahead: the first record not yet submitted.
    pub(super) frontier: u64,
    /// The page at which the next event is expected, usually the next mark.
    pub(super) waypoint: u64,
    pub(super) last_used: u64,
    pub(super) rate: ReadRate,
    /// The last record whose exact start was observed. A fault on a marked page does not reveal the start.
    pub(super) located: u32,
    /// The records in the last window; 0 before the first.
    pub(super) window: u32,
    /// The next window is due when the reader is within this many records of the frontier, like `async_size`.
    pub(super) lead: u32,
    /// The readahead, in records; 0 while stock Linux reads for the stream.
    pub(super) ahead: u32,
    /// The records ahead of the reader that are charged to the account.
    pub(super) paid: u32,
    /// The baseline: ns per record under stock Linux. Unused for a pipelined stream.
    pub(super) stock_pace: u32,
    /// The recent minimum of ns per record.
    pub(super) fastest_pace: u32,
    pub(super) turn: Turn,
    pub(super) gaps: Gaps,
    /// The policy's bound on the last window, in pages; 0 for none.
    pub(super) ideal: u32,
    /// The pages of the longest request so far.
    pub(super) request: u32,
    /// The round in which the pool last counted this stream.
    pub(super) counted_in: u32,
    pub(super) disk: u32,
    pub(super) kind: Kind,
    /// Its number among the forward streams of a media file.
    pub(super) serial: u8,
    /// Stock Linux would read ahead for this stream too.
    pub(super) is_pipelined: bool,
    /// The reader has skipped pages, so it may skip a mark.
    pub(super) skips: bool,
    /// The waypoint is marked, so a reader that misses further on has skipped it.
    pub(super) has_mark: bool,
    /// The last window was charged as a separate request.
    pub(super) has_paid_request: bool,
    /// The stream is read through a mapping.
    pub(super) mapped: bool,
    /// The reader has blocked since the last window.
    pub(super) starved: bool,
    /// The marked page was evicted, and the waste has been counted.
    pub(super) lost: bool,
}

/// The state of the trial of reading a strided stream's long gaps too.
#[derive(Clone, Copy, Debug)]
pub(super) enum Gaps {
    Untried,
    OnTrial,
    Read,
    Skipped,
}

/// A stream's progress from one event to the next.
pub(super) struct Step {
    pub(super) records: u64,
    pub(super) nanos: u64,
    /// The first record beyond the folio that the reader is on.
    pub(super) beyond_folio: u64,
    /// The reader has to wait for the device.
    pub(super) waited: bool,
    /// The reader arrived at the waypoint, so it is assumed to have used the records before it.
    pub(super) is_confirmed: bool,
}

impl Aged for Stream {
    fn last_used(&self) -> u64 {
        self.last_used
    }
}

impl Stream {
    /// A stream whose reader is at `record`, with nothing read ahead.
    pub(super) fn new(context: &Context, shape: Shape, record: u64) -> Self {
        Self {
            file: context.file,
            shape,
            here: record,
            asked: record,
            frontier: record,
            waypoint: 0,
            last_used: context.now,
            rate: ReadRate::default(),
            located: 0,
            window: 0,
            lead: 0,
            ahead: 0,
            paid: 0,
            stock_pace: 0,
            fastest_pace: 0,
            turn: Turn::default(),
            gaps: Gaps::Untried,
            ideal: 0,
            request: 0,
            counted_in: 0,
            disk: context.disk.number,
            kind: Kind::Other,
            serial: 0,
            is_pipelined: false,
            skips: false,
            has_mark: false,
            has_paid_request: false,
            mapped: false,
            starved: false,
            lost: false,
        }
    }

    /// Leaves a forward stream to stock Linux, whose next mark comes within two of its windows.
    pub(super) fn watch(&mut self, window: u64) {
        self.frontier = self.asked.saturating_add(window.saturating_mul(2));
        self.waypoint = self.shape.start_of(self.here.saturating_add(window));
        (self.ahead, self.window, self.paid, self.has_mark, self.starved) = (0, 0, 0, true, false);
    }

    /// Whether the reader is near enough to the frontier for the next window.
    pub(super) fn is_due(&self, step: &Step, limit: u64) -> bool {
        let left = self.frontier.saturating_sub(self.asked.max(step.beyond_folio));
        self.frontier < limit && left < u64::from(self.lead).max(1)
    }

    fn expects(&self, event: &Event) -> bool {
        if let Event::Mark { folio, .. } = event {
            let targets = if self.is_pipelined && self.ahead == 0 {
                self.shape.start_of(self.here.saturating_add(1))..self.shape.start_of(self.frontier)
            } else {
                self.shape.targets(self.waypoint)
            };
            return self.has_mark && folio.start < targets.end && targets.start < folio.end;
        }
        let wanted = event.wanted();
        if !self.is_pipelined && self.request == 0 {
            return wanted.start.abs_diff(self.waypoint) <= (self.shape.stride() / 2).min(1);
        }
        // Threads that share a stream arrive a little out of order.
        let slack = if self.shape.is_forward() { length(&wanted).saturating_mul(2).min(REGION) } else { 2 };
        let records = self.here..=self.frontier.saturating_add(slack);
        self.shape
            .record_of_read(self.start_of_request(event))
            .is_some_and(|record| records.contains(&record))
    }

    /// The first page of the request that an event is part of. If a record's first pages were prefetched, the
    /// kernel reports only the rest.
    pub(super) fn start_of_request(&self, event: &Event) -> u64 {
        let wanted = event.wanted();
        let whole = if self.shape.sparse { u64::from(self.request).min(self.shape.most_pages()) } else { 0 };
        // An unaligned request may cover one page less than the last, so a miss that is one short is complete.
        let slack = u64::from(!matches!(event, Event::Mark { .. }));
        if whole > length(&wanted).saturating_add(slack) {
            wanted.end.saturating_sub(whole)
        } else {
            wanted.start
        }
    }

    /// Chooses the waypoint and returns the pages to mark. `None` if nothing is left to read or to refund.
    pub(super) fn place_marks(&mut self, step: &Step, limit: u64) -> Option<Range<u64>> {
        // A request that extends past the frontier needs a mark inside it, so that we are called again.
        let earliest = step.beyond_folio.max(if self.asked < self.frontier { self.asked } else { 0 });
        let unread = self.frontier < limit;
        let if_ahead = |record: u64| (record > self.here).then_some(record);
        let next = [
            Some(end_of_band(self.asked)).filter(|record| *record < limit && self.shape.is_forward()),
            if_ahead(self.frontier.saturating_sub(self.lead.into())).filter(|_| unread),
            // The first page of the last window shows whether the reader has to wait for it.
            if_ahead(self.frontier.saturating_sub(self.window.into())).filter(|_| unread),
            if_ahead(limit.saturating_sub(1)).filter(|_| self.paid > 0),
        ];
        let next = next.into_iter().flatten().min().or(unread.then_some(self.frontier))?;
        let in_reach = self.here.saturating_add(divide(REGION, self.shape.stride()));
        let unmapped = if self.mapped { FAULT_AROUND.div_ceil(self.shape.stride().max(1)) } else { 0 };
        let next = next.min(in_reach).max(earliest).max(self.here.saturating_add(unmapped));

        self.waypoint = self.shape.start_of(next.min(self.frontier));
        self.has_mark = next < self.frontier;
        let marks = if self.has_mark { self.shape.targets(self.waypoint) } else { 0..0 };
        (unread || self.has_mark).then_some(marks)
    }
}

pub(super) struct Streams<H: Host>(pub(super) Sets<H, Stream, 8>);

fn region_hash(file: &FileId, page: u64) -> u64 {
    mix(file.hash(), page / REGION)
}

impl<H: Host> Streams<H> {
    /// Removes the stream that `event` belongs to.
    pub(super) fn take(&self, file: &FileId, event: &Event) -> Result<Option<Stream>, Busy> {
        let page = event.wanted().start;
        let nearby = [Some(page), page.checked_add(REGION), page.checked_sub(REGION)];
        for page in nearby.into_iter().flatten() {
            let found = self
                .0
                .take(region_hash(file, page), |stream| stream.file == *file && stream.expects(event))?;
            if found.is_some() {
                return Ok(found);
            }
        }
        Ok(None)
    }

    /// Inserts a stream. Returns whether another was evicted.
    pub(super) fn put(&self, stream: &Stream) -> Result<bool, Busy> {
        let hash = region_hash(&stream.file, stream.waypoint);
        self.0.with_set(hash, |set| lru_way(set).is_some_and(|way| way.replace(*stream).is_some()))
    }

    /// Records that a marked folio was evicted. Returns its stream's disk and the pages read ahead from
    /// there.
    pub(super) fn lose(&self, file: &FileId, folio: &Range<u64>) -> Option<(u32, u64)> {
        let lost = self.0.with_set(region_hash(file, folio.start), |set| {
            let waiting = |stream: &&mut Stream| {
                stream.file == *file && folio.contains(&stream.waypoint) && !stream.lost
            };
            let stream = set.iter_mut().flatten().find(waiting)?;
            stream.lost = true;
            let records = stream.frontier.saturating_sub(stream.shape.record_at(stream.waypoint));
            Some((stream.disk, records.saturating_mul(stream.shape.footprint())))
        });
        lost.ok().flatten()
    }
}
