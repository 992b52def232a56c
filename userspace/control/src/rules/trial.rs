//! A temporary policy, which the module itself withdraws when this process ends.

use std::path::Path;

use anyhow::{Context, Result};
use forerun_policy::{scope::INHERIT, settings::Key};

use super::{Edit, Rule, Scope};
use crate::sysfs;

pub(crate) const FILE: &str = "trial";

/// The machine has one at a time. It changes no setting and no rule, so there is nothing to restore: it ends when this is
/// dropped or the process dies, and pauses while the process is stopped.
pub struct Trial(Scope);

impl Trial {
    /// Gives the cgroup with this name a policy; `/` is the whole machine.
    pub fn begin(cgroup: &Path, policy: &str) -> Result<Self> {
        sysfs::require_loaded()?;
        let trial = Self(Scope::Cgroup(cgroup.to_owned()));
        trial.switch(policy).map(|()| trial)
    }

    /// Gives it another.
    pub fn switch(&self, policy: &str) -> Result<()> {
        let order = self.0.order([Edit::new(Key::Readahead.setting().name, policy)?])?;
        sysfs::write(FILE, &order).context("cannot switch the policy")
    }

    /// Ends it ahead of the drop.
    pub fn end(&self) {
        // This fails only if the trial is not ours or the module has gone, and then there is nothing to end.
        let _ = self.switch(INHERIT);
    }

    /// Its counters, as those of a rule.
    pub fn rule(&self) -> Option<Rule> {
        Rule::read(FILE)
    }
}

impl Drop for Trial {
    fn drop(&mut self) {
        self.end();
    }
}
