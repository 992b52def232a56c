// SPDX-License-Identifier: GPL-2.0

//! The rules for cgroups and devices, and their files.
//!
//! ```text
//! rule      write "cgroup=PATH KEY=VALUE..." or "device=MAJOR:MINOR KEY=VALUE..."
//! rules/N   one rule with its counters, or nothing
//! trial     one more cgroup rule, in force only while the process that wrote it runs
//! ```
//!
//! Nothing has to undo a trial: each use asks whether its owner is still running.

use core::fmt;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::GATE;
use crate::facade::{EBUSY, EINVAL, ENODEV, ENOMEM, ENOSPC, Error, Result};
use crate::host::Kernel;
use crate::os::file::File;
use crate::os::irq_lock::IrqLock;
use crate::os::process::{Process, Standing};
use crate::os::sysfs::{Attribute, COMMAND, Directory, Page, READABLE, SETTABLE};
use crate::os::{cgroup, log};
use crate::policy::scope::{MOST_RULES, Order, RuleCounter, RuleSet, Rules, TRIAL};
use crate::policy::settings::{Key, Policy, Settings, Tuning};

/// The [`Process`] that holds the trial, or 0. Outside the gate, so that an array's reads need not enter that to ask.
static TRIAL_OWNER: AtomicU64 = AtomicU64::new(0);

pub(super) struct Scopes {
    rules: Rules<Kernel>,
    /// Held to change the rules or to give the trial an owner, and under no other lock of ours. Readers never take it.
    changing: IrqLock<()>,
}

/// The settings for one call, and the rules that count it.
#[derive(Clone, Copy)]
pub(super) struct Scoped {
    pub(super) tuning: Tuning,
    rules: RuleSet,
}

impl Scopes {
    pub(super) fn new() -> Result<Self> {
        Ok(Self { rules: Rules::new().ok_or(ENOMEM)?, changing: IrqLock::new(())? })
    }

    /// For the current task and `file`, without which no device rule matches. Neither sleeps nor waits.
    pub(super) fn resolve(&self, settings: &Settings, file: Option<File<'_>>) -> Scoped {
        let (mut tuning, mut rules) = (settings.snapshot(), self.rules.in_force(is_trial_running()));
        if !rules.is_empty() {
            let devices = || file.map(|file| [file.inode.id().device, file.disk().number]);
            rules = cgroup::with_current(|cgroup| self.rules.apply(rules, cgroup, devices, &mut tuning));
        }
        Scoped { tuning, rules }
    }

    pub(super) fn count_call(&self, scoped: &Scoped, is_planned: bool) {
        self.rules.count(scoped.rules, RuleCounter::Calls, 1);
        self.rules.count(scoped.rules, RuleCounter::PassedToStock, (!is_planned).into());
    }

    pub(super) fn count_read(&self, scoped: &Scoped, pages: u64, prefetched: u64) {
        self.rules.count(scoped.rules, RuleCounter::PagesRead, pages);
        self.rules.count(scoped.rules, RuleCounter::PagesPrefetched, prefetched);
    }

    /// What a running trial of the whole machine gives a setting.
    pub(super) fn machine_trial(&self, key: Key) -> Option<u32> {
        self.rules.machine_trial(key).filter(|_| is_trial_running())
    }
}

/// Whether a trial has given the whole machine to stock Linux, which has no strip caches either. Does not sleep.
pub(crate) fn is_machine_trying_stock() -> bool {
    let policy = || GATE.enter().state()?.scopes.machine_trial(Key::Readahead);
    TRIAL_OWNER.load(Relaxed) != 0 && policy() == Some(Policy::Stock as u32)
}

fn trial_owner() -> Option<(Process, Standing)> {
    let owner = Some(TRIAL_OWNER.load(Acquire)).filter(|owner| *owner != 0).map(Process)?;
    let standing = owner.standing();
    if standing == Standing::Gone {
        // So that nobody looks for it again. This fails only if that is done already, or there is a new owner.
        let _ = TRIAL_OWNER.compare_exchange(owner.0, 0, Relaxed, Relaxed);
        return None;
    }
    Some((owner, standing))
}

fn is_trial_running() -> bool {
    matches!(trial_owner(), Some((_, Standing::Running)))
}

/// Adds the files, and returns the directory of rules.
pub(super) fn add_files(directory: &mut Directory) -> Result<Directory> {
    directory.file("rule", COMMAND, RuleFile)?;
    directory.file("trial", SETTABLE, TrialFile)?;
    let mut rules = directory.child("rules")?;
    for place in 0..MOST_RULES {
        rules.file(place, READABLE, move |page: &mut Page<'_>| show(place, page))?;
    }
    Ok(rules)
}

fn show(place: usize, page: &mut Page<'_>) {
    if let Some(row) = GATE.enter().state().and_then(|state| state.scopes.rules.row(place)) {
        page.line(row);
    }
}

fn refuse(why: impl fmt::Display) -> Error {
    log(format_args!("{why}"));
    EINVAL
}

struct RuleFile;

impl Attribute for RuleFile {
    fn show(&self, _: &mut Page<'_>) {}

    fn store(&self, text: &str) -> Result {
        let (order, entered) = (Order::parse(text).map_err(refuse)?, GATE.enter());
        let Scopes { rules, changing } = &entered.state().ok_or(ENODEV)?.scopes;
        changing.with(|()| rules.store(&order)).map_err(|_| ENOSPC)
    }
}

struct TrialFile;

impl Attribute for TrialFile {
    fn show(&self, page: &mut Page<'_>) {
        if is_trial_running() {
            show(TRIAL, page);
        }
    }

    fn store(&self, text: &str) -> Result {
        let (order, entered) = (Order::parse(text).map_err(refuse)?, GATE.enter());
        let (Scopes { rules, changing }, writer) =
            (&entered.state().ok_or(ENODEV)?.scopes, Process::current());
        let stored = changing.with(|()| {
            match trial_owner() {
                Some((owner, _)) if owner != writer => return Err(EBUSY),
                Some(_) => {}
                None => rules.remove(TRIAL),
            }
            let stored = rules.store_trial(&order);
            TRIAL_OWNER.store(if rules.row(TRIAL).is_some() { writer.0 } else { 0 }, Release);
            Ok(stored)
        });
        stored?.map_err(refuse)
    }
}
