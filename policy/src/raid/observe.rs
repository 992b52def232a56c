//! Learning from requests: streams, hot areas and the ghost caches.

use super::{
    blocks::{BLOCK_SECTORS, Extent},
    chooser::Read,
    classes::Access,
    counters::add,
    engine::{Engine, LONGEST_WALK},
    host::Host,
    settings::Policy,
    streams::{Ahead, Continued, Presence, Reach},
};

/// A window is at most one part in this many of the cache. A stream has two, so four streams fit.
const WINDOWS_A_CACHE: u64 = 8;

impl<H: Host> Engine<H> {
    /// Learns from a read, once for the whole request and before [`Self::read`].
    pub fn observe_read(&mut self, request: Extent) -> Option<Ahead> {
        let stream = match self.settings.policy {
            Policy::Auto if !self.governor.admit_observation() => return None,
            Policy::Auto => {
                let stream = self.follow(request, self.adaptive_reach(request));
                self.play_ghosts(request, stream);
                stream
            }
            Policy::Seqp => self.follow(request, Reach { depth: self.depth(), adaptive_strip: None }),
            Policy::None | Policy::Sp | Policy::Lsp => None,
        };
        self.heat(request);
        stream?.ahead
    }

    /// Learns from a write as it is submitted: it counts towards hot areas.
    pub fn observe_write(&mut self, request: Extent) {
        self.heat(request);
    }

    fn depth(&self) -> u64 {
        self.settings
            .depth(&self.geometry)
            .min(self.cache_blocks.saturating_mul(BLOCK_SECTORS) / WINDOWS_A_CACHE)
    }

    fn adaptive_reach(&self, request: Extent) -> Reach {
        let depth = if self.governor.is_worth_prefetching(request.sectors().div_ceil(BLOCK_SECTORS)) {
            self.depth().min(self.governor.needed_window().saturating_mul(BLOCK_SECTORS))
        } else {
            0
        };
        Reach { depth, adaptive_strip: Some(self.geometry.strip_sectors()) }
    }

    fn follow(&mut self, request: Extent, reach: Reach) -> Option<Continued> {
        let strip = self.geometry.strip_of(request.start);
        let (held, flying) = self.present(self.cache.find(strip));
        let presence = match self.geometry.blocks_of(strip, request).first() {
            first if held.contains(first) => Presence::Cached,
            first if flying.contains(first) => Presence::InFlight,
            _ => Presence::Absent,
        };
        self.streams.follow(request, presence, reach)
    }

    fn heat(&mut self, request: Extent) {
        if !matches!(self.settings.policy, Policy::Lsp | Policy::Auto) || request.sectors() == 0 {
            return;
        }
        let mut is_hot = true;
        for strip in self.geometry.strips_of(walkable(request)) {
            is_hot &= self.areas.touch(strip, &self.settings);
        }
        if !is_hot {
            self.window.push(request, &mut self.areas, &self.geometry, &self.settings);
        }
        add(&mut self.counters.forgotten, self.areas.take_forgotten());
    }

    fn play_ghosts(&mut self, request: Extent, stream: Option<Continued>) {
        let was_prefetched = stream.is_some_and(|stream| stream.was_prefetched);
        let access = Access { is_sequential: stream.is_some(), was_prefetched, ..Access::default() };
        for strip in self.geometry.strips_of(walkable(request)) {
            let wanted = self.geometry.blocks_of(strip, request);
            let widened = self.governor.widen(wanted) & self.geometry.whole(strip);
            let read = Read { strip, wanted, widened, is_hot: self.areas.is_hot(strip), access };
            if let Some(wasted) = self.chooser.read(read) {
                self.areas.cool(wasted, &self.settings);
            }
        }
        add(&mut self.counters.switches, self.chooser.reconsider(self.governor.prices()).into());
    }
}

fn walkable(request: Extent) -> Extent {
    Extent::new(request.start, request.sectors().min(LONGEST_WALK))
}
