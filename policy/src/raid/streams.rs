//! Readers that go on where they left off.
//!
//! A stream is filed under the sector at which its next request must start (or, backwards, end), so that
//! finding it takes one probe. Each time that the reader enters the last window, the next is asked for. Under `seqp`
//! it is twice as large; under `auto` only if the reader has had to wait, since otherwise it is large enough.
//!
//! ```text
//!   ─── read ───┤ edge ── asked of the disks ──┤ issued ── still to ask ──┤ goal
//! ```

use super::{
    blocks::Extent,
    counters::add,
    host::Host,
    math::{divide, floor_power_of_two, log2, mix, place, round_down},
};

/// Streams and lone requests that are tracked at once.
const SLOTS: usize = 1024;
/// Streams are counted as they reach 1, 2, 4 ... 32 requests.
const LENGTHS: usize = 6;
/// So many streams of each length are assumed to have gone on, so that the first few are prefetched for.
const ASSUMED_STREAMS: u64 = 4;
/// The counts of streams are halved when one exceeds this, at which their ratios are good to 6%.
const COUNTED_STREAMS: u64 = 256;

/// A stream that wants prefetching: give it to [`Engine::prefetch`](super::Engine::prefetch).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ahead(usize);

/// How far to run ahead, in sectors.
#[derive(Clone, Copy)]
pub(super) struct Reach {
    /// The largest window. With 0, streams are only tracked.
    pub(super) depth: u64,
    /// With a strip size, streams are treated `auto`'s way: either direction, aligned, and only where most
    /// streams of that length went on.
    pub(super) adaptive_strip: Option<u64>,
}

/// Where the first block of a read is.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Presence {
    Cached,
    InFlight,
    Absent,
}

/// A read that continues a stream.
#[derive(Clone, Copy)]
pub(super) struct Continued {
    /// The stream had been read ahead as far as this.
    pub(super) was_prefetched: bool,
    pub(super) ahead: Option<Ahead>,
}

/// Positions grow in the direction of travel: those of a backward stream are mirrored.
#[derive(Clone, Copy, Default)]
struct Stream {
    edge: u64,
    issued: u64,
    goal: u64,
    window: u64,
    requests: u64,
    backward: bool,
    /// The reader has missed or waited since the last window was asked for.
    has_waited: bool,
    /// It keeps its slot against one lone request.
    protected: bool,
}

/// Mirrors `extent` for a backward stream. Mirroring twice gives it back.
fn oriented(extent: Extent, backward: bool) -> Extent {
    if backward { Extent { start: !extent.end, end: !extent.start } } else { extent }
}

pub(super) struct Streams<H: Host> {
    slots: H::Array<Stream>,
    reached: [u64; LENGTHS],
}

impl<H: Host> Streams<H> {
    pub(super) fn new() -> Option<Self> {
        Some(Self { slots: H::array(SLOTS, Stream::default)?, reached: [0; LENGTHS] })
    }

    /// Notes a read. Gives `None` unless it continues a stream.
    pub(super) fn follow(&mut self, request: Extent, presence: Presence, reach: Reach) -> Option<Continued> {
        let directions: &[bool] = if reach.adaptive_strip.is_some() { &[false, true] } else { &[false] };
        let Some(mut stream) = directions.iter().find_map(|&backward| self.take(request, backward)) else {
            for &backward in directions {
                let edge = oriented(request, backward).end;
                self.file(Stream {
                    edge,
                    window: request.sectors(),
                    requests: 1,
                    backward,
                    ..Stream::default()
                });
            }
            return None;
        };

        let was_prefetched = stream.issued > stream.edge;
        stream.edge = oriented(request, stream.backward).end;
        stream.issued = stream.issued.max(stream.edge);
        stream.goal = stream.goal.max(stream.edge);
        stream.protected = true;
        add(&mut stream.requests, 1);
        stream.has_waited |= presence != Presence::Cached;
        let is_adaptive = reach.adaptive_strip.is_some();
        let is_promising = (self.is_promising(stream.requests) || !is_adaptive) && reach.depth > 0;
        if is_adaptive && was_prefetched && presence == Presence::Absent {
            // What was prefetched was evicted before it was read.
            stream.window = (stream.window / 2).max(request.sectors());
        } else if is_promising && stream.goal.saturating_sub(stream.edge) < stream.window {
            stream.extend(reach);
        }
        Some(Continued { was_prefetched, ahead: self.file(stream).filter(|_| is_promising) })
    }

    /// The next part, within one strip, that the stream wants. It stays so until [`Self::advance`].
    pub(super) fn wanted(&self, ahead: Ahead, strip: u64) -> Option<Extent> {
        let stream = self.slots.get(ahead.0)?;
        let part = Extent {
            start: stream.issued,
            end: stream.boundary_after(stream.issued, strip).min(stream.goal),
        };
        (part.sectors() > 0).then_some(oriented(part, stream.backward))
    }

    pub(super) fn advance(&mut self, ahead: Ahead, part: Extent) {
        if let Some(stream) = self.slots.get_mut(ahead.0) {
            add(&mut stream.issued, part.sectors());
        }
    }

    fn take(&mut self, request: Extent, backward: bool) -> Option<Stream> {
        let edge = oriented(request, backward).start;
        let slot = self.slots.get_mut(place(mix(0, edge), SLOTS))?;
        (slot.requests > 0 && slot.edge == edge && slot.backward == backward).then(|| core::mem::take(slot))
    }

    fn file(&mut self, stream: Stream) -> Option<Ahead> {
        let index = place(mix(0, stream.edge), SLOTS);
        let slot = self.slots.get_mut(index)?;
        if core::mem::take(&mut slot.protected) && !stream.protected {
            return None;
        }
        *slot = stream;
        Some(Ahead(index))
    }

    /// Counts a stream that has reached `requests`, and says whether half of such streams went twice as far.
    fn is_promising(&mut self, requests: u64) -> bool {
        let length = log2(requests) as usize;
        if let Some(count) = self.reached.get_mut(length).filter(|_| requests.is_power_of_two()) {
            add(count, 1);
            if *count > COUNTED_STREAMS {
                self.reached = self.reached.map(|count| count / 2);
            }
        }
        match self.reached.get(length..) {
            Some(&[this_far, further, ..]) => {
                further.saturating_add(ASSUMED_STREAMS).saturating_mul(2) >= this_far
            }
            _ => true,
        }
    }
}

impl Stream {
    /// Moves the goal on by one window.
    fn extend(&mut self, reach: Reach) {
        let grows = core::mem::take(&mut self.has_waited) || reach.adaptive_strip.is_none();
        self.window = self.window.saturating_mul(if grows { 2 } else { 1 }).min(reach.depth);
        self.goal = self.goal.saturating_add(self.window);
        if let Some(strip) = reach.adaptive_strip {
            // Aligned windows take the fewest requests.
            self.goal =
                self.boundary_after(self.goal.saturating_sub(1), floor_power_of_two(self.window).min(strip));
        }
    }

    /// The first multiple of `unit` sectors beyond `position`. `unit` is not 0.
    fn boundary_after(&self, position: u64, unit: u64) -> u64 {
        if self.backward {
            !round_down((!position).saturating_sub(1), unit)
        } else {
            divide(position, unit).saturating_add(1).saturating_mul(unit)
        }
    }
}
