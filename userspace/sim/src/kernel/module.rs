//! Stands in for the kernel around the module's own policy code, and calls it as `kmod/readahead` does.

use anyhow::{Context as _, Result, anyhow};
use forerun_policy::{
    counters::{COUNTERS, Counter},
    readahead::{Completion, Context, Disk, Engine, Event, FileId, Listing, Memory, watches},
    settings::Key,
};

use super::{
    filemap::Descriptor,
    heap::Heap,
    open_file::{OpenFile, Target},
    page_cache::{PageCache, Removal},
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

    /// False means that stock Linux should decide. `is_fault` also holds for a mark that a fault reached.
    pub(super) fn handle(
        &self,
        event: &Event,
        file: &mut OpenFile,
        descriptor: &Descriptor,
        is_fault: bool,
    ) -> bool {
        self.hear(file.cache);
        let calls = match event {
            Event::Miss(_) => Counter::SyncCalls,
            Event::Mark { .. } => Counter::AsyncCalls,
            Event::Fault(_) => Counter::FaultCalls,
        };
        let is_advised = descriptor.is_random || (is_fault && descriptor.mapping.is_advised());
        let is_handled = !is_advised && self.decide(event, file, descriptor.previous_page()).is_some();
        self.0.count(calls, 1);
        self.0.count(Counter::PassedToStock, (!is_handled).into());
        is_handled
    }

    fn decide(&self, event: &Event, file: &mut OpenFile, previous_page: Option<u64>) -> Option<()> {
        let Target { file: number, pages, cgroup, .. } = file.target;
        if matches!(event, Event::Miss(wanted) if self.0.dismisses(&file_id(number), wanted.start, previous_page))
        {
            return None;
        }
        let cache = &mut *file.cache;
        cache.now += cache.costs.decision;
        let (id, free) = (FIRST_CGROUP + u64::from(cgroup), cache.free_pages(cgroup));
        let context = Context {
            now: UPTIME + cache.now,
            file: file_id(number),
            file_pages: pages,
            cached_pages: cache.pages_of(number),
            previous_page: previous_page.filter(|_| !matches!(event, Event::Fault(_))),
            memory: Memory { cgroup: id, pool: id, limit: free + cache.evictable_pages(cgroup), free },
            tuning: self.0.settings.snapshot(),
            disk: Disk {
                number: disk_number(cache, number),
                rotational: cache.queue.is_rotational,
                ..Disk::default()
            },
        };
        let plan = self.0.plan(&context, event, file)?;
        self.0.carry_out(&context, &plan, file);
        Some(())
    }

    /// Tells the policy of the folios that have left, and of its own reads that have ended.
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
        for listing in [Listing::Devices, Listing::Cgroups] {
            self.0.list(listing, UPTIME + now, &mut |row| lines.push(format!("{}: {row}", listing.name())));
        }
        lines
    }
}
