//! Real threads on one file and one engine.

use std::ops::Range;
use std::sync::Barrier;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread;

use forerun_policy::counters::Counter;
use forerun_policy::file_type::{FileTypes, Kind};
use forerun_policy::readahead::{Cache, CacheView, Context, Disk, Engine, Event, Memory, PageState, Task};

use crate::heap::Heap;

const THREADS: u64 = 32;
const PAGES_EACH: u64 = 8192;
const MISS_NANOS: u64 = 1_000_000;

#[derive(Default)]
struct Page {
    is_cached: AtomicBool,
    is_marked: AtomicBool,
}

#[derive(Clone, Copy)]
struct File<'a>(&'a [Page]);

impl CacheView for File<'_> {
    fn kind(&self, _: &FileTypes) -> Kind {
        Kind::Other
    }

    fn is_cached(&self, page: u64) -> bool {
        self.0.get(page as usize).is_some_and(|page| page.is_cached.load(Relaxed))
    }

    fn is_marked(&self, page: u64) -> bool {
        self.0.get(page as usize).is_some_and(|page| page.is_marked.load(Relaxed))
    }

    fn state(&self, page: u64) -> PageState {
        if self.is_cached(page) { PageState::Loading } else { PageState::Absent }
    }

    fn cached_below(&self, page: u64, most: u64) -> u64 {
        (0..page).rev().take(most as usize).take_while(|&page| self.is_cached(page)).count() as u64
    }

    fn cached_from(&self, page: u64, most: u64) -> u64 {
        (page..).take(most as usize).take_while(|&page| self.is_cached(page)).count() as u64
    }
}

impl Cache for File<'_> {
    fn read(&mut self, pages: Range<u64>) -> u64 {
        pages.map(|page| self.0[page as usize].is_cached.store(true, Relaxed)).count() as u64
    }

    fn set_marks(&mut self, pages: Range<u64>, marked: bool) {
        let pages = pages.filter(|&page| self.is_cached(page));
        pages.for_each(|page| self.0[page as usize].is_marked.store(marked, Relaxed));
    }

    fn drop_idle(&mut self, _: Range<u64>) -> u64 {
        0
    }
}

/// Reads a thread's own part of the file backwards.
fn read_backwards(engine: &Engine<Heap>, mut file: File, clock: &AtomicU64, thread: u64, in_step: &Barrier) {
    for (step, page) in (thread * PAGES_EACH..(thread + 1) * PAGES_EACH).rev().enumerate() {
        // The first misses of all threads interleave, whatever the scheduler would do.
        if step < 8 {
            in_step.wait();
        }
        let wanted = page..page + 1;
        let event = match (file.is_cached(page), file.0[page as usize].is_marked.swap(false, Relaxed)) {
            (false, _) => Event::Miss(wanted.clone()),
            (_, true) => Event::Mark { folio: wanted.clone(), wanted: wanted.clone(), mapped: false },
            _ => continue,
        };
        let context = Context {
            now: clock.fetch_add(MISS_NANOS, Relaxed),
            file_pages: file.0.len() as u64,
            stock_window: 32,
            task: Task { id: thread as u32 + 1, process: 1, born: 0 },
            memory: Memory { cgroup: 1, pool: 1, limit: 1 << 24, free: 1 << 24 },
            disk: Disk { number: 1, ..Disk::default() },
            ..Context::default()
        };
        engine.carry_out(&context, &engine.plan(&context, &event, &file), &mut file);
        file.read(wanted);
    }
}

#[test]
fn many_threads_on_one_file_each_keep_their_history() {
    let (engine, clock) = (&Engine::<Heap>::new().unwrap(), &AtomicU64::new(1_000_000_000_000));
    let pages: Vec<_> = (0..THREADS * PAGES_EACH).map(|_| Page::default()).collect();
    let (file, in_step) = (File(&pages), &Barrier::new(THREADS as usize));
    thread::scope(|scope| {
        (0..THREADS).for_each(|thread| {
            drop(scope.spawn(move || read_backwards(engine, file, clock, thread, in_step)))
        });
    });
    assert!(engine.counter(Counter::BackwardStreams) >= THREADS);
    // Detecting a stream takes two misses. A stream is lost only if its lock is contended, and is then
    // detected again.
    let (unrecognised, busy) = (engine.counter(Counter::StockRandom), engine.counter(Counter::TableBusy));
    assert!(
        unrecognised <= 4 * (THREADS + busy),
        "{unrecognised} misses were taken for random, with {busy} busy locks"
    );
}
