//! Reading and changing the readahead settings.

use std::str::FromStr;

use anyhow::{Context, Result};
use forerun_policy::settings::{SETTINGS, Setting};

use crate::{Row, sysfs};

/// A value that its setting accepts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    setting: Setting,
    pub(crate) value: u32,
}

impl Change {
    /// Fails with the settings that there are, or with the values that this one takes.
    pub fn new(name: &str, text: &str) -> Result<Self> {
        let setting = find(name)?;
        let value = setting.parse(text);
        Ok(Self {
            setting,
            value: value.with_context(|| format!("{name} takes {}, not `{text}`", setting.values))?,
        })
    }
}

/// Reads `KEY=VALUE`.
impl FromStr for Change {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        split(text).and_then(|(name, value)| Self::new(name, value))
    }
}

pub(crate) fn find(name: &str) -> Result<Setting> {
    let all = || SETTINGS.iter().map(|setting| setting.name).collect::<Vec<_>>().join(", ");
    let setting = SETTINGS.iter().find(|setting| setting.name == name).copied();
    setting.with_context(|| format!("`{name}` is not a setting: choose {}", all()))
}

pub(crate) fn split(text: &str) -> Result<(&str, &str)> {
    let refusal = || format!("`{text}` has no value: write KEY=VALUE, such as readahead=auto");
    text.split_once('=').map(|(name, value)| (name.trim(), value)).with_context(refusal)
}

/// Makes all of the changes, or none.
pub fn apply(changes: &[Change]) -> Result<()> {
    sysfs::require_loaded()?;
    let writes = changes.iter().map(|Change { setting, value }| {
        Ok((setting.name, setting.display(*value).to_string(), sysfs::read(setting.name)?))
    });
    sysfs::write_all_or_none(&writes.collect::<Result<Vec<_>>>()?)
}

/// One setting's present value.
pub fn value(name: &str) -> Result<String> {
    sysfs::require_loaded()?;
    sysfs::read(name)
}

pub(crate) fn values() -> Row {
    let value = |setting: &Setting| Some((setting.name.to_owned(), sysfs::read_if_shown(setting.name)?));
    Row(SETTINGS.iter().filter_map(value).collect())
}

/// Every setting with its default, range and meaning, for `--help`.
pub fn help() -> String {
    SETTINGS.iter().fold("Settings, with their defaults:".to_owned(), |text, setting| {
        let Setting { name, help, values, default } = setting;
        format!("{text}\n  {name}={} ({values})\n          {help}", setting.display(*default))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn refusal(text: &str) -> String {
        text.parse::<Change>().unwrap_err().to_string()
    }

    #[test]
    fn a_refusal_says_what_is_allowed() {
        assert_eq!(refusal("readahead=fast"), "readahead takes stock|rate|auto, not `fast`");
        assert_eq!(refusal("rate_max_kb=-1"), "rate_max_kb takes 4 to 65536, not `-1`");
        assert!(refusal("../mm/x=1").contains("is not a setting: choose readahead, "));
        assert!(refusal("readahead").contains("KEY=VALUE"));
    }

    #[test]
    fn every_default_can_be_set() {
        for setting in SETTINGS {
            let change: Change =
                format!("{}={}", setting.name, setting.display(setting.default)).parse().unwrap();
            assert_eq!(change.value, setting.default);
        }
    }
}
