// SPDX-License-Identifier: GPL-2.0

//! The hooks: each call goes to the policy, and then either its plan is carried out or stock Linux is called.

use core::ops::Range;

use super::cache::PageCache;
use super::describe;
use super::scopes::Scoped;
use super::state::{GATE, State};
use crate::os::file::{File, plugged};
use crate::os::folio::Folio;
use crate::os::gate::Gate;
use crate::os::inode::Inode;
use crate::os::readahead_hooks::{Exempt, Fault, Hooks, Verdict};
use crate::os::{self, memory};
use crate::policy::counters::{Counter, Reason};
use crate::policy::readahead::{Context, Event, Plan, Task, watches};

/// A call that the policy has decided.
struct Planned<'a> {
    file: File<'a>,
    context: Context,
    plan: Plan,
    scoped: Scoped,
}

impl State {
    /// Counts a call, and asks the policy unless the fast path leaves it to stock Linux. Does not sleep.
    fn plan<'a>(&self, file: Result<File<'a>, Exempt>, event: &Event) -> Option<Planned<'a>> {
        let calls = match event {
            Event::Miss(_) => Counter::SyncCalls,
            Event::Mark { .. } => Counter::AsyncCalls,
            Event::Fault(_) => Counter::FaultCalls,
        };
        self.engine.count(calls, 1);
        let scoped = self.scopes.resolve(&self.engine.settings, file.ok());
        let planned = self.screen(file, event, &scoped).map(|file| self.ask_policy(file, event, scoped));
        let planned = planned.inspect_err(|reason| self.engine.leave_to_stock(*reason)).ok();
        self.scopes.count_call(&scoped, planned.as_ref().is_some_and(|call| !call.plan.is_left_to_stock()));
        planned
    }

    /// The fast path: rejects the calls that need no [`Context`]. Most random reads end here.
    fn screen<'a>(
        &self,
        file: Result<File<'a>, Exempt>,
        event: &Event,
        scoped: &Scoped,
    ) -> Result<File<'a>, Reason> {
        let task = os::task_id();
        let file = file.map_err(|exempt| match exempt {
            Exempt::Off => Reason::Setting,
            Exempt::Advised { disk } => {
                self.engine.note_neighbour(disk, task, os::now());
                Reason::Advice
            }
        })?;
        let is_random = || {
            matches!(event, Event::Miss(wanted)
                if self.engine.dismisses(&describe::file_id(file.inode), task, wanted.start, file.previous_page()))
        };
        let declined = scoped.tuning.declines(file.is_advised_random);
        let Some(reason) = declined.or_else(|| is_random().then_some(Reason::Random)) else {
            return Ok(file);
        };
        self.engine.note_neighbour(file.disk_number(), task, os::now());
        Err(reason)
    }

    #[inline(never)]
    fn ask_policy<'a>(&self, file: File<'a>, event: &Event, scoped: Scoped) -> Planned<'a> {
        let is_mapped = matches!(event, Event::Fault(_) | Event::Mark { mapped: true, .. });
        let context = Context {
            now: os::now(),
            file: describe::file_id(file.inode),
            file_pages: file.inode.pages(),
            cached_pages: file.cached_pages(),
            previous_page: file.previous_page().filter(|_| !is_mapped),
            stock_window: file.stock_window(),
            is_advised_random: file.is_advised_random,
            has_given_up_read_around: file.has_given_up_read_around(),
            task: Task { id: os::task_id(), process: os::process_id(), born: os::process_start() },
            memory: describe::current_memory(),
            disk: describe::disk(&file),
            tuning: scoped.tuning,
        };
        let cache = PageCache { file, reached: None, disk: context.disk, timing: &self.timing };
        Planned { file, plan: self.engine.plan(&context, event, &cache), context, scoped }
    }

    /// Sleeps only if the plan says that it may.
    fn carry_out(&self, call: &Planned<'_>, reached: Option<&Folio>) {
        let Planned { file, context, plan, scoped } = call;
        if !plan.is_left_to_stock() {
            reached.inspect(|folio| folio.set_marked(false));
        }
        let mut cache = PageCache { file: *file, reached, disk: context.disk, timing: &self.timing };
        let mut carry_out = || {
            let read = self.engine.carry_out(context, plan, &mut cache);
            self.scopes.count_read(scoped, read.all, read.ahead);
        };
        // A plug would delay the first requests of a long range until its last is built.
        if plan.is_scattered() { plugged(carry_out) } else { carry_out() }
    }
}

/// On a folio that is dirty or under writeback, the `PG_readahead` bit means `PG_reclaim`.
fn unless_dirty<'a>(file: Result<File<'a>, Exempt>, marked: Option<&Folio>) -> Result<File<'a>, Exempt> {
    if marked.is_some_and(Folio::is_dirty_or_writeback) { Err(Exempt::Off) } else { file }
}

impl Hooks for State {
    fn gate() -> &'static Gate<Self> {
        &GATE
    }

    fn read(
        &self,
        file: Result<File<'_>, Exempt>,
        wanted: Range<u64>,
        marked: Option<&Folio>,
        stock: impl FnOnce(),
    ) {
        let page = wanted.start;
        let event = match marked {
            Some(folio) => Event::Mark { folio: folio.pages(), wanted, mapped: false },
            None => Event::Miss(wanted),
        };
        let Some(call) = self.plan(unless_dirty(file, marked), &event) else { return stock() };
        self.carry_out(&call, marked);
        if call.plan.is_left_to_stock() {
            self.timing.time_stock(&call.file, call.context.disk.number, page, stock);
        }
    }

    fn fault(
        &self,
        file: Result<File<'_>, Exempt>,
        page: u64,
        marked: Option<&Folio>,
        fault: Fault<'_>,
    ) -> Verdict {
        let event = match marked {
            Some(folio) => {
                Event::Mark { folio: folio.pages(), wanted: page..page.saturating_add(1), mapped: true }
            }
            None => Event::Fault(page),
        };
        let Some(call) = self.plan(unless_dirty(file, marked), &event) else {
            return fault.leave_to_stock();
        };
        if call.plan.may_sleep() {
            return fault.read_and_retry(|| self.carry_out(&call, marked));
        }
        self.carry_out(&call, marked);
        if marked.is_some() {
            return fault.leave_to_stock();
        }
        self.timing.time_stock_fault(&call.file, call.context.disk.number, page, || fault.leave_to_stock())
    }

    fn watches(folio: &Folio) -> bool {
        watches(&folio.pages(), folio.is_marked())
    }

    fn removing(&self, inode: &Inode, folio: &Folio) {
        self.engine.removed(
            &describe::file_id(inode),
            folio.pages(),
            folio.is_marked(),
            memory::is_reclaiming(),
            os::now(),
        );
    }

    fn waiting_for(&self, disk: u32) {
        self.engine.note_neighbour(disk, os::task_id(), os::now());
    }
}
