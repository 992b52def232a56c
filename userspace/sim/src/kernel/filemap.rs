//! A model of how Linux serves reads and faults from the page cache, and when it asks readahead.

use std::ops::Range;

use forerun_policy::readahead::{Cache, CacheView, Event};
use forerun_traces::{File, Kind, Request};

use super::{
    linux::{Limits, Window},
    module::Module,
    open_file::OpenFile,
    page_cache::{PAGE, PageCache, Use},
    queue::Ticket,
};
use crate::{
    lru::{Key, Lru},
    outcome::{Guesses, Tally},
    replay::{System, Wait},
    simulator::Machine,
};

const MOST_DESCRIPTORS: u64 = 1 << 16;
/// A file ends at 2^63 bytes, and this leaves room for a request.
const PAGE_BITS: u32 = 50;

/// A trace does not name descriptors, so each thread has one for each file, which an open renews.
#[derive(Clone, Copy, Default)]
struct Descriptor {
    window: Window,
    /// The last page of the last read.
    last_page: Option<u64>,
    waits_for: Ticket,
}

pub(crate) struct Filemap {
    cache: PageCache,
    descriptors: Lru<Descriptor>,
    module: Option<Module>,
    limits: Limits,
    block_size: u64,
    tally: Tally,
}

impl Filemap {
    pub(super) fn new(machine: Machine, read_ahead: u64, module: Option<Module>) -> Self {
        let cache = PageCache::new(machine, module.is_some());
        let limits = Limits { window: read_ahead / PAGE, request: cache.queue.disks.longest(PAGE) };
        Self {
            cache,
            descriptors: Lru::default(),
            module,
            limits,
            block_size: machine.block_size,
            tally: Tally::default(),
        }
    }

    fn pages(&self, block: u64, blocks: u32) -> Range<u64> {
        let start = u128::from(block) * u128::from(self.block_size);
        let count = ((start % 4096) as u64 + u64::from(blocks) * self.block_size).div_ceil(PAGE);
        // Ids that are hashes lie beyond any file. Fold them in, keeping neighbours together.
        let page = start / u128::from(PAGE);
        let first = (page as u64)
            .wrapping_add(((page >> PAGE_BITS) as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15))
            % (1 << PAGE_BITS);
        first..first + count
    }

    fn count_hits(&mut self, request: &Request, now: u64) {
        for block in request.references() {
            let arrival = |page| {
                let ticket = self.cache.get(Key { file: request.file, block: page })?.ticket;
                Some(self.cache.queue.wait_for(ticket).unwrap_or(0))
            };
            let arrival =
                self.pages(block, 1).map(arrival).try_fold(0, |last, arrival| Some(arrival?.max(last)));
            self.tally.refer(arrival, now);
        }
    }

    /// Goes through a read's or a fault's pages until one is not ready.
    fn read(
        &mut self,
        request: &Request,
        descriptor: &mut Descriptor,
        progress: &mut u64,
        now: u64,
        about: &File,
    ) -> Option<Wait> {
        let pages = self.pages(request.block, request.blocks);
        let is_fault = request.kind == Kind::Fault;
        let mut file = OpenFile {
            cache: &mut self.cache,
            file: request.file,
            name: &about.name,
            pages: about.bytes.map_or(2 << PAGE_BITS, |bytes| bytes.div_ceil(PAGE)).max(pages.end),
            wanted: pages.clone(),
            now,
        };
        // The kernel keeps the byte after the last read, and a trace in blocks cannot say that it fell short.
        let previous = descriptor.last_page.map(|last| if last == pages.start { last } else { last + 1 });
        let ask = |event: Event, file: &mut OpenFile| {
            self.module.as_ref().is_some_and(|module| module.handle(&event, file, previous))
        };
        for page in pages.start + *progress - 1..pages.end {
            let wanted = page..if is_fault { page + 1 } else { pages.end };
            let (key, count) = (file.key(page), wanted.end - page);
            file.wanted = wanted.clone();
            if !file.is_cached(page) {
                let is_handled = self.limits.window == 0
                    || ask(
                        if is_fault { Event::Fault(page) } else { Event::Miss(wanted.clone()) },
                        &mut file,
                    );
                match (is_handled, is_fault) {
                    (true, _) => {}
                    (false, true) => descriptor.window.fault(&mut file, self.limits, page),
                    (false, false) => descriptor.window.miss(&mut file, self.limits, page, count, previous),
                }
                if !file.is_cached(page) {
                    file.read(page..page + 1);
                }
            }
            let found = file.cache.get(key).unwrap_or_default();
            if found.is_marked {
                file.cache.set_mark(key, false);
                if !ask(Event::Mark { folio: page..page + 1, wanted }, &mut file) {
                    descriptor.window.reach(
                        &mut file,
                        self.limits,
                        page,
                        if is_fault { self.limits.window } else { count },
                    );
                }
            }
            let how = if descriptor.last_page == Some(page) { Use::Continued } else { Use::Read };
            file.cache.note_use(key, if is_fault { Use::Mapped } else { how });
            // Counted as read before it arrives, so that a cache too small to keep it still gets on.
            *progress += 1;
            if let Some(wait) = file.cache.queue.await_read(found.ticket) {
                descriptor.waits_for = found.ticket;
                return Some(wait);
            }
        }
        if !is_fault {
            descriptor.last_page = Some(pages.end - 1);
        }
        None
    }

    fn carry_on(&mut self, request: &Request, progress: &mut u64, now: u64, about: &File) -> Option<Wait> {
        let (file, pages) = (request.file, self.pages(request.block, request.blocks));
        let key = Key { file, block: request.task.into() };
        let mut descriptor =
            self.descriptors.find(key).map(|slot| self.descriptors.remove(slot).1).unwrap_or_default();
        let mut wait = None;
        match request.kind {
            Kind::Open => descriptor = Descriptor::default(),
            Kind::Write => pages.for_each(|block| self.cache.write(Key { file, block })),
            Kind::Drop => drop(self.cache.invalidate(file, pages, false)),
            Kind::Advice => {
                let cache = &mut self.cache;
                OpenFile { cache, file, name: &[], pages: pages.end, wanted: 0..0, now }
                    .read_absent(pages, None);
            }
            _ => {
                wait = self
                    .cache
                    .queue
                    .await_read(descriptor.waits_for)
                    .or_else(|| self.read(request, &mut descriptor, progress, now, about))
            }
        }
        if self.descriptors.len() == MOST_DESCRIPTORS {
            self.descriptors.pop_oldest();
        }
        self.descriptors.insert(key, descriptor);
        wait
    }

    fn finish_reads(&mut self, now: u64) {
        while let Some((device, read)) = self.cache.queue.finish_one(now) {
            self.module.iter().for_each(|module| module.hear_completion(device, read));
        }
    }
}

impl System for Filemap {
    fn serve(&mut self, request: &Request, progress: &mut u64, now: u64, files: &[File]) -> Option<Wait> {
        self.finish_reads(now);
        if *progress == 0 {
            *progress = 1;
            self.cache.layout.note(request, files);
            self.count_hits(request, now);
        }
        let wait = self.carry_on(request, progress, now, &files[request.file as usize]);
        self.module.iter().for_each(|module| module.hear_removals(&mut self.cache, now));
        wait
    }

    fn advance(&mut self, limit: u64, started: &mut Vec<(Ticket, u64)>) -> bool {
        let Some(end) = self.cache.queue.next_end().filter(|&end| end <= limit) else { return false };
        self.finish_reads(end);
        started.append(&mut self.cache.queue.started);
        true
    }

    fn tally(&mut self) -> Tally {
        self.finish_reads(u64::MAX);
        let PageCache { prefetched, prefetched_and_used, queue, .. } = &self.cache;
        let blocks = |pages: u64| pages * PAGE / self.block_size;
        let guesses =
            Guesses { prefetched: blocks(*prefetched), wasted: blocks(prefetched - prefetched_and_used) };
        Tally {
            fetches: queue.disks.blocks_read(),
            disk_requests: queue.disks.requests,
            guesses: Some(guesses),
            ..self.tally
        }
    }
}
