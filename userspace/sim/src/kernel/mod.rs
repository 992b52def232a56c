//! Policies that run in the kernel: a model of stock Linux, and the module's own code.

mod allocate;
mod cgroup;
mod cpu;
mod descriptor;
mod elevator;
mod fault;
mod file_system;
mod filemap;
mod folios;
mod heap;
mod index;
mod linux;
mod module;
mod open_file;
mod page_cache;
mod queue;
mod raid;
mod reclaim;
mod ticket;
mod traced;

use anyhow::Result;
use forerun_policy::raid::Policy as RaidPolicy;

use self::traced::Traced;
pub(crate) use self::{
    cgroup::Cgroup,
    cpu::Costs,
    descriptor::Descriptor,
    file_system::FileSystem,
    filemap::{Filemap, Progress, Setup, Span, Step},
    module::Module,
    open_file::Target,
    page_cache::{PAGE, Traffic},
    raid::StripCache,
};
use crate::{
    Array, Policy,
    replay::Replay,
    simulator::{Machine, Simulator},
};

pub(crate) fn readahead(policy: Policy, machine: Machine, read_ahead: u64) -> Result<Box<dyn Simulator>> {
    let module =
        (policy != Policy::Linux).then(|| Module::load([("readahead", policy.name())])).transpose()?;
    Ok(Box::new(Replay::new(Traced::new(machine, read_ahead, module), machine.pace)))
}

/// Stock Linux with no readahead.
#[cfg(test)]
pub(crate) fn on_demand(machine: Machine) -> impl crate::replay::System {
    Traced::new(machine, 0, None)
}

pub(crate) fn raid(policy: Policy, machine: Machine, array: Array) -> Result<Box<dyn Simulator>> {
    let policy = match policy {
        Policy::RaidSp => RaidPolicy::Sp,
        Policy::RaidSeqp => RaidPolicy::Seqp,
        Policy::RaidLsp => RaidPolicy::Lsp,
        Policy::RaidAuto => RaidPolicy::Auto,
        _ => RaidPolicy::None,
    };
    Ok(Box::new(Replay::new(StripCache::new(policy, machine, array)?, machine.pace)))
}
