//! Stands in for the kernel around the module's own policy code, and calls it as `kmod/readahead` does.

use anyhow::{Context as _, Result, anyhow};
use forerun_policy::{
    counters::{COUNTERS, Counter, Reason},
    readahead::{Completion, Context, Disk, Engine, Event, FileId, Listing, Memory, Task, watches},
    settings::Key,
};

use super::{
    descriptor::Descriptor,
    heap::Heap,
    open_file::{OpenFile, Target},
    page_cache::{PAGE, PageCache, Removal},
};

/// The kernel's clock has run for a while before any program starts.
const UPTIME: u64 = 1_000_000_000_000;
/// The root cgroup is 1.
const FIRST_CGROUP: u64 = 2;

fn file_id(file: u32) -> FileId {
    FileId { inode: u64::from(file) + 1, device: 1, generation: 0 }
}

fn disk_number(cache: &PageCache, file: u32) -> u32 {
    cache.layout.place(file, 0).device + 1
}

/// Who reads for an event.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Handled {
    ByModule,
    /// Stock Linux reads, and the module times the read.
    ByStock,
    /// Stock Linux reads, and the module does not see the read.
    Unseen,
}

pub(crate) struct Module(Engine<Heap>);

impl Module {
    /// With these settings, and every other at its default.
    pub fn load<'a>(settings: impl IntoIterator<Item = (&'a str, &'a str)>) -> Result<Self> {
        let engine = Engine::new().context("there is no memory for the module's tables")?;
        for (name, value) in settings {
            let key = Key::ALL.into_iter().find(|key| key.setting().name == name);
            let key = key.with_context(|| format!("the module has no setting `{name}`"))?;
            engine.settings.set(key, value).map_err(|allowed| anyhow!("{name} takes {allowed}"))?;
        }
        Ok(Self(engine))
    }

    /// Passes an event to the policy, and carries out its plan.
    pub(super) fn handle(
        &self,
        event: &Event,
        file: &mut OpenFile,
        descriptor: &Descriptor,
        window: u64,
    ) -> Handled {
        self.hear(file.cache);
        let (calls, is_fault) = match *event {
            Event::Miss(_) => (Counter::SyncCalls, false),
            Event::Mark { mapped, .. } => (Counter::AsyncCalls, mapped),
            Event::Fault(_) => (Counter::FaultCalls, true),
        };
        self.0.count(calls, 1);
        let is_advised_random = if is_fault { descriptor.mapping.is_random() } else { descriptor.is_random };
        let is_exempt =
            is_fault && (descriptor.mapping.is_advised() || (descriptor.is_random && !is_advised_random));
        let Target { file: number, pages, cgroup, task, process, .. } = file.target;
        let (cache, tuning) = (&mut *file.cache, self.0.settings.snapshot());
        let previous_page = descriptor.previous_page().filter(|_| !is_fault);
        let is_random = || matches!(event, Event::Miss(wanted) if self.0.dismisses(&file_id(number), task, wanted.start, previous_page));
        let declined = is_exempt.then_some(Reason::Advice).or(tuning.declines(is_advised_random));
        if let Some(reason) = declined.or_else(|| is_random().then_some(Reason::Random)) {
            self.0.note_neighbour(disk_number(cache, number), task, UPTIME + cache.now);
            self.0.leave_to_stock(reason);
            return Handled::Unseen;
        }
        cache.now += cache.costs.decision;
        let (id, free) = (FIRST_CGROUP + u64::from(cgroup), cache.free_pages(cgroup));
        let context = Context {
            now: UPTIME + cache.now,
            file: file_id(number),
            file_pages: pages,
            cached_pages: cache.pages_of(number),
            previous_page,
            stock_window: window as u32,
            is_advised_random,
            has_given_up_read_around: descriptor.mapping.has_given_up_read_around(),
            task: Task { id: task, process, born: UPTIME },
            memory: Memory { cgroup: id, pool: id, limit: free + cache.evictable_pages(cgroup), free },
            tuning,
            disk: Disk {
                number: disk_number(cache, number),
                rotational: cache.queue.is_rotational,
                largest_request: cache.queue.disks.longest(PAGE) as u32,
                ..Disk::default()
            },
        };
        let plan = self.0.plan(&context, event, file);
        self.0.carry_out(&context, &plan, file);
        if plan.is_left_to_stock() { Handled::ByStock } else { Handled::ByModule }
    }

    /// Reports evicted folios and the module's completed reads to the policy.
    pub(super) fn hear(&self, cache: &mut PageCache) {
        let Some(news) = &mut cache.news else { return };
        for Removal { folio, was_reclaimed } in news.removals.drain(..) {
            if watches(&folio.pages(), folio.is_marked) {
                self.0.removed(
                    &file_id(folio.file),
                    folio.pages(),
                    folio.is_marked,
                    was_reclaimed,
                    UPTIME + cache.now,
                );
            }
        }
        for (read, done) in std::mem::take(&mut news.ended) {
            let (disk, made) = (disk_number(cache, read.file), UPTIME + read.made);
            if self.0.is_measuring(disk, made) {
                self.0.completed(disk, || {
                    Completion::of_pages(&file_id(read.file), read.pages, made, UPTIME + done)
                });
            }
        }
    }

    /// The counters that are not 0, and the rows of the tables that a run changes, as lines of text.
    pub fn status(&self, now: u64) -> Vec<String> {
        let counters = Counter::ALL
            .into_iter()
            .zip(COUNTERS)
            .map(|(counter, about)| (about.name, self.0.counter(counter)));
        let mut lines: Vec<_> =
            counters.filter(|(_, value)| *value > 0).map(|(name, value)| format!("{name} {value}")).collect();
        for listing in [Listing::Devices, Listing::Cgroups, Listing::Accounts] {
            self.0.list(listing, UPTIME + now, &mut |row| lines.push(format!("{}: {row}", listing.name())));
        }
        lines
    }
}
