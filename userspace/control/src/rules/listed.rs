//! The rules that the module holds, with their counters.

use std::{
    collections::BTreeMap,
    ffi::OsString,
    io::{self, Write},
    os::unix::ffi::OsStringExt,
    path::Path,
};

use anyhow::Result;
use forerun_policy::{
    scope::{MOST_RULES, RuleCounter, unescape},
    settings::{Key, SETTINGS},
};
use forerun_text::{Table, inert_path};
use serde::{Serialize, Serializer, ser::SerializeMap};

use super::{Scope, devices};
use crate::{Row, settings, sysfs, table};

/// A rule as it was when it was read.
#[derive(Clone, Debug)]
pub struct Rule {
    /// What it applies to.
    pub scope: Scope,
    pub(crate) settings: Row,
    /// Each of [`RuleCounter::ALL`], since the rule was made.
    pub counters: BTreeMap<&'static str, u64>,
}

impl Rule {
    pub(crate) fn read(file: &str) -> Option<Self> {
        Self::parse(&sysfs::read_if_shown(file)?)
    }

    pub(crate) fn parse(line: &str) -> Option<Self> {
        let mut row = table::parse(line).pop()?;
        let scope = match row.get("cgroup") {
            Some(path) => Scope::Cgroup(OsString::from_vec(unescape(path).collect::<Option<_>>()?).into()),
            None => Scope::Device(devices::parse_number(row.get("device")?)?),
        };
        let count = |counter: RuleCounter| Some((counter.name(), row.get(counter.name())?.parse().ok()?));
        let counters = RuleCounter::ALL.into_iter().filter_map(count).collect();
        row.0.retain(|(name, _)| SETTINGS.iter().any(|setting| setting.name == name));
        Some(Self { scope, settings: row, counters })
    }

    /// The value that it gives `readahead`, if any.
    pub fn policy(&self) -> Option<&str> {
        self.settings.get(Key::Readahead.setting().name)
    }

    /// `cgroup` and the path, or `device` and the number.
    pub(crate) fn label(&self) -> (&'static str, String) {
        match &self.scope {
            Scope::Cgroup(name) => ("cgroup", inert_path(name)),
            Scope::Device(number) => ("device", number.to_string()),
        }
    }
}

impl Serialize for Rule {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (mut map, (kind, target)) = (serializer.serialize_map(None)?, self.label());
        map.serialize_entry(kind, &target)?;
        if let Scope::Device(number) = self.scope {
            map.serialize_entry("name", &devices::name(number).map(inert_path))?;
        }
        map.serialize_entry("exists", &self.scope.exists())?;
        map.serialize_entry("settings", &self.settings)?;
        map.serialize_entry("counters", &self.counters)?;
        map.end()
    }
}

/// Every rule: those of cgroups, each before its descendants', and then those of devices. None without the module.
pub fn rules() -> Vec<Rule> {
    let mut rules: Vec<_> =
        (0..MOST_RULES).filter_map(|place| Rule::read(&format!("rules/{place}"))).collect();
    rules.sort_by(|one, other| one.scope.cmp(&other.scope));
    // One that was removed and made again meanwhile may have been read in two places.
    rules.dedup_by(|one, other| one.scope == other.scope);
    rules
}

/// The policy of the cgroup with this name, where no device's rule lowers it.
pub fn policy_for(cgroup: &Path) -> Result<String> {
    let covers = |rule: &&Rule| matches!(&rule.scope, Scope::Cgroup(name) if cgroup.starts_with(name));
    let deepest = rules().iter().rev().filter(covers).find_map(|rule| rule.policy().map(str::to_owned));
    deepest.map_or_else(|| settings::value(Key::Readahead.setting().name), Ok)
}

/// Prints what applies where, and then each scope's counters.
pub(crate) fn write_tables(out: &mut impl Write, rules: &[Rule]) -> io::Result<()> {
    let mut settings = Table::new(["rule for", "settings"]).text_columns(2);
    let mut counters = Table::new(["rule for"].into_iter().chain(RuleCounter::ALL.map(RuleCounter::name)));
    for rule in rules {
        let absent = if rule.scope.exists() { "" } else { " (not there now)" };
        settings.row([format!("{}{absent}", rule.scope), rule.settings.to_string()]);
        let count =
            |counter: RuleCounter| rule.counters.get(counter.name()).map_or("-".to_owned(), u64::to_string);
        counters.row([rule.scope.to_string()].into_iter().chain(RuleCounter::ALL.map(count)));
    }
    writeln!(out, "\n{settings}\n\n{counters}")
}
