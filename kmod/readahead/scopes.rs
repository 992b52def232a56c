// SPDX-License-Identifier: GPL-2.0

//! The rules for cgroups and devices, and the owner of the trial rule.
//!
//! A trial needs no cleanup: each use checks whether its owner is still running.

use core::fmt;
use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::facade::{EBUSY, EINVAL, ENOMEM, ENOSPC, Error, Result};
use crate::host::Kernel;
use crate::os::file::File;
use crate::os::irq_lock::IrqLock;
use crate::os::process::{Process, ProcessState};
use crate::os::{cgroup, log};
use crate::policy::scope::{Cgroup, Order, OrderError, RuleCounter, RuleSet, Rules, TRIAL};
use crate::policy::settings::{Key, Settings, Tuning};

/// The [`Process`] that owns the trial, or 0. It is outside the gate, so that array reads can check it without entering.
static TRIAL_OWNER: AtomicU64 = AtomicU64::new(0);

pub(super) struct Scopes {
    rules: Rules<Kernel>,
    /// Serialises changes of the rules and of the trial's owner. It nests in no other lock of ours, and readers skip it.
    write_lock: IrqLock<()>,
}

/// The settings for one call, and the rules that count it.
#[derive(Clone, Copy)]
pub(super) struct Scoped {
    pub(super) tuning: Tuning,
    rules: RuleSet,
}

impl Scopes {
    pub(super) fn new() -> Result<Self> {
        Ok(Self { rules: Rules::new().ok_or(ENOMEM)?, write_lock: IrqLock::new(())? })
    }

    /// For the current task and `file`, without which no device rule matches. Neither sleeps nor waits.
    pub(super) fn resolve(&self, settings: &Settings, file: Option<File<'_>>) -> Scoped {
        let (mut tuning, mut rules) = (settings.snapshot(), self.rules.in_force(is_trial_running()));
        if !rules.is_empty() {
            let devices = || file.map(|file| [file.inode.device(), file.disk_number()]);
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

    /// A setting's value in a running trial of the whole machine.
    pub(super) fn machine_trial(&self, key: Key) -> Option<u32> {
        self.rules.machine_trial(key).filter(|_| is_trial_running())
    }

    /// The rule at `index`, as sysfs shows it.
    pub(super) fn row(&self, index: usize) -> Option<impl fmt::Display + '_> {
        self.rules.row(index)
    }

    pub(super) fn store(&self, order: &Order) -> Result {
        self.write_lock.with(|()| self.rules.store(order)).map_err(|_| ENOSPC)
    }

    /// Makes the current process the trial's owner. Fails with `EBUSY` while another process owns it.
    pub(super) fn store_trial(&self, order: &Order) -> Result {
        let (Self { rules, write_lock }, writer) = (self, Process::current());
        let stored = write_lock.with(|()| {
            match trial_owner() {
                Some((owner, _)) if owner != writer => return Err(EBUSY),
                Some(_) => {}
                None => rules.remove(TRIAL),
            }
            let stored = rules.store_trial(order);
            TRIAL_OWNER.store(if rules.row(TRIAL).is_some() { writer.0 } else { 0 }, Release);
            Ok(stored)
        });
        stored?.map_err(invalid)
    }
}

/// One load, where [`is_trial_running`] looks the owner up.
pub(super) fn may_have_trial() -> bool {
    TRIAL_OWNER.load(Relaxed) != 0
}

fn trial_owner() -> Option<(Process, ProcessState)> {
    let owner = Some(TRIAL_OWNER.load(Acquire)).filter(|owner| *owner != 0).map(Process)?;
    let state = owner.state();
    if state == ProcessState::Gone {
        // Saves later lookups. This fails only if it is already cleared, or there is a new owner.
        let _ = TRIAL_OWNER.compare_exchange(owner.0, 0, Relaxed, Relaxed);
        return None;
    }
    Some((owner, state))
}

pub(super) fn is_trial_running() -> bool {
    matches!(trial_owner(), Some((_, ProcessState::Running)))
}

/// Logs why a rule was rejected.
pub(super) fn invalid(why: OrderError) -> Error {
    log(format_args!("{why}"));
    EINVAL
}

impl Cgroup for cgroup::Current {
    fn id(&self) -> u64 {
        self.cgroup_id()
    }

    fn name(&self, level: usize) -> Option<&[u8]> {
        self.ancestor_name(level)
    }
}
