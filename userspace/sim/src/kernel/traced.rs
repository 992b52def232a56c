//! Replays a trace's requests on the model of the kernel: one cgroup, whose limit is the cache, and small
//! folios.

use std::ops::Range;

use forerun_traces::{File, Kind, Request};

use super::{
    cgroup::Cgroup,
    cpu::Costs,
    descriptor::Descriptor,
    file_system::FileSystem,
    filemap::{Filemap, Progress, Setup, Span, Step},
    folios::Folio,
    module::Module,
    open_file::Target,
    page_cache::{PAGE, PageCache},
    ticket::Ticket,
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

pub(crate) struct Traced {
    kernel: Filemap,
    /// A trace does not name descriptors, so each thread has one for each file, which an open renews.
    descriptors: Lru<Descriptor>,
    block_size: u64,
    tally: Tally,
}

impl Traced {
    pub(super) fn new(machine: Machine, read_ahead: u64, module: Option<Module>) -> Self {
        let cgroups = vec![Cgroup::new((machine.cache_bytes() / PAGE).max(1), 0)];
        let (file_system, costs) = (FileSystem::default(), Costs::default());
        Self {
            kernel: Filemap::new(Setup { machine, read_ahead, cgroups, file_system, costs, module }),
            descriptors: Lru::default(),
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
        let cache = &self.kernel.cache;
        for block in request.references() {
            let arrival =
                |page| Some(if cache.is_loading(cache.find(request.file, page)?) { u64::MAX } else { 0 });
            let arrival =
                self.pages(block, 1).map(arrival).try_fold(0, |last, arrival| Some(arrival?.max(last)));
            self.tally.refer(arrival, now);
        }
    }

    fn carry_on(
        &mut self,
        request: &Request,
        progress: &mut Progress,
        now: u64,
        about: &File,
    ) -> Option<Wait> {
        let (file, pages) = (request.file, self.pages(request.block, request.blocks));
        let key = Key { file, block: request.task.into() };
        let mut descriptor =
            self.descriptors.find(key).map(|slot| self.descriptors.remove(slot).1).unwrap_or_default();
        let length = about.bytes.map_or(2 << PAGE_BITS, |bytes| bytes.div_ceil(PAGE)).max(pages.end);
        let target =
            Target { file, name: &about.name, pages: length, cgroup: 0, task: request.task, process: 0 };
        // A trace in blocks cannot say that a read fell short of its last page's end, but the next can show it.
        if let Some((page, true)) = descriptor.position.filter(|(page, _)| *page == pages.start + 1) {
            descriptor.position = Some((page - 1, false));
        }
        let span = Span { pages: pages.clone(), starts_whole: true, ends_whole: true };
        let mut call = self.kernel.enter(target, &mut descriptor, now);
        let wait = loop {
            let step = match request.kind {
                Kind::Read if !pages.is_empty() => call.read(&span, progress),
                Kind::Fault => call.touch(&pages, progress),
                kind => {
                    match kind {
                        Kind::Open => *call.descriptor = Descriptor::default(),
                        Kind::Write => pages.for_each(|page| write(call.file.cache, file, page)),
                        // Nor does it say when a mapping ends, so that is no reason to keep a page.
                        Kind::Drop => drop(call.file.cache.invalidate(file, pages, |_, _| true)),
                        Kind::Advice => call.file.read_small(pages, 0),
                        _ => {}
                    }
                    break None;
                }
            };
            match step {
                Step::Done => break None,
                Step::More => {}
                Step::Wait(wait) => break Some(wait),
            }
        };
        if self.descriptors.len() == MOST_DESCRIPTORS {
            self.descriptors.pop_oldest();
        }
        self.descriptors.insert(key, descriptor);
        wait
    }
}

/// A write fills a page without reading it.
fn write(cache: &mut PageCache, file: u32, page: u64) {
    let id = cache.find(file, page).unwrap_or_else(|| {
        cache.charge(0);
        cache.add(Folio { first: page, file, ..Folio::default() }, &(page..page + 1))
    });
    cache.folios[id].is_referenced = true;
    cache.note_wanted(file, page..page + 1);
}

impl System for Traced {
    fn serve(&mut self, request: &Request, packed: &mut u64, now: u64, files: &[File]) -> Option<Wait> {
        if *packed == 0 {
            self.kernel.catch_up(now);
            self.kernel.layout().note(request, files);
            self.count_hits(request, now);
        }
        // A request comes back only after a wait.
        let mut progress = Progress { pages: packed.saturating_sub(1), has_waited: *packed > 0 };
        let wait = self.carry_on(request, &mut progress, now, &files[request.file as usize]);
        *packed = progress.pages + 1;
        wait
    }

    fn advance(&mut self, limit: u64, started: &mut Vec<(Ticket, u64)>) -> bool {
        self.kernel.advance(limit, started)
    }

    fn tally(&mut self) -> Tally {
        self.kernel.cache.finish_reads(u64::MAX);
        let PageCache { prefetched, prefetched_and_used, queue, .. } = &self.kernel.cache;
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
