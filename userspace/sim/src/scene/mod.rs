//! Programs that run side by side on one simulated machine, each a script of system calls.
//!
//! A trace holds what a program did under one kernel. A script holds its system calls, which do not depend on
//! the kernel. So a scene can have advice, mappings, descriptors, cgroups and neighbours, and the same script
//! can run in a guest.

mod array;
mod buffered;
mod results;
mod schedule;
mod script;
mod setup;

use anyhow::Result;

pub(crate) use self::setup::System;
use self::{array::Direct, buffered::Buffered};
pub use self::{
    results::{DiskRequest, Measures, Run},
    script::{Action, Call, Program, RETRY_AFTER, Script},
    setup::{Cgroup, File, Forerun, Scene, Storage},
};
pub use crate::advice::Advice;
use crate::kernel::Costs;

impl Scene {
    /// Runs every program to its end: with the module, or on stock Linux with its default of 128 KiB.
    pub fn run(self, forerun: Option<&Forerun>, logs_requests: bool) -> Result<Run> {
        self.run_on(System::GUEST, forerun, logs_requests)
    }

    /// The same on a processor that takes `percent` of the guest's time for the kernel's work.
    pub fn run_with_cpu_time(self, percent: u64, forerun: Option<&Forerun>) -> Result<Run> {
        self.run_on(System { costs: Costs::GUEST.scaled(percent), ..System::GUEST }, forerun, false)
    }

    pub(crate) fn run_on(
        mut self,
        system: System,
        forerun: Option<&Forerun>,
        logs_requests: bool,
    ) -> Result<Run> {
        let programs = std::mem::take(&mut self.programs);
        Ok(match self.storage {
            Storage::Array { array, cache_bytes } => {
                schedule::run(Direct::new(&self, array, cache_bytes, forerun)?, programs)
            }
            _ => schedule::run(Buffered::new(&self, system, &programs, forerun, logs_requests)?, programs),
        })
    }
}
