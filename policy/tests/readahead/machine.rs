//! A minimal kernel to drive the policy: a page cache with FIFO eviction, and a disk that serves one request
//! at a time. It has no stock readahead, so `auto`, which builds on that, is tested in the simulator by
//! `qemu/harm`.

use std::collections::{HashMap, HashSet, VecDeque};
use std::ops::Range;

use forerun_policy::counters::Counter;
use forerun_policy::file_type::{Extension, FileTypes, Kind};
use forerun_policy::readahead::{
    Cache, CacheView, Completion, Context, Disk, Engine, Event, FileId, Listing, Memory, PageState, Task,
};
use forerun_policy::settings::Key;

use crate::heap::Heap;

pub const MILLISECOND: u64 = 1_000_000;
pub const MIB: u64 = 256;
const DISK: u32 = 8 << 20;
const LARGEST_REQUEST: usize = 256;

#[derive(Clone, Copy)]
pub struct File {
    pub inode: u64,
    pub name: &'static str,
    pub pages: u64,
}

impl File {
    pub fn new(inode: u64, name: &'static str, pages: u64) -> Self {
        Self { inode, name, pages }
    }
}

fn file_id(inode: u64) -> FileId {
    FileId { inode, device: DISK, generation: 0 }
}

struct Page {
    ready_at: u64,
    marked: bool,
    used: bool,
}

#[derive(Default)]
pub struct Hardware {
    pub now: u64,
    pub latency: u64,
    pub page_nanos: u64,
    pub capacity: u64,
    pub window_limit: Option<u32>,
    /// Each call reads one page, as the kernel does for a cgroup whose I/O is congested.
    pub is_congested: bool,
    /// Every range that the policy has read.
    pub reads: Vec<Range<u64>>,
    pages: HashMap<(u64, u64), Page>,
    cached_of: HashMap<u64, u64>,
    arrivals: VecDeque<(u64, u64)>,
    shadows: HashSet<(u64, u64)>,
    in_flight: VecDeque<Completion>,
    busy_until: u64,
    head: u64,
}

impl Hardware {
    fn remove(&mut self, key: (u64, u64)) -> Option<Page> {
        self.pages.remove(&key).inspect(|_| *self.cached_of.entry(key.0).or_default() -= 1)
    }
}

struct Open<'a>(&'a mut Hardware, File);

impl CacheView for Open<'_> {
    fn kind(&self, types: &FileTypes) -> Kind {
        types.kind(Extension::of(self.1.name.as_bytes()), false)
    }

    fn is_cached(&self, page: u64) -> bool {
        self.0.pages.contains_key(&(self.1.inode, page))
    }

    fn is_marked(&self, page: u64) -> bool {
        self.0.pages.get(&(self.1.inode, page)).is_some_and(|page| page.marked)
    }

    fn state(&self, page: u64) -> PageState {
        match self.0.pages.get(&(self.1.inode, page)) {
            Some(page) if page.ready_at > self.0.now => PageState::Loading,
            Some(page) if page.used => PageState::Used,
            Some(_) => PageState::Unused,
            None if self.0.shadows.contains(&(self.1.inode, page)) => PageState::Evicted,
            None => PageState::Absent,
        }
    }

    fn cached_below(&self, page: u64, most: u64) -> u64 {
        (0..page).rev().take(most as usize).take_while(|page| self.is_cached(*page)).count() as u64
    }

    fn cached_from(&self, page: u64, most: u64) -> u64 {
        (page..).take(most as usize).take_while(|page| self.is_cached(*page)).count() as u64
    }
}

impl Cache for Open<'_> {
    fn read(&mut self, pages: Range<u64>) -> u64 {
        let (hardware, inode) = (&mut *self.0, self.1.inode);
        let pages = if hardware.is_congested { pages.start..pages.start + 1 } else { pages };
        assert!(pages.end <= self.1.pages, "read past the end of the file");
        for first in pages.clone().step_by(LARGEST_REQUEST) {
            let end = pages.end.min(first + LARGEST_REQUEST as u64);
            let (sector, sectors) = (((inode << 32) + first) * 8, (end - first) as u32 * 8);
            let seek = if sector == hardware.head { 0 } else { hardware.latency };
            let done = hardware.busy_until.max(hardware.now) + seek + (end - first) * hardware.page_nanos;
            (hardware.busy_until, hardware.head) = (done, sector + u64::from(sectors));
            hardware.in_flight.push_back(Completion {
                made: hardware.now,
                done,
                sector,
                sectors,
                is_read: true,
            });
            for page in first..end {
                let old =
                    hardware.pages.insert((inode, page), Page { ready_at: done, marked: false, used: false });
                assert!(old.is_none(), "read a cached page");
                hardware.arrivals.push_back((inode, page));
            }
        }
        *hardware.cached_of.entry(inode).or_default() += pages.end - pages.start;
        hardware.reads.push(pages.clone());
        pages.end - pages.start
    }

    fn set_marks(&mut self, pages: Range<u64>, marked: bool) {
        for page in pages {
            self.0.pages.entry((self.1.inode, page)).and_modify(|page| page.marked = marked);
        }
    }

    fn drop_idle(&mut self, pages: Range<u64>) -> u64 {
        pages.filter_map(|page| self.0.remove((self.1.inode, page))).count() as u64
    }
}

pub struct Machine {
    pub engine: Engine<Heap>,
    pub hardware: Hardware,
    previous: HashMap<u64, u64>,
}

impl Machine {
    /// 10 ms per seek and 100 MB/s, with ample memory: a bandwidth-delay product of 250 pages.
    pub fn with_disk(policy: &str) -> Self {
        let hardware = Hardware {
            now: 1,
            latency: 10 * MILLISECOND,
            page_nanos: 40_000,
            capacity: 1 << 20,
            ..Hardware::default()
        };
        let machine = Self { engine: Engine::new().unwrap(), hardware, previous: HashMap::new() };
        machine.set(Key::Readahead, policy);
        machine
    }

    /// 0.1 ms per request and 1 GB/s: a bandwidth-delay product of 25 pages.
    pub fn with_flash(policy: &str) -> Self {
        let mut machine = Self::with_disk(policy);
        (machine.hardware.latency, machine.hardware.page_nanos) = (100_000, 4000);
        machine
    }

    pub fn set(&self, key: Key, value: &str) {
        self.engine.settings.set(key, value).unwrap();
    }

    pub fn counter(&self, counter: Counter) -> u64 {
        self.engine.counter(counter)
    }

    pub fn rows(&self, listing: Listing) -> Vec<String> {
        let mut rows = Vec::new();
        self.engine.list(listing, self.hardware.now, &mut |row| rows.push(row.to_string()));
        rows
    }

    /// A figure from the first row of a table.
    pub fn figure(&self, listing: Listing, key: &str) -> u64 {
        let rows = self.rows(listing);
        rows[0]
            .split(' ')
            .find_map(|field| field.strip_prefix(key)?.strip_prefix('='))
            .unwrap()
            .parse()
            .unwrap()
    }

    /// Returns the sizes of the reads so far, and clears the list.
    pub fn windows(&mut self) -> Vec<u64> {
        self.hardware.reads.drain(..).map(|pages| pages.end - pages.start).collect()
    }

    pub fn read(&mut self, file: File, pages: Range<u64>) {
        for page in pages.clone() {
            self.touch(file, page, pages.end);
        }
        self.previous.insert(file.inode, pages.end);
    }

    /// Reads a page at a time, thinking for `pause` after each.
    pub fn scan(&mut self, file: File, pages: Range<u64>, pause: u64) {
        for page in pages {
            self.read(file, page..page + 1);
            self.hardware.now += pause;
        }
    }

    fn touch(&mut self, file: File, page: u64, end: u64) {
        let key = (file.inode, page);
        let previous = self.previous.get(&file.inode).copied();
        if !self.hardware.pages.contains_key(&key)
            && !self.engine.dismisses(&file_id(file.inode), 0, page, previous)
        {
            self.ask(file, &Event::Miss(page..end));
        }
        if !self.hardware.pages.contains_key(&key) {
            Open(&mut self.hardware, file).read(page..page + 1);
        }
        if std::mem::take(&mut self.hardware.pages.get_mut(&key).unwrap().marked) {
            self.ask(file, &Event::Mark { folio: page..page + 1, wanted: page..end, mapped: false });
        }
        let touched = self.hardware.pages.get_mut(&key).unwrap();
        touched.used = true;
        self.hardware.now = self.hardware.now.max(touched.ready_at) + 1000;
        self.reclaim();
    }

    fn ask(&mut self, file: File, event: &Event) {
        let hardware = &mut self.hardware;
        while hardware.in_flight.front().is_some_and(|request| request.done <= hardware.now) {
            let request = hardware.in_flight.pop_front().unwrap();
            self.engine.completed(DISK, || request);
        }
        let free = hardware.capacity.saturating_sub(hardware.pages.len() as u64);
        let context = Context {
            now: hardware.now,
            file: file_id(file.inode),
            file_pages: file.pages,
            cached_pages: hardware.cached_of.get(&file.inode).copied().unwrap_or(0),
            previous_page: self.previous.get(&file.inode).copied(),
            stock_window: 32,
            is_advised_random: false,
            has_given_up_read_around: false,
            task: Task::default(),
            memory: Memory { cgroup: 2, pool: 2, limit: hardware.capacity, free },
            tuning: self.engine.settings.snapshot(),
            disk: Disk {
                number: DISK,
                rotational: hardware.latency > MILLISECOND,
                window_limit: hardware.window_limit,
                ..Disk::default()
            },
        };
        let mut open = Open(hardware, file);
        self.engine.carry_out(&context, &self.engine.plan(&context, event, &open), &mut open);
    }

    fn reclaim(&mut self) {
        while self.hardware.pages.len() as u64 > self.hardware.capacity {
            let key @ (inode, page) = self.hardware.arrivals.pop_front().unwrap();
            let Some(evicted) = self.hardware.remove(key) else { continue };
            self.hardware.shadows.insert(key);
            if forerun_policy::readahead::watches(&(page..page + 1), evicted.marked) {
                self.engine.removed(&file_id(inode), page..page + 1, evicted.marked, true, self.hardware.now);
            }
        }
    }
}

/// A fixed pseudo-random sequence of numbers below `limit`.
pub fn scattered(limit: u64) -> impl Iterator<Item = u64> {
    let step = |state: &u64| {
        Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407))
    };
    std::iter::successors(Some(7), step).skip(1).map(move |state| (state >> 33) % limit)
}
