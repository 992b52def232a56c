//! The module's strip cache, from `policy/src/raid`, in front of a RAID 5.

use anyhow::{Result, anyhow, ensure};
use forerun_policy::raid::{
    self, BLOCK_BYTES, Engine, Extent, Fetch, Geometry, Level, MAX_FETCHES, SECTOR_BYTES, Settings, Verdict,
};
use forerun_text::format_size;
use forerun_traces::{File, Kind, Request};
use rustc_hash::FxHashMap;

use super::{heap::Heap, queue::Queue, ticket::Ticket};
use crate::{
    Array,
    disk::{Layout, MOST_DEVICES, Place},
    outcome::{Guesses, Tally},
    replay::{System, Wait},
    simulator::Machine,
};

/// Each device of a trace is an array of 64 TiB. They share the cache, which sees them end to end.
const DEVICE_SECTORS: u64 = 1 << 37;
/// The engine makes all of its tables at once.
const LARGEST_CACHE: u64 = 256 << 30;
const PAGES_OF_A_STRIP: [(); 128] = [(); 128];

/// The simulator moves no data.
impl raid::Host for Heap {
    type Page = ();
}

pub(crate) struct StripCache {
    engine: Engine<Heap>,
    layout: Layout,
    queue: Queue,
    block_sectors: u64,
    /// The unfinished requests of each fetch, by its id, and the fetches that each request serves.
    parts: Vec<Vec<Ticket>>,
    fetches: FxHashMap<Ticket, Vec<usize>>,
    /// What each thread's request still waits for.
    awaited: FxHashMap<u32, Vec<Ticket>>,
    tally: Tally,
    /// The module is not attached, and md gets every read.
    pub is_bare: bool,
    /// What has been copied out of the cache. A read that bypasses the cache needs no copy.
    pub copied_bytes: u64,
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
            queue: Queue::new(machine),
            block_sectors: machine.block_size / SECTOR_BYTES,
            parts: vec![Vec::new(); MAX_FETCHES],
            fetches: FxHashMap::default(),
            awaited: FxHashMap::default(),
            tally: Tally::default(),
            is_bare: false,
            copied_bytes: 0,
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

    /// The extent lies within one strip.
    fn submit(&mut self, extent: Extent, is_write: bool, now: u64, tickets: &mut Vec<Ticket>) {
        let (place, bytes) = (self.place(extent.start), (extent.end - extent.start) * SECTOR_BYTES);
        self.queue.submit_split(now, place, bytes, is_write, tickets);
    }

    fn fetch(&mut self, fetch: Fetch, now: u64) -> &[Ticket] {
        let mut parts = std::mem::take(&mut self.parts[fetch.id]);
        self.submit(fetch.extent, false, now, &mut parts);
        parts.dedup();
        for &ticket in &parts {
            self.fetches.entry(ticket).or_default().push(fetch.id);
        }
        self.parts[fetch.id] = parts;
        &self.parts[fetch.id]
    }

    fn verdict(&mut self, part: Extent, now: u64) -> Verdict {
        let in_strip = (part.start + 1).next_multiple_of(self.engine.geometry().strip_sectors()) - part.start;
        let verdict = match self.is_bare {
            true if in_strip < part.sectors() => Verdict::Split(in_strip),
            true => Verdict::Pass,
            false => self.engine.read(part, now),
        };
        if !matches!(verdict, Verdict::Split(_) | Verdict::Pass) {
            self.copied_bytes += part.sectors() * SECTOR_BYTES;
        }
        verdict
    }

    /// The counters that are not 0, as lines of text.
    pub fn status(&self) -> Vec<String> {
        let values =
            raid::Counters::ALL.iter().map(|counter| (counter.name, (counter.get)(&self.engine.counters())));
        values.filter(|(_, value)| *value > 0).map(|(name, value)| format!("{name} {value}")).collect()
    }

    fn read(&mut self, request: Extent, now: u64, awaited: &mut Vec<Ticket>) {
        let ahead = if self.is_bare { None } else { self.engine.observe_read(request) };
        let (mut part, mut hit, mut waited) = (request, 0, 0);
        while part.start < request.end {
            match self.verdict(part, now) {
                Verdict::Split(sectors) => {
                    part = Extent::new(part.start, sectors);
                    continue;
                }
                Verdict::Hit => hit += part.end - part.start,
                Verdict::Wait(id) => {
                    waited += part.end - part.start;
                    awaited.extend(&self.parts[id]);
                }
                Verdict::Fetch(fetch) => awaited.extend(self.fetch(fetch, now)),
                Verdict::Pass => self.submit(part, false, now, awaited),
            }
            part = Extent::new(part.end, request.end - part.end);
        }
        while let Some(fetch) = ahead.and_then(|ahead| self.engine.prefetch(ahead, now)) {
            self.fetch(fetch, now);
        }
        self.tally.hits += hit / self.block_sectors;
        self.tally.partial_hits += waited / self.block_sectors;
    }

    /// Only the data is written. Parity would cost every policy the same.
    fn write(&mut self, request: Extent, now: u64, awaited: &mut Vec<Ticket>) {
        self.engine.observe_write(request);
        let strip = self.engine.geometry().strip_sectors();
        let mut start = request.start;
        while start < request.end {
            let next = (start + 1).next_multiple_of(strip).min(request.end);
            self.submit(Extent::new(start, next - start), true, now, awaited);
            start = next;
        }
    }

    fn finish_fetches(&mut self, now: u64) {
        while let Some((ticket, _, completion)) = self.queue.finish_ticket(now) {
            for id in self.fetches.remove(&ticket).into_iter().flatten() {
                self.parts[id].retain(|&part| part != ticket);
                if self.parts[id].is_empty() {
                    self.engine.finish(id, &PAGES_OF_A_STRIP, completion.done);
                }
            }
        }
    }
}

impl System for StripCache {
    fn serve(&mut self, request: &Request, progress: &mut u64, now: u64, files: &[File]) -> Option<Wait> {
        self.finish_fetches(now);
        self.layout.note(request, files);
        if !request.is_reference() {
            return None;
        }
        let (extent, is_write) = (self.extent(request), request.kind == Kind::Write);
        let mut awaited = self.awaited.remove(&request.task).unwrap_or_default();
        if std::mem::replace(progress, 1) == 0 {
            self.tally.references += u64::from(request.blocks);
            if is_write {
                self.write(extent, now, &mut awaited);
            } else {
                self.read(extent, now, &mut awaited);
            }
        }
        while let Some(ticket) = awaited.pop() {
            if let Some(wait) = self.queue.await_read(ticket) {
                self.awaited.insert(request.task, awaited);
                return Some(wait);
            }
        }
        if is_write {
            self.engine.invalidate(extent);
        }
        None
    }

    fn advance(&mut self, limit: u64, started: &mut Vec<(Ticket, u64)>) -> bool {
        if self.queue.started.is_empty() {
            let Some(end) = self.queue.next_end().filter(|&end| end <= limit) else { return false };
            self.finish_fetches(end);
        }
        started.append(&mut self.queue.started);
        true
    }

    fn tally(&mut self) -> Tally {
        self.finish_fetches(u64::MAX);
        let counters = self.engine.counters();
        let blocks = |pages: u64| pages * BLOCK_BYTES / (self.block_sectors * SECTOR_BYTES);
        let guesses = Guesses {
            prefetched: blocks(counters.prefetched),
            wasted: blocks(counters.prefetched.saturating_sub(counters.used)),
        };
        Tally {
            fetches: self.queue.disks.blocks_read(),
            disk_requests: self.queue.disks.requests,
            guesses: Some(guesses),
            ..self.tally
        }
    }
}
