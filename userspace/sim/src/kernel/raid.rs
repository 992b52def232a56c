//! The module's strip cache, from `policy/src/raid`, in front of a RAID 5.

use std::{cmp::Reverse, collections::BinaryHeap};

use anyhow::{Result, anyhow, ensure};
use forerun_policy::raid::{
    self, BLOCK_BYTES, Engine, Extent, Fetch, Geometry, Level, MAX_FETCHES, SECTOR_BYTES, Settings, Verdict,
};
use forerun_text::format_size;
use forerun_traces::{File, Kind, Request};

use crate::{
    Array,
    disk::{Disks, Layout, MOST_DEVICES, Place},
    outcome::{Guesses, Tally},
    replay::{System, Wait},
    simulator::Machine,
};

/// Each device of a trace is an array of 64 TiB. They share the cache, which sees them end to end.
const DEVICE_SECTORS: u64 = 1 << 37;
/// The engine makes all of its tables at once.
const LARGEST_CACHE: u64 = 256 << 30;
const PAGES_OF_A_STRIP: [(); 128] = [(); 128];

struct NoData;

impl raid::Host for NoData {
    type Page = ();
    type Table<T> = Vec<T>;

    fn table<T>(len: usize, fill: impl FnMut() -> T) -> Option<Vec<T>> {
        let mut table = Vec::new();
        table.try_reserve_exact(len).ok()?;
        table.resize_with(len, fill);
        Some(table)
    }
}

pub(crate) struct StripCache {
    engine: Engine<NoData>,
    layout: Layout,
    disks: Disks,
    block_sectors: u64,
    /// When each fetch in flight ends: by its id, and in order of time.
    ends: Vec<u64>,
    in_flight: BinaryHeap<Reverse<(u64, usize)>>,
    tally: Tally,
}

impl StripCache {
    pub fn new(policy: raid::Policy, machine: Machine, array: Array) -> Result<Self> {
        let sectors = DEVICE_SECTORS * u64::from(MOST_DEVICES + 1);
        let geometry =
            Geometry::new(Level::Raid5, Geometry::LEFT_SYMMETRIC, array.disks, array.strip_bytes, sectors)
                .map_err(|refusal| anyhow!("--raid-disks and --raid-strip make no array: {refusal}"))?;
        let (smallest, cache) = (geometry.smallest_cache_bytes(), machine.cache_bytes());
        ensure!(
            (smallest..=LARGEST_CACHE).contains(&cache),
            "the raid policies need a cache from {} to {}: change --cache or --raid-strip",
            format_size(smallest),
            format_size(LARGEST_CACHE)
        );
        Ok(Self {
            engine: Engine::new(geometry, cache, Settings::new(policy))
                .map_err(|_| anyhow!("there is no memory for the tables of so large a --cache"))?,
            layout: Layout::default(),
            disks: Disks::new(machine.speed, machine.block_size),
            block_sectors: machine.block_size / SECTOR_BYTES,
            ends: vec![0; MAX_FETCHES],
            in_flight: BinaryHeap::new(),
            tally: Tally::default(),
        })
    }

    fn extent(&self, request: &Request) -> Extent {
        let place =
            self.layout.place(request.file, request.block.wrapping_mul(self.block_sectors * SECTOR_BYTES));
        let start = u64::from(place.device) * DEVICE_SECTORS + place.offset / SECTOR_BYTES % DEVICE_SECTORS;
        Extent::new(start, u64::from(request.blocks) * self.block_sectors)
    }

    /// Of a sector's own member disk.
    fn place(&self, sector: u64) -> Place {
        let geometry = self.engine.geometry();
        let (disk, on_disk) = geometry.locate(sector);
        Place {
            device: (sector / DEVICE_SECTORS) as u32 * geometry.disks() + disk,
            offset: on_disk * SECTOR_BYTES,
        }
    }

    fn read_strip(&mut self, extent: Extent, now: u64) -> u64 {
        self.disks.read(now, self.place(extent.start), (extent.end - extent.start) * SECTOR_BYTES).time
    }

    fn fetch(&mut self, fetch: Fetch, now: u64) -> u64 {
        let end = self.read_strip(fetch.extent, now);
        self.ends[fetch.id] = end;
        self.in_flight.push(Reverse((end, fetch.id)));
        end
    }

    fn read(&mut self, request: Extent, now: u64) -> u64 {
        let ahead = self.engine.observe_read(request);
        let (mut part, mut end, mut hit, mut waited) = (request, now, 0, 0);
        while part.start < request.end {
            match self.engine.read(part, now) {
                Verdict::Split(sectors) => {
                    part = Extent::new(part.start, sectors);
                    continue;
                }
                Verdict::Hit => hit += part.end - part.start,
                Verdict::Wait(id) => {
                    waited += part.end - part.start;
                    end = end.max(self.ends[id]);
                }
                Verdict::Fetch(fetch) => end = end.max(self.fetch(fetch, now)),
                Verdict::Pass => end = end.max(self.read_strip(part, now)),
            }
            part = Extent::new(part.end, request.end - part.end);
        }
        while let Some(fetch) = ahead.and_then(|ahead| self.engine.prefetch(ahead, now)) {
            self.fetch(fetch, now);
        }
        self.tally.hits += hit / self.block_sectors;
        self.tally.partial_hits += waited / self.block_sectors;
        end
    }

    /// Only the data is written. Parity would cost every policy the same.
    fn write(&mut self, request: Extent, now: u64) -> u64 {
        self.engine.observe_write(request);
        let strip = self.engine.geometry().strip_sectors();
        let (mut start, mut end) = (request.start, now);
        while start < request.end {
            let next = (start + 1).next_multiple_of(strip).min(request.end);
            end = end.max(self.disks.occupy(now, self.place(start), (next - start) * SECTOR_BYTES).time);
            start = next;
        }
        end
    }
}

impl System for StripCache {
    fn serve(&mut self, request: &Request, progress: &mut u64, now: u64, files: &[File]) -> Option<Wait> {
        while let Some(&Reverse((end, id))) = self.in_flight.peek().filter(|next| next.0.0 <= now) {
            self.in_flight.pop();
            self.engine.finish(id, &PAGES_OF_A_STRIP, end);
        }
        self.layout.note(request, files);
        if !request.is_reference() {
            return None;
        }
        let (extent, is_write) = (self.extent(request), request.kind == Kind::Write);
        if std::mem::replace(progress, 1) == 0 {
            self.tally.references += u64::from(request.blocks);
            return Some(Wait::Until(if is_write {
                self.write(extent, now)
            } else {
                self.read(extent, now)
            }));
        }
        if is_write {
            self.engine.invalidate(extent);
        }
        None
    }

    fn tally(&mut self) -> Tally {
        let counters = self.engine.counters();
        let blocks = |pages: u64| pages * BLOCK_BYTES / (self.block_sectors * SECTOR_BYTES);
        let guesses = Guesses {
            prefetched: blocks(counters.prefetched),
            wasted: blocks(counters.prefetched.saturating_sub(counters.used)),
        };
        Tally {
            fetches: self.disks.blocks_read(),
            disk_requests: self.disks.requests,
            guesses: Some(guesses),
            ..self.tally
        }
    }
}
