//! Rules: settings for one cgroup or one device. [`forerun_policy::scope`] says how they combine.

mod cgroups;
pub(crate) mod devices;
mod listed;
mod trial;
mod units;

use std::{fmt, os::unix::ffi::OsStrExt, path::PathBuf, str::FromStr};

use anyhow::{Context, Result, anyhow, ensure};
use forerun_kernel_info::DeviceId;
use forerun_policy::{
    scope::{Escaped, INHERIT, MOST_RULES, Order},
    settings::{SETTINGS, Setting},
};
use forerun_text::inert_path;

pub use cgroups::{cgroup_folder, cgroup_name};
pub use devices::parse_number as parse_device_number;
pub(crate) use listed::write_tables;
pub use listed::{Rule, policy_for, rules};
pub(crate) use trial::FILE as TRIAL_FILE;
pub use trial::Trial;
pub use units::unit_cgroup;

use crate::{settings, sysfs};

/// A rule's scope as the user names it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Selector {
    /// A folder of cgroup2, or a name as in `/proc/PID/cgroup`. It need not exist.
    Cgroup(PathBuf),
    /// A unit of the system's service manager. It need not be running.
    Unit(String),
    /// A block device, a mount point or `MAJOR:MINOR`.
    Device(PathBuf),
}

impl Selector {
    /// Finds what it names on this machine.
    pub fn resolve(&self) -> Result<Scope> {
        match self {
            Self::Cgroup(path) => cgroup_name(path).map(Scope::Cgroup),
            Self::Unit(unit) => unit_cgroup(unit).map(Scope::Cgroup),
            Self::Device(path) => devices::number(path)
                .map(Scope::Device)
                .with_context(|| format!("cannot use {}", path.display())),
        }
    }
}

/// A rule's scope as the module knows it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Scope {
    /// By its path from the root of cgroup2.
    Cgroup(PathBuf),
    /// By its number.
    Device(DeviceId),
}

impl Scope {
    /// Whether there is such a cgroup or device now.
    pub fn exists(&self) -> bool {
        match self {
            Self::Cgroup(name) => cgroup_folder(name).is_ok(),
            Self::Device(number) => devices::name(*number).is_some(),
        }
    }

    /// The line that has the module make these edits, checked by the module's own parser.
    fn order(&self, edits: impl IntoIterator<Item = Edit>) -> Result<String> {
        let target = match self {
            Self::Cgroup(name) => format!("cgroup={}", Escaped(name.as_os_str().as_bytes().iter().copied())),
            Self::Device(number) => format!("device={number}"),
        };
        let order = edits.into_iter().fold(target, |line, edit| format!("{line} {edit}"));
        Order::parse(&order).map_err(|error| anyhow!("cannot use {self}: {error}"))?;
        Ok(order)
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cgroup(name) => write!(out, "cgroup {}", inert_path(name)),
            Self::Device(number) => match devices::name(*number) {
                Some(name) => write!(out, "device {number} ({})", inert_path(name)),
                None => write!(out, "device {number}"),
            },
        }
    }
}

/// A setting's value in a rule, or its removal from the rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Edit {
    setting: Setting,
    value: Option<u32>,
}

impl Edit {
    /// Takes what [`settings::Change::new`] does, and `inherit`.
    pub fn new(name: &str, text: &str) -> Result<Self> {
        let value = (text.trim() != INHERIT).then(|| settings::Change::new(name, text)).transpose()?;
        Ok(Self { setting: settings::find(name)?, value: value.map(|change| change.value) })
    }
}

/// Reads `KEY=VALUE`.
impl FromStr for Edit {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        settings::split(text).and_then(|(name, value)| Self::new(name, value))
    }
}

impl fmt::Display for Edit {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.value {
            Some(value) => write!(out, "{}={}", self.setting.name, self.setting.display(value)),
            None => write!(out, "{}={INHERIT}", self.setting.name),
        }
    }
}

/// Makes all of the edits to a scope's rule, or none. Its other settings stay.
pub fn edit(scope: &Scope, edits: &[Edit]) -> Result<()> {
    let order = scope.order(edits.iter().copied())?;
    sysfs::require_loaded()?;
    let known = rules();
    let has_room = known.len() < MOST_RULES || known.iter().any(|rule| rule.scope == *scope);
    ensure!(
        has_room,
        "there are {MOST_RULES} rules already: remove one, or give a parent cgroup one for its children"
    );
    sysfs::write("rule", &order).with_context(|| format!("cannot change the rule for {scope}"))
}

/// Makes these a scope's only settings.
pub fn replace(scope: &Scope, edits: &[Edit]) -> Result<()> {
    let cleared = SETTINGS.iter().map(|&setting| Edit { setting, value: None });
    edit(scope, &cleared.chain(edits.iter().copied()).collect::<Vec<_>>())
}

/// Removes a scope's rule, which must exist: a mistyped path must not appear to have removed it.
pub fn remove(scope: &Scope) -> Result<()> {
    sysfs::require_loaded()?;
    let exists = rules().iter().any(|rule| rule.scope == *scope);
    ensure!(exists, "there is no rule for {scope}: `forerun status` lists them");
    replace(scope, &[])
}
