//! Stands in for the kernel around the module's own policy code, and calls it as `kmod/readahead` does.

use anyhow::{Context as _, Result};
use forerun_policy::{
    readahead::{Completion, Context, Disk, Engine, Event, FileId, Memory},
    settings::Key,
};

use super::{
    heap::Heap,
    open_file::OpenFile,
    page_cache::{PageCache, Removal},
};

/// The kernel's clock has run for a while before any program starts.
const UPTIME: u64 = 1_000_000_000_000;
/// Every program runs in one cgroup, whose limit is the cache.
const CGROUP: u64 = 2;

fn file_id(file: u32) -> FileId {
    FileId { inode: u64::from(file) + 1, device: 1, generation: 0 }
}

pub(super) struct Module(Engine<Heap>);

impl Module {
    /// With `readahead` set to `policy`, and every other setting at its default.
    pub fn load(policy: &str) -> Result<Self> {
        let engine = Engine::new().context("there is no memory for the module's tables")?;
        engine.settings.set(Key::Readahead, policy).ok().context("the module has no such policy")?;
        Ok(Self(engine))
    }

    /// False means that stock Linux should decide.
    pub fn handle(&self, event: &Event, file: &mut OpenFile, previous_page: Option<u64>) -> bool {
        let cache = &file.cache;
        let context = Context {
            now: UPTIME + file.now,
            file: file_id(file.file),
            file_pages: file.pages,
            cached_pages: cache.pages_of(file.file),
            previous_page: previous_page.filter(|_| !matches!(event, Event::Fault(_))),
            memory: Memory {
                cgroup: CGROUP,
                pool: CGROUP,
                limit: cache.capacity,
                free: cache.capacity.saturating_sub(cache.len()),
            },
            tuning: self.0.settings.snapshot(),
            disk: Disk {
                number: cache.layout.place(file.file, 0).device + 1,
                rotational: cache.queue.is_rotational,
                ..Disk::default()
            },
        };
        if matches!(event, Event::Miss(pages) if self.0.dismisses(&context.file, pages.start, context.previous_page))
        {
            return false;
        }
        let Some(plan) = self.0.plan(&context, event, file) else { return false };
        self.0.carry_out(&context, &plan, file);
        true
    }

    pub fn hear_removals(&self, cache: &mut PageCache, now: u64) {
        for Removal { key, was_marked, was_reclaimed } in
            cache.removals.iter_mut().flat_map(|removals| removals.drain(..))
        {
            self.0.removed(
                &file_id(key.file),
                key.block..key.block + 1,
                was_marked,
                was_reclaimed,
                UPTIME + now,
            );
        }
    }

    pub fn hear_completion(&self, device: u32, read: Completion) {
        self.0.completed(device + 1, || Completion {
            made: UPTIME + read.made,
            done: UPTIME + read.done,
            ..read
        });
    }
}
