//! `auto` follows the load and keeps to its budget, for one reader on disks with fixed costs.

use forerun_policy::raid::{Engine, Extent, Fetch, Geometry, Level, Policy, Settings, Verdict, Way};

use crate::Versions;

const MILLISECOND: u64 = 1_000_000;
/// Sectors in a strip of 512 KiB.
const STRIP: u64 = 1024;

/// Nanoseconds for a request, which overlap, and for each block, which do not.
#[derive(Clone, Copy, Debug)]
struct Disk {
    request: u64,
    block: u64,
}

const HDD: Disk = Disk { request: 10_000_000, block: 27_000 };
const CLOUD: Disk = Disk { request: 1_000_000, block: 33_000 };
const NVME: Disk = Disk { request: 115_000, block: 1900 };
/// Nanoseconds to bring a block into the cache, and to copy it out.
const FILL: u64 = 1400;
const COPY: u64 = 600;

/// A reader of a RAID 5 of four disks. Each read lies within one strip.
struct Reader {
    engine: Engine<Versions>,
    disk: Disk,
    free_at: [u64; 4],
    /// Each with its end.
    flights: Vec<(u64, usize)>,
    now: u64,
    /// When it would have got this far without the cache.
    bare: u64,
}

impl Reader {
    fn new(disk: Disk) -> Self {
        let geometry =
            Geometry::new(Level::Raid5, Geometry::LEFT_SYMMETRIC, 4, STRIP * 512, 1 << 38).unwrap();
        let engine = Engine::new(geometry, 256 << 20, Settings::new(Policy::Auto)).unwrap();
        Self { engine, disk, free_at: [0; 4], flights: Vec::new(), now: 0, bare: 0 }
    }

    fn submit(&mut self, extent: Extent) -> u64 {
        let free_at = &mut self.free_at[self.engine.geometry().locate(extent.start).0 as usize];
        *free_at = self.now.max(*free_at) + extent.sectors() / 8 * self.disk.block;
        *free_at + self.disk.request
    }

    fn start(&mut self, fetch: Fetch) -> u64 {
        self.now += fetch.extent.sectors() / 8 * FILL;
        let end = self.submit(fetch.extent);
        self.flights.push((end, fetch.id));
        end
    }

    /// Reads, and checks the floor as if the program stopped there.
    fn read(&mut self, request: Extent) {
        let (ahead, mut part, mut done) = (self.engine.observe_read(request), request, self.now);
        let mut copied = 0;
        while part.sectors() > 0 {
            let verdict = self.engine.read(part, self.now);
            done = done.max(match verdict {
                Verdict::Split(sectors) => {
                    part = Extent::new(part.start, sectors);
                    continue;
                }
                Verdict::Hit => self.now,
                Verdict::Wait(id) => self.flights.iter().find(|flight| flight.1 == id).unwrap().0,
                Verdict::Fetch(fetch) => self.start(fetch),
                Verdict::Pass => self.submit(part),
            });
            copied += if verdict == Verdict::Pass { 0 } else { part.sectors() / 8 };
            part = Extent { start: part.end, end: request.end };
        }
        while let Some(fetch) = ahead.and_then(|ahead| self.engine.prefetch(ahead, self.now)) {
            self.start(fetch);
        }
        self.now = self.now.max(done) + copied * COPY;
        self.flights.sort_unstable();
        for (end, id) in self.flights.drain(..self.flights.partition_point(|flight| flight.0 <= self.now)) {
            self.engine.finish(id, &[0; 128], end);
        }
        self.bare += self.disk.request + request.sectors() / 8 * self.disk.block;
        assert!(
            self.now <= self.bare * 11 / 10 + 10 * MILLISECOND,
            "{} ns for {}, on {:?}",
            self.now,
            self.bare,
            self.disk
        );
    }

    fn read_pages(&mut self, sectors: impl Iterator<Item = u64>) {
        sectors.for_each(|sector| self.read(Extent::new(sector, 8)));
    }

    fn speed_up(&self) -> f64 {
        self.bare as f64 / self.now as f64
    }
}

/// 26 bits that look random.
fn scattered(index: u64) -> u64 {
    let mixed = (index + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    (mixed ^ mixed >> 32).wrapping_mul(0xd6e8_feb8_6659_fd93) >> 38
}

fn uniform() -> impl Iterator<Item = u64> {
    (0..3000).map(|index| scattered(1 << 20 | index) * STRIP)
}

/// Reads within 16 MiB.
fn hot() -> impl Iterator<Item = u64> {
    (0..4000).map(|index| scattered(index) % 4096 * 8)
}

#[test]
fn random_reads_are_never_widened_and_bypass_the_cache_on_fast_disks() {
    for (disk, way) in [(HDD, Way::None), (CLOUD, Way::None), (NVME, Way::Bypass)] {
        let mut reader = Reader::new(disk);
        reader.read_pages(uniform());
        assert_eq!((reader.engine.counters().prefetched, reader.engine.way()), (0, way), "{disk:?}");
    }
}

#[test]
fn a_hot_set_gains_and_its_gains_do_not_pay_for_the_random_reads_after_it() {
    for (disk, speed_up) in [(HDD, 15.0), (CLOUD, 5.0), (NVME, 5.0)] {
        let mut reader = Reader::new(disk);
        reader.read_pages(hot());
        assert!(reader.speed_up() > speed_up, "{} on {disk:?}", reader.speed_up());
        // The next program is held to the floor on its own.
        reader.bare = reader.now;
        let start = reader.now;
        reader.read_pages(uniform());
        assert!(reader.now - start <= (reader.bare - start) * 11 / 10, "{disk:?}");
    }
}

#[test]
fn strips_that_are_read_twice_are_widened_everywhere_and_zones_only_where_they_are_hot() {
    let mut reader = Reader::new(HDD);
    // Too far apart for the window to see.
    reader.read_pages(
        (0..3000).map(|index| scattered(index / 200 * 100 + index % 100) * STRIP + index / 100 % 2 * 64),
    );
    assert_eq!(reader.engine.way(), Way::Sp);
    reader.read_pages((0..40_000).map(|index| match index % 2 {
        0 => scattered(9 << 20 | index) * STRIP,
        _ => (index >> 13 << 20) + scattered(index) % 2048 * 8,
    }));
    assert_eq!(reader.engine.way(), Way::Lsp);
}

#[test]
fn a_stream_is_read_ahead_in_either_direction() {
    for disk in [HDD, CLOUD, NVME] {
        for is_backward in [false, true] {
            let mut reader = Reader::new(disk);
            reader.read_pages((0..20_000).map(|page| 8 * if is_backward { 1_000_000 - page } else { page }));
            assert!(reader.speed_up() > 30.0, "{} on {disk:?}", reader.speed_up());
        }
    }
}

#[test]
fn a_stream_that_md_serves_faster_than_a_copy_is_left_to_md() {
    let mut reader = Reader::new(Disk { request: 40_000, block: 600 });
    (0..2000).for_each(|strip| reader.read(Extent::new(strip * STRIP, STRIP)));
    let counters = reader.engine.counters();
    assert!(counters.prefetched == 0 && counters.bypassed > counters.misses * 99 / 100, "{counters:?}");
}

#[test]
fn short_streams_stay_within_the_floor() {
    for disk in [HDD, CLOUD, NVME] {
        for (length, sectors) in [(2, 8), (3, 128), (5, 8), (9, 1024)] {
            let mut reader = Reader::new(disk);
            for index in 0..2000 {
                reader
                    .read(Extent::new(scattered(index / length) * STRIP + index % length * sectors, sectors));
            }
        }
    }
}

#[test]
fn a_deficit_is_shown_and_leaves_every_miss_to_md_until_it_is_repaid() {
    let mut reader = Reader::new(CLOUD);
    reader.read_pages((0..100).map(|page| page * 8));
    // The disks stall with a prefetch in flight, and the reader runs into it.
    reader.flights.iter_mut().for_each(|flight| flight.0 += 200 * MILLISECOND);
    reader.bare += 200 * MILLISECOND;
    let mut pages = (100..2000).map(|page| page * 8);
    while reader.engine.counters().deficits == 0 {
        reader.read(Extent::new(pages.next().expect("the wait overdraws the account"), 8));
    }
    let before = reader.engine.counters();
    assert_eq!((before.in_deficit, before.budget_us, reader.engine.way()), (1, 0, Way::Bypass));
    reader.read_pages((0..100).map(|page| (1 << 30) + page * 8));
    let after = reader.engine.counters();
    assert_eq!((after.fetches, after.bypassed), (before.fetches, before.bypassed + 100));

    reader.read_pages(uniform().chain(uniform()));
    assert_eq!((reader.engine.counters().in_deficit, reader.engine.counters().deficits), (0, 1));
}
