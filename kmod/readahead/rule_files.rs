// SPDX-License-Identifier: GPL-2.0

//! The sysfs files of the rules.
//!
//! ```text
//! rule      write "cgroup=PATH KEY=VALUE..." or "device=MAJOR:MINOR KEY=VALUE..."
//! rules/N   one rule with its counters, or nothing
//! trial     one more cgroup rule, in force only while the process that wrote it runs
//! ```

use super::scopes::{invalid, is_trial_running};
use super::state::GATE;
use crate::facade::{ENODEV, Result};
use crate::os::sysfs::{Attribute, COMMAND, Directory, Page, READABLE, SETTABLE};
use crate::policy::scope::{MOST_RULES, Order, TRIAL};

/// Adds the files, and returns the directory of rules.
pub(super) fn add(directory: &mut Directory) -> Result<Directory> {
    directory.file("rule", COMMAND, RuleFile)?;
    directory.file("trial", SETTABLE, TrialFile)?;
    let mut rules = directory.child("rules")?;
    for index in 0..MOST_RULES {
        rules.file(index, READABLE, move |page: &mut Page<'_>| show(index, page))?;
    }
    Ok(rules)
}

fn show(index: usize, page: &mut Page<'_>) {
    if let Some(row) = GATE.enter().state().and_then(|state| state.scopes.row(index)) {
        page.line(row);
    }
}

struct RuleFile;

impl Attribute for RuleFile {
    fn show(&self, _: &mut Page<'_>) {}

    fn store(&self, text: &str) -> Result {
        let order = Order::parse(text).map_err(invalid)?;
        GATE.enter().state().ok_or(ENODEV)?.scopes.store(&order)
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
        let order = Order::parse(text).map_err(invalid)?;
        GATE.enter().state().ok_or(ENODEV)?.scopes.store_trial(&order)
    }
}
