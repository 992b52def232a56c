// SPDX-License-Identifier: GPL-2.0

//! The state that the readahead hooks and the sysfs files share.

use super::scopes::{Scopes, may_have_trial};
use super::timing::Timing;
use crate::facade::{Arc, ENOMEM, GFP_KERNEL, Result};
use crate::host::Kernel;
use crate::os::gate::Gate;
use crate::policy::readahead::Engine;
use crate::policy::settings::{Key, Policy};

pub(super) static GATE: Gate<State> = Gate::new();

pub(super) struct State {
    pub(super) engine: Arc<Engine<Kernel>>,
    pub(super) scopes: Scopes,
    pub(super) timing: Timing,
}

impl State {
    pub(super) fn new() -> Result<Self> {
        let engine = Arc::new(Engine::new().ok_or(ENOMEM)?, GFP_KERNEL)?;
        Ok(Self { scopes: Scopes::new()?, timing: Timing::new(engine.clone())?, engine })
    }
}

/// Whether a trial sets `readahead=stock` for the whole machine, which bypasses the strip caches too. Does not sleep.
pub(crate) fn is_machine_trying_stock() -> bool {
    let policy = || GATE.enter().state()?.scopes.machine_trial(Key::Readahead);
    may_have_trial() && policy() == Some(Policy::Stock as u32)
}
