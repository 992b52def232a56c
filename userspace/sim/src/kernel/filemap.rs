//! How Linux 6.12 serves reads from the page cache, and when it asks readahead: `filemap_read` and `mm/fadvise.c`.

use std::ops::Range;

use forerun_policy::readahead::{CacheView, Completion, Event};

use super::{
    cgroup::Cgroup,
    cpu::Costs,
    descriptor::Descriptor,
    file_system::FileSystem,
    folios::FolioId,
    linux::Limits,
    module::{Handled, Module},
    open_file::{OpenFile, Target},
    page_cache::{PAGE, PageCache, Traffic},
    ticket::Ticket,
};
use crate::{advice::Advice, disk::Layout, replay::Wait, simulator::Machine};

/// `PAGEVEC_SIZE`: the folios that a read looks up before it copies from them.
const FOLIOS_A_BATCH: usize = 31;

/// The pages that the module searches to find what stock Linux has read.
const MOST_STOCK_PAGES: u64 = 2048;

/// The pages of a read, and whether it begins and ends where pages do.
#[derive(Clone)]
pub(crate) struct Span {
    pub pages: Range<u64>,
    pub starts_whole: bool,
    pub ends_whole: bool,
}

impl Span {
    pub fn of_bytes(bytes: &Range<u64>) -> Self {
        Self {
            pages: bytes.start / PAGE..bytes.end.div_ceil(PAGE),
            starts_whole: bytes.start.is_multiple_of(PAGE),
            ends_whole: bytes.end.is_multiple_of(PAGE),
        }
    }
}

/// The progress of a system call.
#[derive(Clone, Copy, Default)]
pub(crate) struct Progress {
    pub pages: u64,
    /// The call has waited for the next page. If that page is evicted again it counts as read, so that a very
    /// small cache still makes progress.
    pub has_waited: bool,
}

pub(crate) enum Step {
    Done,
    /// There is more to do, and another thread may run first.
    More,
    Wait(Wait),
}

pub(crate) struct Setup {
    pub machine: Machine,
    /// `read_ahead_kb`, in bytes.
    pub read_ahead: u64,
    pub cgroups: Vec<Cgroup>,
    pub file_system: FileSystem,
    pub costs: Costs,
    pub module: Option<Module>,
}

pub(crate) struct Filemap {
    pub(super) cache: PageCache,
    file_system: FileSystem,
    module: Option<Module>,
    limits: Limits,
}

/// One call's view of the kernel.
pub(crate) struct Call<'a> {
    pub(super) file: OpenFile<'a>,
    pub(super) descriptor: &'a mut Descriptor,
    module: Option<&'a Module>,
    device_limits: Limits,
}

impl Filemap {
    pub fn new(setup: Setup) -> Self {
        let Setup { machine, read_ahead, cgroups, file_system, costs, module } = setup;
        let cache = PageCache::new(machine, cgroups, costs, module.is_some());
        let limits = Limits { window: read_ahead / PAGE, request: cache.queue.disks.longest(PAGE) };
        Self { cache, file_system, module, limits }
    }

    pub fn layout(&mut self) -> &mut Layout {
        &mut self.cache.layout
    }

    /// Keeps each finished request from now on, for [`Self::take_log`].
    pub fn start_log(&mut self) {
        self.cache.log = Some(Vec::new());
    }

    /// Lets the disk finish first.
    pub fn take_log(&mut self) -> Vec<Completion> {
        self.cache.finish_reads(u64::MAX);
        self.cache.log.take().unwrap_or_default()
    }

    pub fn module(&self) -> Option<&Module> {
        self.module.as_ref()
    }

    pub fn now(&self) -> u64 {
        self.cache.now
    }

    /// What has been read since this function was last called.
    pub fn take_traffic(&mut self) -> Traffic {
        std::mem::take(&mut self.cache.traffic)
    }

    pub fn is_out_of_memory(&self) -> bool {
        self.cache.is_out_of_memory
    }

    /// Starts or resumes a call at `now`.
    #[inline]
    pub fn enter<'a>(&'a mut self, target: Target<'a>, descriptor: &'a mut Descriptor, now: u64) -> Call<'a> {
        self.catch_up(now);
        self.cache.is_out_of_memory = false;
        let Self { cache, file_system, module, limits } = self;
        let file = OpenFile { cache, file_system, target, wanted: 0..0, reached_order: 0 };
        Call { file, descriptor, module: module.as_ref(), device_limits: *limits }
    }

    /// Sets the clock, and ends the reads that are done by then.
    #[inline]
    pub fn catch_up(&mut self, now: u64) {
        self.module.iter().for_each(|module| module.hear(&mut self.cache));
        self.cache.now = now;
        self.cache.finish_reads(now);
    }

    /// As [`System::advance`](crate::replay::System::advance).
    pub fn advance(&mut self, limit: u64, started: &mut Vec<(Ticket, u64)>) -> bool {
        if self.cache.queue.started.is_empty() {
            let Some(end) = self.cache.queue.next_end().filter(|&end| end <= limit) else { return false };
            self.cache.finish_reads(end);
        }
        started.append(&mut self.cache.queue.started);
        true
    }
}

impl Call<'_> {
    pub(super) fn limits(&self) -> Limits {
        Limits {
            window: self.device_limits.window << u8::from(self.descriptor.is_sequential),
            ..self.device_limits
        }
    }

    /// Passes an event to the module, and runs `stock` unless the module handles it.
    pub(super) fn ask_module(&mut self, event: &Event, stock: impl FnOnce(&mut Self)) {
        let (module, window) = (self.module.filter(|_| self.device_limits.window > 0), self.limits().window);
        match module.map(|module| module.handle(event, &mut self.file, self.descriptor, window)) {
            Some(Handled::ByModule) => {}
            Some(Handled::ByStock) => {
                let (page, made, before) =
                    (event.wanted().start, self.file.cache.now, self.file.cache.traffic.bytes);
                let first = page + self.file.cached_from(page, MOST_STOCK_PAGES);
                stock(self);
                let pages = (self.file.cache.traffic.bytes - before) / PAGE;
                // Read-around starts below the page of its fault.
                let last = (first..first + pages).rev().find(|&page| self.file.is_cached(page));
                last.inspect(|&last| self.file.time_read((last + 1).saturating_sub(pages)..last + 1, made));
            }
            _ => stock(self),
        }
    }

    /// `page_cache_sync_ra`, as it is without the module.
    pub(super) fn stock_miss(&mut self, wanted: Range<u64>) {
        let (limits, previous) = (self.limits(), self.descriptor.previous_page());
        match (limits.window, self.descriptor.is_random) {
            (0, _) => {}
            (_, true) => limits.force(&mut self.file, wanted),
            _ => self.descriptor.window.miss(
                &mut self.file,
                limits,
                wanted.start,
                wanted.end - wanted.start,
                previous,
            ),
        }
    }

    /// `page_cache_async_ra`.
    pub(super) fn reach_mark(&mut self, id: FolioId, wanted: Range<u64>, is_fault: bool) {
        let (limits, folio) = (self.limits(), &mut self.file.cache.folios[id]);
        folio.is_marked = false;
        self.file.reached_order = folio.order;
        let (page, count) = (wanted.start, wanted.end - wanted.start);
        let wanted = if is_fault { page..page + 1 } else { wanted };
        let event = Event::Mark { folio: folio.pages(), wanted, mapped: is_fault };
        self.ask_module(&event, |call| {
            if !(is_fault && call.descriptor.mapping.is_random()) {
                call.descriptor.window.reach(&mut call.file, limits, page, count);
            }
        });
        self.file.reached_order = 0;
    }

    /// What to wait for before `page` can be used, if it is being read.
    pub(super) fn wait_for(&mut self, page: u64) -> Option<Wait> {
        let ticket = self.file.cache.folios[self.file.find(page)?].ticket;
        self.file.cache.queue.await_read(ticket)
    }

    /// One iteration of `filemap_read`'s loop. With `RWF_NOWAIT` the caller gives up instead of waiting.
    pub fn read(&mut self, span: &Span, progress: &mut Progress) -> Step {
        let (start, end) = (span.pages.start + progress.pages, span.pages.end);
        let has_waited = std::mem::take(&mut progress.has_waited);
        self.file.wanted = start..end;
        if start == span.pages.start && !has_waited {
            self.file.cache.now += self.file.cache.costs.call;
        }
        if self.file.find(start).is_none() && !has_waited {
            self.ask_module(&Event::Miss(start..end), |call| call.stock_miss(start..end));
            if self.file.find(start).is_none() {
                self.file.read_page(start);
            }
        }

        let batch_end = self.look_up_batch(start..end).min(end);
        // Continuing in the folio where the last read ended does not count as reuse.
        let last_page = if progress.pages > 0 { Some(start - 1) } else { self.descriptor.last_page() };
        let mut next = start;
        while let Some(id) =
            self.file.find(next).filter(|&id| next < batch_end && !self.file.cache.is_loading(id))
        {
            let pages = self.file.cache.folios[id].pages();
            if next > start || !last_page.is_some_and(|page| pages.contains(&page)) {
                self.file.cache.mark_accessed(id);
            }
            next = pages.end.min(end);
        }
        next = next.max(start + u64::from(has_waited));
        self.file.cache.note_wanted(self.file.target.file, start..end.min(next + 1));
        self.file.cache.now += (next - start) * self.file.cache.costs.copy_page;
        progress.pages = next - span.pages.start;

        if next == end {
            self.descriptor.position = Some((end - u64::from(!span.ends_whole), span.ends_whole));
            return Step::Done;
        }
        if next > start {
            return Step::More;
        }
        progress.has_waited = true;
        self.wait_for(next).map_or(Step::More, Step::Wait)
    }

    /// `filemap_get_pages`: a batch ends with a folio that is marked or not ready. Returns its end.
    fn look_up_batch(&mut self, wanted: Range<u64>) -> u64 {
        let mut next = wanted.start;
        for _ in 0..FOLIOS_A_BATCH {
            let Some(id) = self.file.find(next).filter(|_| next < wanted.end) else { break };
            let (folio, is_loading) = (self.file.cache.folios[id], self.file.cache.is_loading(id));
            next = folio.pages().end;
            if folio.is_marked {
                self.reach_mark(id, folio.first..wanted.end, false);
            }
            if folio.is_marked || is_loading {
                break;
            }
        }
        next.min(wanted.end)
    }

    /// `posix_fadvise`. Only `WillNeed` and `DontNeed` look at the range.
    pub fn fadvise(&mut self, advice: Advice, span: &Span) {
        let descriptor = &mut *self.descriptor;
        self.file.cache.now += self.file.cache.costs.call;
        match advice {
            Advice::Normal => {
                (descriptor.is_random, descriptor.is_sequential, descriptor.is_read_once) =
                    (false, false, false)
            }
            Advice::Random => descriptor.is_random = true,
            Advice::Sequential => (descriptor.is_random, descriptor.is_sequential) = (false, true),
            Advice::NoReuse => descriptor.is_read_once = true,
            Advice::WillNeed => self.limits().force(&mut self.file, span.pages.clone()),
            Advice::DontNeed => {
                let keeps_last = !span.ends_whole && span.pages.end < self.file.target.pages;
                let whole =
                    span.pages.start + u64::from(!span.starts_whole)..span.pages.end - u64::from(keeps_last);
                self.file.cache.invalidate(self.file.target.file, whole, |cache, id| !cache.is_mapped(id));
            }
        }
    }
}
