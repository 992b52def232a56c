// SPDX-License-Identifier: GPL-2.0

//! Readahead: puts the kernel's events to the policy, and its plans to the page cache.
//!
//! Locks: a hook waits only for the spinlock in `timing`. Hooks run with whatever their callers hold, and call
//! only what stock readahead calls in the same place, apart from dropping pages, which tries locks and no more.

mod cache;
mod files;
mod host;
mod scopes;
mod timing;

use core::ops::Range;

use crate::facade::{Arc, EBUSY, ENOMEM, GFP_KERNEL, KBox, Result, pr_err};
use crate::os::file::{File, plugged};
use crate::os::folio::Folio;
use crate::os::gate::{Gate, Open};
use crate::os::inode::Inode;
use crate::os::readahead_hooks::{self, Hooks};
use crate::os::sysfs::Directory;
use crate::os::{self, memory};
use crate::policy::counters::Counter;
use crate::policy::readahead::{Context, Engine, Event, Plan};
use crate::policy::settings::Policy;
use cache::PageCache;
use host::Kernel;
pub(crate) use scopes::is_machine_trying_stock;
use scopes::{Scoped, Scopes};
use timing::Timing;

const _: () = assert!(os::sys::FORERUN_PAGE_SIZE == 4096, "the policy counts in pages of 4 KiB");

struct State {
    engine: Arc<Engine<Kernel>>,
    scopes: Scopes,
    timing: Timing,
}

static GATE: Gate<State> = Gate::new();

/// The readahead hooks and their files, in force until this is dropped.
pub(crate) struct Readahead {
    _counters: Directory,
    _rules: Directory,
    _open: Open<State>,
}

impl Readahead {
    pub(crate) fn start(directory: &mut Directory) -> Result<Self> {
        let engine = Arc::new(Engine::new().ok_or(ENOMEM)?, GFP_KERNEL)?;
        let mut open = GATE.open(KBox::new(
            State { scopes: Scopes::new()?, timing: Timing::new(engine.clone())?, engine },
            GFP_KERNEL,
        )?)?;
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
        Ok(Self { _counters: files::add(directory)?, _rules: scopes::add_files(directory)?, _open: open })
    }
}

impl State {
    /// Counts a call, and asks the policy unless it is stock Linux's to decide.
    fn plan(&self, calls: Counter, file: Option<File<'_>>, event: Event) -> Option<(Context, Plan, Scoped)> {
        self.engine.count(calls, 1);
        let scoped = self.scopes.resolve(&self.engine.settings, file);
        let file = file.filter(|file| {
            !matches!(&event, Event::Miss(wanted) if self.engine.dismisses(&file.inode.id(), wanted.start, file.previous_page()))
        });
        let planned = file.filter(|_| scoped.tuning.policy() != Policy::Stock).and_then(|file| {
            let context = Context {
                now: os::now(),
                file: file.inode.id(),
                file_pages: file.inode.pages(),
                cached_pages: file.cached_pages(),
                previous_page: file.previous_page().filter(|_| !matches!(event, Event::Fault(_))),
                memory: memory::of_current_task(),
                disk: file.disk(),
                tuning: scoped.tuning,
            };
            let cache = PageCache { file, reached: None, disk: context.disk, timing: &self.timing };
            Some((context, self.engine.plan(&context, &event, &cache)?, scoped))
        });
        self.engine.count(Counter::PassedToStock, planned.is_none().into());
        self.scopes.count_call(&scoped, planned.is_some());
        planned
    }

    fn carry_out(
        &self,
        (context, plan, scoped): (Context, Plan, Scoped),
        file: File<'_>,
        reached: Option<&Folio>,
    ) {
        let mut cache = PageCache { file, reached, disk: context.disk, timing: &self.timing };
        let mut carry_out = || {
            let read = self.engine.carry_out(&context, &plan, &mut cache);
            self.scopes.count_read(&scoped, read.all, read.ahead);
        };
        // A single range needs no plug of ours, and one would hold its first requests back until its last.
        if plan.ranges().nth(1).is_some() { plugged(carry_out) } else { carry_out() }
    }
}

impl Hooks for State {
    type FaultPlan = (Context, Plan, Scoped);

    fn gate() -> &'static Gate<Self> {
        &GATE
    }

    fn miss(&self, file: Option<File<'_>>, wanted: Range<u64>) -> bool {
        let planned = self.plan(Counter::SyncCalls, file, Event::Miss(wanted)).zip(file);
        planned.map(|(plan, file)| self.carry_out(plan, file, None)).is_some()
    }

    fn mark(&self, file: Option<File<'_>>, folio: &Folio, wanted: Range<u64>) -> bool {
        let file = file.filter(|_| !folio.is_written());
        let planned = self.plan(Counter::AsyncCalls, file, Event::Mark { folio: folio.pages(), wanted });
        let Some((plan, file)) = planned.zip(file) else { return false };
        folio.set_marked(false);
        self.carry_out(plan, file, Some(folio));
        true
    }

    fn plan_fault(&self, file: Option<File<'_>>, page: u64) -> Option<Self::FaultPlan> {
        self.plan(Counter::FaultCalls, file, Event::Fault(page))
    }

    fn read_for_fault(&self, file: File<'_>, plan: Self::FaultPlan) {
        self.carry_out(plan, file, None);
    }

    fn removing(&self, inode: &Inode, folio: &Folio) {
        self.engine.removed(
            &inode.id(),
            folio.pages(),
            folio.is_marked(),
            memory::is_reclaiming(),
            os::now(),
        );
    }
}
