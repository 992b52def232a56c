//! `forerun set`.

use std::{path::PathBuf, process::ExitCode};

use anyhow::Result;
use forerun_control::{
    rules::{self, Selector},
    settings,
};
use forerun_text::say;

/// Change settings of the loaded module: for the machine, a cgroup or a device
///
/// With --cgroup, --unit or --device the settings form a rule, which overrides the global settings. A cgroup
/// takes its value from the nearest rule at or above it. If a cgroup rule and a device rule conflict, the
/// lower value wins: stock over auto, for example. KEY=inherit removes one setting from a rule.
///
/// If any pair is invalid, nothing changes. A change lasts until the module is unloaded: to keep it, put it
/// in /etc/forerun.toml.
#[derive(clap::Args)]
#[command(after_long_help = settings::help())]
pub struct Args {
    /// Only for this cgroup and those below it: a directory, or a name as in /proc/PID/cgroup. It need not
    /// exist yet
    #[arg(long, value_name = "PATH", group = "scope")]
    cgroup: Option<PathBuf>,
    /// Only for the cgroup of this systemd unit
    #[arg(long, value_name = "NAME", group = "scope")]
    unit: Option<String>,
    /// Only for the files on this disk, partition, array, mapper device, mount point or MAJOR:MINOR
    #[arg(long, group = "scope")]
    device: Option<PathBuf>,
    /// Remove the rule
    #[arg(long, requires = "scope", conflicts_with = "changes")]
    remove: bool,
    /// Such as readahead=rate or max_window_kb=4096
    #[arg(required_unless_present = "remove", value_name = "KEY=VALUE")]
    changes: Vec<String>,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let Args { cgroup, unit, device, remove, changes } = args;
    match cgroup.map(Selector::Cgroup).or(unit.map(Selector::Unit)).or(device.map(Selector::Device)) {
        None => set_for_machine(&changes)?,
        Some(selector) if remove => rules::remove(&selector.resolve()?)?,
        Some(selector) => {
            let edits = changes.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
            let scope = selector.resolve()?;
            rules::edit(&scope, &edits)?;
            if !scope.exists() {
                say(format_args!("{scope} does not exist yet: the rule will apply when it does"));
            }
        }
    }
    Ok(ExitCode::SUCCESS)
}

fn set_for_machine(changes: &[String]) -> Result<()> {
    let changes = changes.iter().map(|text| text.parse()).collect::<Result<Vec<_>>>()?;
    settings::apply(&changes)?;
    // The user may mean to turn forerun off, so list the rules that keep it on.
    if changes.contains(&settings::Change::new("readahead", "stock")?) {
        for rule in rules::rules() {
            if let Some(policy) = rule.policy().filter(|policy| *policy != "stock") {
                say(format_args!("{} keeps readahead={policy}, because it has a rule", rule.scope));
            }
        }
    }
    Ok(())
}
