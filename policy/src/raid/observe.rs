//! Updates the streams, the hot areas and the ghost caches for each request.

use super::{
    blocks::{BLOCK_SECTORS, Extent},
    chooser::Read,
    classes::Access,
    counters::add,
    engine::{Engine, MAX_WALK_SECTORS},
    host::Host,
    settings::Policy,
    streams::{Ahead, Continued, Limits, Presence},
};

/// A window is at most 1/8 of the cache. A stream has two windows, so four streams fit.
const WINDOWS_PER_CACHE: u64 = 8;

impl<H: Host> Engine<H> {
    /// Records a read, once for the whole request and before [`Self::read`].
    pub fn observe_read(&mut self, request: Extent) -> Option<Ahead> {
        let stream = match self.settings.policy {
            Policy::Auto if !self.governor.admit_observation() => return None,
            Policy::Auto => {
                let stream = self.follow(request, self.adaptive_limits(request));
                self.update_ghosts(request, stream);
                stream
            }
            Policy::Seqp => self.follow(request, Limits { depth: self.depth(), adaptive_strip: None }),
            Policy::None | Policy::Sp | Policy::Lsp => None,
        };
        self.update_hot_areas(request);
        stream?.ahead
    }

    /// Records a write as it is submitted: it counts towards hot areas.
    pub fn observe_write(&mut self, request: Extent) {
        self.update_hot_areas(request);
    }

    fn depth(&self) -> u64 {
        self.settings
            .depth(&self.geometry)
            .min(self.cache_blocks.saturating_mul(BLOCK_SECTORS) / WINDOWS_PER_CACHE)
    }

    fn adaptive_limits(&self, request: Extent) -> Limits {
        let depth = if self.governor.is_worth_prefetching(request.sectors().div_ceil(BLOCK_SECTORS)) {
            self.depth().min(self.governor.needed_window().saturating_mul(BLOCK_SECTORS))
        } else {
            0
        };
        Limits { depth, adaptive_strip: Some(self.geometry.strip_sectors()) }
    }

    fn follow(&mut self, request: Extent, limits: Limits) -> Option<Continued> {
        let strip = self.geometry.strip_of(request.start);
        let (held, in_flight) = self.present(self.cache.find(strip));
        let presence = match self.geometry.blocks_of(strip, request).first() {
            first if held.contains(first) => Presence::Cached,
            first if in_flight.contains(first) => Presence::InFlight,
            _ => Presence::Absent,
        };
        self.streams.follow(request, presence, limits)
    }

    fn update_hot_areas(&mut self, request: Extent) {
        if !matches!(self.settings.policy, Policy::Lsp | Policy::Auto) || request.sectors() == 0 {
            return;
        }
        let mut is_hot = true;
        for strip in self.geometry.strips_of(clamp_length(request)) {
            is_hot &= self.areas.touch(strip, &self.settings);
        }
        if !is_hot {
            self.window.push(request, &mut self.areas, &self.geometry, &self.settings);
        }
        add(&mut self.counters.forgotten, self.areas.take_forgotten());
    }

    fn update_ghosts(&mut self, request: Extent, stream: Option<Continued>) {
        let was_prefetched = stream.is_some_and(|stream| stream.was_prefetched);
        let access = Access { is_sequential: stream.is_some(), was_prefetched, ..Access::default() };
        for strip in self.geometry.strips_of(clamp_length(request)) {
            let wanted = self.geometry.blocks_of(strip, request);
            let widened = self.governor.widen(wanted) & self.geometry.whole(strip);
            let read = Read { strip, wanted, widened, is_hot: self.areas.is_hot(strip), access };
            if let Some(wasted) = self.chooser.read(read) {
                self.areas.mark_unused(wasted, &self.settings);
            }
        }
        add(&mut self.counters.switches, self.chooser.reconsider(self.governor.read_costs()).into());
    }
}

fn clamp_length(request: Extent) -> Extent {
    Extent::new(request.start, request.sectors().min(MAX_WALK_SECTORS))
}
