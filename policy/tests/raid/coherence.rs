//! Any order of reads, writes, completions and failures, with any numbers: no stale block, no panic, no overrun.

use std::collections::HashMap;

use forerun_policy::raid::{
    BLOCK_BYTES, Engine, Extent, Fetch, Geometry, Level, MAX_HIT_BLOCKS, Policy, Settings, Verdict,
};
use proptest::{collection::vec, prelude::*, sample::select};

use crate::Versions;

#[derive(Clone, Debug)]
enum Event {
    Read(Extent),
    /// A read that starts where the last ended, or ends where it started.
    ReadOn(u64, bool),
    Write(Extent),
    Finish(usize),
    Fail(usize, bool),
    Reclaim(u64),
    Switch(Policy),
    Tune(usize, u64),
    Tick(u64),
    /// Time passes as it would on a disk, so that `auto` has prices and a budget.
    Pass(u64),
}

/// The worst case: a fetch reads the disk at once, and ends at any later time.
struct World {
    engine: Engine<Versions>,
    writes: Vec<Extent>,
    flights: Vec<(Fetch, Vec<u64>)>,
    last_read: Extent,
    now: u64,
}

fn blocks(extent: Extent) -> std::ops::Range<u64> {
    extent.start / 8..extent.end.div_ceil(8)
}

impl World {
    fn on_disk(&self, extent: Extent) -> Vec<u64> {
        let version = |block| {
            self.writes.iter().rposition(|&write| write.sectors() > 0 && blocks(write).contains(&block))
        };
        blocks(extent)
            .map(|block| block.wrapping_mul(1000).wrapping_add(version(block).map_or(0, |at| at as u64 + 1)))
            .collect()
    }

    fn start(&mut self, fetch: Fetch) {
        let (geometry, Extent { start, end }) = (self.engine.geometry(), fetch.extent);
        assert!(start < end && end <= geometry.sectors() && start % 8 == 0 && end % 8 == 0);
        assert_eq!(start / geometry.strip_sectors(), (end - 1) / geometry.strip_sectors(), "one strip");
        assert!(self.flights.iter().all(|(other, _)| other.id != fetch.id));
        self.flights.push((fetch, self.on_disk(fetch.extent)));
    }

    fn assert_carries(&self, id: usize, part: Extent) {
        let (fetch, pages) =
            self.flights.iter().find(|(fetch, _)| fetch.id == id).expect("a fetch in flight");
        let carried: HashMap<_, _> = blocks(fetch.extent).zip(pages.iter().copied()).collect();
        assert_eq!(blocks(part).map(|block| carried[&block]).collect::<Vec<_>>(), self.on_disk(part));
    }

    fn read(&mut self, request: Extent) {
        self.last_read = request;
        let (ahead, mut part) = (self.engine.observe_read(request), request);
        while part.sectors() > 0 {
            match self.engine.read(part, self.now) {
                Verdict::Split(sectors) => {
                    assert!(0 < sectors && sectors < part.sectors());
                    part = Extent::new(part.start, sectors);
                    continue;
                }
                Verdict::Hit => {
                    assert!(blocks(part).count() <= MAX_HIT_BLOCKS);
                    assert_eq!(self.engine.pages(part).copied().collect::<Vec<_>>(), self.on_disk(part));
                }
                Verdict::Wait(id) => self.assert_carries(id, part),
                Verdict::Fetch(fetch) => {
                    self.start(fetch);
                    self.assert_carries(fetch.id, part);
                }
                Verdict::Pass => {}
            }
            part = Extent { start: part.end, end: request.end };
        }
        while let Some(fetch) = ahead.and_then(|ahead| self.engine.prefetch(ahead, self.now)) {
            self.start(fetch);
        }
    }

    fn play(&mut self, event: Event) {
        match event {
            Event::Read(extent) => self.read(extent),
            Event::ReadOn(sectors, true) => self.read(Extent::new(self.last_read.end, sectors)),
            Event::ReadOn(sectors, false) => {
                self.read(Extent {
                    start: self.last_read.start.saturating_sub(sectors),
                    end: self.last_read.start,
                });
            }
            Event::Write(extent) => {
                self.engine.observe_write(extent);
                self.writes.push(extent);
                self.engine.invalidate(extent);
            }
            Event::Finish(index) | Event::Fail(index, _) if !self.flights.is_empty() => {
                let (fetch, pages) = self.flights.swap_remove(index % self.flights.len());
                match event {
                    Event::Fail(_, is_io_error) => self.engine.fail(fetch.id, is_io_error, self.now),
                    _ => self.engine.finish(fetch.id, &pages, self.now),
                }
            }
            Event::Finish(_) | Event::Fail(..) => _ = self.engine.sweep(),
            Event::Reclaim(blocks) => _ = self.engine.reclaim(blocks),
            Event::Switch(policy) => self.engine.settings.policy = policy,
            Event::Tune(index, value) => _ = Settings::TUNABLES[index].set(&mut self.engine.settings, value),
            Event::Tick(now) => self.now = now,
            Event::Pass(nanos) => self.now = self.now.saturating_add(nanos),
        }
        let in_flight: u64 = self.flights.iter().map(|(_, pages)| pages.len() as u64).sum();
        assert!((self.engine.counters().cached + in_flight) * BLOCK_BYTES <= self.engine.cache_bytes());
        assert_eq!(self.engine.fetches_in_flight(), self.flights.len());
    }

    fn assert_tidy(&mut self) {
        while !self.flights.is_empty() {
            self.play(Event::Finish(0));
        }
        self.engine.reclaim(u64::MAX);
        let counters = self.engine.counters();
        assert_eq!((counters.cached, counters.prefetched), (0, counters.used + counters.wasted));

        let areas: Vec<_> = (0..).map_while(|index| self.engine.area(index)).collect();
        let holes: Vec<_> = (0..).map_while(|index| self.engine.hole(index)).collect();
        for spans in [&areas, &holes] {
            assert!(
                spans.iter().all(|span| span.sectors() > 0)
                    && spans.windows(2).all(|pair| pair[0].end < pair[1].start)
            );
        }
        assert!(
            holes.iter().all(|hole| areas.iter().any(|area| area.start < hole.start && hole.end < area.end))
        );
    }
}

fn events(base: u64) -> impl Strategy<Value = Event> {
    let extent = move || {
        (0..4000u64, prop_oneof![4 => 0..24u64, 1 => 0..600u64])
            .prop_map(move |(at, sectors)| Extent::new(base.saturating_add(at), sectors))
    };
    let extreme = || prop_oneof![0..6u64, select(&[1024, 65_536, u64::MAX][..]), any::<u64>()];
    prop_oneof![
        40 => extent().prop_map(Event::Read),
        20 => (1..200u64, prop::bool::weighted(0.7)).prop_map(|(sectors, forward)| Event::ReadOn(sectors, forward)),
        15 => extent().prop_map(Event::Write),
        1 => (extreme(), extreme()).prop_map(|(start, sectors)| Event::Write(Extent::new(start, sectors))),
        60 => any::<usize>().prop_map(Event::Finish),
        2 => any::<(usize, bool)>().prop_map(|(index, is_io_error)| Event::Fail(index, is_io_error)),
        2 => extreme().prop_map(Event::Reclaim),
        1 => select(&Policy::ALL[..]).prop_map(Event::Switch),
        4 => (0..Settings::TUNABLES.len(), extreme()).prop_map(|(index, value)| Event::Tune(index, value)),
        4 => extreme().prop_map(Event::Tick),
        40 => (0..20_000_000u64).prop_map(Event::Pass),
    ]
}

/// The array's size, and events at its start, across its end, or at the end of all addresses.
fn stories() -> impl Strategy<Value = (u64, Vec<Event>)> {
    select(&[(1 << 30, 0), (3001, 0), (1, 0), (u64::MAX, u64::MAX - 3000)][..])
        .prop_flat_map(|(sectors, base)| (Just(sectors), vec(events(base), 0..400)))
}

proptest! {
    #[test]
    fn no_read_gets_a_block_older_than_a_finished_write(
        (sectors, events) in stories(),
        chunk_kb in select(&[4u64, 12, 64, 512, 4096][..]),
        (level, layout, disks) in (select(&[Level::Raid0, Level::Raid5, Level::Raid6, Level::Raid10][..]), 0..600u32, 3..9u32),
        policy in select(&Policy::ALL[..]),
        caches in 1..6u64,
    ) {
        let geometry = Geometry::new(level, layout, disks, chunk_kb << 10, sectors).unwrap();
        let mut engine = Engine::new(geometry, geometry.smallest_cache_bytes() * caches, Settings::new(policy)).unwrap();
        crate::tune(&mut engine, "window", 6);
        let mut world = World { engine, writes: Vec::new(), flights: Vec::new(), last_read: Extent::default(), now: 0 };
        events.into_iter().for_each(|event| world.play(event));
        world.assert_tidy();
    }

    #[test]
    fn any_geometry_and_cache_size_is_taken_or_refused(
        (layout, disks, sector) in (any::<u32>(), prop_oneof![0..8u32, any::<u32>()], any::<u64>()),
        (chunk_pages, cache_bytes) in (prop_oneof![0..200u64, 0..1u64 << 52], prop_oneof![0..1u64 << 24, 1u64 << 40..]),
    ) {
        if let Ok(geometry) = Geometry::new(Level::Raid6, layout, disks, chunk_pages << 12, u64::MAX) {
            prop_assert!(geometry.locate(sector).0 < disks);
            let fits = (geometry.smallest_cache_bytes()..1 << 24).contains(&cache_bytes);
            prop_assert_eq!(Engine::<Versions>::new(geometry, cache_bytes, Settings::new(Policy::Auto)).is_ok(), fits);
        }
    }
}
