//! Detects sequential streams.
//!
//! A stream is hashed by the sector at which its next request must start (or, backwards, end), so a lookup takes one
//! probe. When the reader enters the latest window, the next one is requested. Under `seqp` the window then doubles.
//! Under `auto` it doubles only if the reader has had to wait, since otherwise it is large enough.
//!
//! ```text
//!   ─── read ───┤ edge ── submitted ──┤ issued ── to be submitted ──┤ goal
//! ```

use super::{
    blocks::Extent,
    counters::add,
    host::Host,
    math::{divide, floor_power_of_two, log2, mix, place, round_down},
};

/// The size of the direct-mapped table. Each random read takes up to two slots, so it is far above the number of streams.
const SLOTS: usize = 1024;
/// Streams are counted as they reach 1, 2, 4 ... 32 requests.
const LENGTH_BUCKETS: usize = 6;
/// A prior: this many streams of each length are assumed to have continued, so that the first few get prefetching.
const PRIOR_STREAMS: u64 = 4;
/// The counts of streams are halved when one exceeds this, at which their ratios are good to 6%.
const MAX_STREAM_COUNT: u64 = 256;

/// A stream that wants prefetching: give it to [`Engine::prefetch`](super::Engine::prefetch).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ahead(usize);

/// How far to run ahead, in sectors.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The largest window. With 0, streams are only tracked.
    pub(super) depth: u64,
    /// Set to the strip size under `auto`. Streams may then go in either direction, windows are aligned, and a stream
    /// gets prefetching only if most streams of its length continued.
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
    /// The reader has missed or waited since the last window was requested.
    has_waited: bool,
    /// It survives one hash collision with a random read.
    protected: bool,
}

/// Mirrors `extent` for a backward stream. Mirroring twice gives it back.
fn oriented(extent: Extent, backward: bool) -> Extent {
    if backward { Extent { start: !extent.end, end: !extent.start } } else { extent }
}

pub(super) struct Streams<H: Host> {
    slots: H::Array<Stream>,
    reached: [u64; LENGTH_BUCKETS],
}

impl<H: Host> Streams<H> {
    pub(super) fn new() -> Option<Self> {
        Some(Self { slots: H::array(SLOTS, Stream::default)?, reached: [0; LENGTH_BUCKETS] })
    }

    /// Records a read. Returns `None` unless it continues a stream.
    pub(super) fn follow(
        &mut self,
        request: Extent,
        presence: Presence,
        limits: Limits,
    ) -> Option<Continued> {
        let directions: &[bool] = if limits.adaptive_strip.is_some() { &[false, true] } else { &[false] };
        let Some(mut stream) = directions.iter().find_map(|&backward| self.take(request, backward)) else {
            for &backward in directions {
                let edge = oriented(request, backward).end;
                self.insert(Stream {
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
        let is_adaptive = limits.adaptive_strip.is_some();
        let is_likely_to_continue =
            (self.is_likely_to_continue(stream.requests) || !is_adaptive) && limits.depth > 0;
        if is_adaptive && was_prefetched && presence == Presence::Absent {
            // What was prefetched was evicted before it was read.
            stream.window = (stream.window / 2).max(request.sectors());
        } else if is_likely_to_continue && stream.goal.saturating_sub(stream.edge) < stream.window {
            stream.extend(limits);
        }
        Some(Continued { was_prefetched, ahead: self.insert(stream).filter(|_| is_likely_to_continue) })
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

    fn insert(&mut self, stream: Stream) -> Option<Ahead> {
        let index = place(mix(0, stream.edge), SLOTS);
        let slot = self.slots.get_mut(index)?;
        if core::mem::take(&mut slot.protected) && !stream.protected {
            return None;
        }
        *slot = stream;
        Some(Ahead(index))
    }

    /// Counts a stream that has reached `requests`, and returns whether half of such streams went twice as far.
    fn is_likely_to_continue(&mut self, requests: u64) -> bool {
        let length = log2(requests) as usize;
        if let Some(count) = self.reached.get_mut(length).filter(|_| requests.is_power_of_two()) {
            add(count, 1);
            if *count > MAX_STREAM_COUNT {
                self.reached = self.reached.map(|count| count / 2);
            }
        }
        match self.reached.get(length..) {
            Some(&[this_far, further, ..]) => {
                further.saturating_add(PRIOR_STREAMS).saturating_mul(2) >= this_far
            }
            _ => true,
        }
    }
}

impl Stream {
    /// Moves the goal on by one window.
    fn extend(&mut self, limits: Limits) {
        let grows = core::mem::take(&mut self.has_waited) || limits.adaptive_strip.is_none();
        self.window = self.window.saturating_mul(if grows { 2 } else { 1 }).min(limits.depth);
        self.goal = self.goal.saturating_add(self.window);
        if let Some(strip) = limits.adaptive_strip {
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
