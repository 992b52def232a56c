// SPDX-License-Identifier: GPL-2.0

//! Readahead: puts the kernel's events to the policy, and its plans to the page cache.
//!
//! Locks: none of our own is ever waited for. Hooks run with whatever their callers hold, and call only
//! what stock readahead calls in the same place, apart from dropping pages, which tries locks and no more.

mod cache;
mod files;

use core::ops::Range;

use crate::facade::{EBUSY, ENOMEM, GFP_KERNEL, KBox, KVVec, Result, pr_err};
use crate::os::file::{File, plugged};
use crate::os::folio::Folio;
use crate::os::gate::{Gate, Open};
use crate::os::inode::Inode;
use crate::os::readahead_hooks::{self, Hooks};
use crate::os::sysfs::Directory;
use crate::os::try_lock::TryLock;
use crate::os::{self, memory};
use crate::policy::counters::Counter;
use crate::policy::readahead::{Completion, Context, Engine, Event, Host, Plan};
use crate::policy::settings::Policy;
use cache::PageCache;

const _: () = assert!(os::sys::FORERUN_PAGE_SIZE == 4096, "the policy counts in pages of 4 KiB");

struct Kernel;

impl Host for Kernel {
    type Lock<T> = TryLock<T>;
    type Array<T> = KVVec<T>;

    fn lock<T>(value: T) -> TryLock<T> {
        TryLock::new(value)
    }

    fn try_with<T, R>(lock: &TryLock<T>, work: impl FnOnce(&mut T) -> R) -> Option<R> {
        lock.try_with(work)
    }

    fn array<T>(length: usize, mut fill: impl FnMut() -> T) -> Option<KVVec<T>> {
        let mut array = KVVec::with_capacity(length, GFP_KERNEL).ok()?;
        (0..length).try_for_each(|_| array.push(fill(), GFP_KERNEL).ok())?;
        Some(array)
    }

    fn cpu() -> usize {
        os::cpu()
    }
}

struct State(Engine<Kernel>);

static GATE: Gate<State> = Gate::new();

/// The readahead hooks and their files, in force until this is dropped.
pub(crate) struct Readahead {
    _counters: Directory,
    _open: Open<State>,
}

impl Readahead {
    pub(crate) fn start(directory: &mut Directory) -> Result<Self> {
        let mut open = GATE.open(KBox::new(State(Engine::new().ok_or(ENOMEM)?), GFP_KERNEL)?)?;
        readahead_hooks::place(&mut open).inspect_err(|error| {
            let functions = readahead_hooks::FUNCTIONS;
            if *error == EBUSY {
                pr_err!("cannot hook {}: a live patch or another module already redirects it\n", functions);
            } else {
                pr_err!(
                    "cannot hook {}: error {}; is kernel.ftrace_enabled 1?\n",
                    functions,
                    error.to_errno()
                );
            }
        })?;
        Ok(Self { _counters: files::add(directory)?, _open: open })
    }
}

impl State {
    /// Counts a call, and asks the policy unless it is stock Linux's to decide.
    fn plan(&self, calls: Counter, file: Option<File<'_>>, event: Event) -> Option<(Context, Plan)> {
        self.0.count(calls, 1);
        let planned = file.filter(|_| self.0.settings.policy() != Policy::Stock).and_then(|file| {
            let context = Context {
                now: os::now(),
                file: file.inode.id(),
                file_pages: file.inode.pages(),
                cached_pages: file.cached_pages(),
                previous_page: file.previous_page().filter(|_| !matches!(event, Event::Fault(_))),
                memory: memory::of_current_task(),
                disk: file.disk(),
            };
            Some((context, self.0.plan(&context, &event, &PageCache { file, reached: None })?))
        });
        self.0.count(Counter::PassedToStock, planned.is_none().into());
        planned
    }

    fn carry_out(&self, (context, plan): (Context, Plan), mut cache: PageCache<'_>) {
        // A single range needs no plug of ours, and one would hold its first requests back until its last.
        if plan.ranges().nth(1).is_some() {
            plugged(|| self.0.carry_out(&context, &plan, &mut cache));
        } else {
            self.0.carry_out(&context, &plan, &mut cache);
        }
    }
}

impl Hooks for State {
    type FaultPlan = (Context, Plan);

    fn gate() -> &'static Gate<Self> {
        &GATE
    }

    fn miss(&self, file: Option<File<'_>>, wanted: Range<u64>) -> bool {
        let file =
            file.filter(|file| !self.0.dismisses(&file.inode.id(), wanted.start, file.previous_page()));
        let planned = self.plan(Counter::SyncCalls, file, Event::Miss(wanted)).zip(file);
        planned.map(|(plan, file)| self.carry_out(plan, PageCache { file, reached: None })).is_some()
    }

    fn mark(&self, file: Option<File<'_>>, folio: &Folio, wanted: Range<u64>) -> bool {
        let file = file.filter(|_| !folio.is_written());
        let planned = self.plan(Counter::AsyncCalls, file, Event::Mark { folio: folio.pages(), wanted });
        let Some((plan, file)) = planned.zip(file) else { return false };
        folio.set_marked(false);
        self.carry_out(plan, PageCache { file, reached: Some(folio) });
        true
    }

    fn plan_fault(&self, file: Option<File<'_>>, page: u64) -> Option<Self::FaultPlan> {
        self.plan(Counter::FaultCalls, file, Event::Fault(page))
    }

    fn read_for_fault(&self, file: File<'_>, plan: Self::FaultPlan) {
        self.carry_out(plan, PageCache { file, reached: None });
    }

    fn removing(&self, inode: &Inode, folio: &Folio) {
        self.0.removed(&inode.id(), folio.pages(), folio.is_marked(), memory::is_reclaiming(), os::now());
    }

    fn completed(&self, disk: u32, request: impl FnOnce() -> Completion) {
        self.0.completed(disk, request);
    }

    fn remapped(&self, from: u32, to: u32) {
        self.0.remapped(from, to, os::now);
    }
}
