//! `/etc/forerun.toml`: what to apply when the module loads.

use std::{
    collections::BTreeMap,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use forerun_policy::file_type::FileTypes;
use forerun_text::parse_size;
use serde::Deserialize;
use toml::Value;

use crate::{
    file_types::{self, FileType},
    learned, raid,
    rules::{self, Edit, Selector},
    settings::{self, Change},
    toml_file,
};

/// The file as it is written.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Written {
    #[serde(rename = "version")]
    _version: u32,
    learned: Option<PathBuf>,
    settings: BTreeMap<String, Value>,
    rules: Vec<BTreeMap<String, Value>>,
    file_types: BTreeMap<String, Vec<String>>,
    arrays: Vec<BTreeMap<String, Value>>,
}

/// A configuration whose every value has been checked.
#[derive(Debug, Default)]
pub struct Config {
    learned: Option<PathBuf>,
    settings: Vec<Change>,
    rules: Vec<(Selector, Vec<Edit>)>,
    file_types: Vec<FileType>,
    arrays: Vec<(PathBuf, raid::Options)>,
}

impl Config {
    /// The file that is read unless another is named.
    pub const PATH: &str = "/etc/forerun.toml";

    /// Reads the named file, which must exist, or else [`Self::PATH`], which need not.
    pub fn read(named: Option<&Path>) -> Result<Self> {
        let path = named.unwrap_or(Path::new(Self::PATH));
        if named.is_none() && !path.exists() {
            return Ok(Self::default());
        }
        Self::check(toml_file::read(path)?).with_context(|| path.display().to_string())
    }

    fn check(written: Written) -> Result<Self> {
        let is_absolute = written.learned.as_deref().is_none_or(Path::is_absolute);
        ensure!(is_absolute, "`learned` must be a whole path, such as /var/lib/forerun/learned.toml");
        let settings = written.settings.iter().map(|(name, value)| Change::new(name, &text_of(value)));
        let rules = (written.rules.into_iter().zip(1..))
            .map(|(keys, number)| check_rule(keys).with_context(|| format!("in rule {number}")));
        let arrays = (written.arrays.into_iter().zip(1..))
            .map(|(keys, number)| check_array(keys).with_context(|| format!("in array {number}")));
        Ok(Self {
            learned: written.learned,
            settings: settings.collect::<Result<_>>().context("in [settings]")?,
            rules: rules.collect::<Result<_>>()?,
            file_types: check_file_types(&written.file_types).context("in [file_types]")?,
            arrays: arrays.collect::<Result<_>>()?,
        })
    }

    /// Applies all that it can, and returns what went wrong: one missing array must not keep the others from attaching.
    #[must_use]
    pub fn apply(&self) -> Vec<anyhow::Error> {
        // The rules come first, so that a cgroup or device that one exempts never runs with the machine's new settings.
        let rules = self.rules.iter().map(|(selector, edits)| rules::replace(&selector.resolve()?, edits));
        let mut results: Vec<_> = rules.collect();
        results.extend([settings::apply(&self.settings), file_types::apply(&self.file_types)]);
        results.extend(self.arrays.iter().map(|(device, options)| raid::attach(device, options).map(drop)));
        results.into_iter().filter_map(Result::err).collect()
    }

    /// The options for `device`, if it is listed under any of its names. As in [`Self::apply`], the last entry wins.
    pub fn options_for(&self, device: &Path) -> Result<Option<&raid::Options>> {
        let wanted = raid::kernel_name(device).with_context(|| format!("cannot use {}", device.display()))?;
        let is_wanted = |listed| raid::kernel_name(listed).is_ok_and(|name| name == wanted);
        Ok(self.arrays.iter().rfind(|(listed, _)| is_wanted(listed)).map(|(_, options)| options))
    }

    /// Restores the module's learned state, if that is configured and was ever saved.
    pub fn load_learned(&self) -> Result<()> {
        self.learned.as_deref().filter(|path| path.exists()).map_or(Ok(()), learned::load)
    }

    /// Saves what the module has learned, if that is asked for.
    pub fn save_learned(&self) -> Result<()> {
        self.learned.as_deref().map_or(Ok(()), learned::save)
    }
}

/// A value as it would be typed after `=` on the command line.
fn text_of(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Boolean(on) => (if *on { "on" } else { "off" }).to_owned(),
        other => other.to_string(),
    }
}

fn check_file_types(kinds: &BTreeMap<String, Vec<String>>) -> Result<Vec<FileType>> {
    let (table, mut all) = (FileTypes::default(), Vec::<FileType>::new());
    for (kind, extensions) in kinds {
        for extension in extensions {
            let new = FileType::new(extension, kind)?;
            let agrees = all.iter().all(|old| old.extension != new.extension || old.kind == new.kind);
            ensure!(agrees, "`{extension}` is listed under two kinds: keep one");
            let fits = table.set(new.extension, new.kind).is_ok();
            ensure!(
                fits,
                "no room for `{extension}`: {} extensions fit, built-in ones included",
                FileTypes::CAPACITY
            );
            all.push(new);
        }
    }
    Ok(all)
}

/// What the rule names is looked for only when it is applied, since it may not be there yet.
fn check_rule(mut keys: BTreeMap<String, Value>) -> Result<(Selector, Vec<Edit>)> {
    let selector = match ["cgroup", "unit", "device"].map(|key| keys.remove(key)) {
        [Some(Value::String(path)), None, None] => Selector::Cgroup(path.into()),
        [None, Some(Value::String(name)), None] => Selector::Unit(name),
        [None, None, Some(Value::String(path))] => Selector::Device(path.into()),
        _ => bail!("give one of `cgroup`, `unit` and `device`, such as unit = \"nginx.service\""),
    };
    Ok((selector, keys.iter().map(|(name, value)| Edit::new(name, &text_of(value))).collect::<Result<_>>()?))
}

fn check_array(mut keys: BTreeMap<String, Value>) -> Result<(PathBuf, raid::Options)> {
    let device = keys.remove("device").context("`device` is missing: add device = \"/dev/md0\"")?;
    let mut options = raid::Options::default();
    for (key, value) in keys {
        let value = text_of(&value);
        match key.as_str() {
            "policy" => options.policy = raid::parse_policy(&value)?,
            "cache" => options.cache_bytes = Some(parse_size(&value)?),
            _ => options.tunables.push((key.clone(), raid::parse_tunable(&key, &value)?)),
        }
    }
    Ok((text_of(&device).into(), options))
}

#[cfg(test)]
mod tests {
    use forerun_policy::{raid::Policy, settings::SETTINGS};

    use super::*;

    const SAMPLE: &str = include_str!("../samples/config-1.toml");

    fn parse(bytes: impl AsRef<[u8]>) -> Result<Config> {
        Config::check(toml_file::parse(bytes.as_ref())?)
    }

    #[test]
    fn version_1_opens_however_it_was_saved() {
        for text in [SAMPLE.to_owned(), format!("\u{feff}{}", SAMPLE.replace('\n', "\r\n"))] {
            let config = parse(text).unwrap();
            let settings = ["max_window_kb=4096", "patterns=off", "readahead=rate"];
            assert_eq!(config.settings, settings.map(|text| text.parse().unwrap()));
            assert_eq!(config.file_types, ["mxf=media", "db=none"].map(|text| text.parse().unwrap()));
            assert_eq!(config.learned.unwrap(), Path::new("/run/learned.toml"));
            let (device, options) = &config.arrays[0];
            assert_eq!(device, Path::new("/dev/md0"));
            assert_eq!((options.policy, options.cache_bytes), (Policy::Lsp, Some(32 << 20)));
            assert_eq!(options.tunables, [("window".to_owned(), 100)]);
        }
    }

    #[test]
    fn the_packaged_file_changes_nothing_and_shows_the_true_defaults() {
        let packaged = include_str!("../../../packaging/forerun.toml");
        let config = parse(packaged).unwrap();
        assert!(config.settings.is_empty() && config.file_types.is_empty() && config.arrays.is_empty());
        assert!(config.rules.is_empty());

        let lines = packaged
            .lines()
            .map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line));
        let tried = parse(lines.collect::<Vec<_>>().join("\n")).unwrap();
        let defaults =
            SETTINGS.iter().map(|one| Change::new(one.name, &one.display(one.default).to_string()).unwrap());
        assert_eq!(defaults.filter(|default| tried.settings.contains(default)).count(), tried.settings.len());
        assert_eq!((tried.settings.len(), tried.file_types.len(), tried.arrays.len()), (3, 3, 1));
        assert_eq!(tried.rules.len(), 2);
    }

    #[test]
    fn a_mistake_is_named_on_one_line() {
        let many = (0..200).map(|number| format!("'e{number}',")).collect::<String>();
        for (text, cause) in [
            (&b"version = 2\nnovel = 1"[..], "version 2"),
            (b"\n[setings]", "line 2: unknown field `setings`"),
            (b"[settings]\nreadahead = auto", "line 2: "),
            (b"[settings]\nrate_max_kb = 1.5", "in [settings]: rate_max_kb takes 4 to 65536, not `1.5`"),
            (b"[file_types]\nfilm = ['a']", "`film` is not a kind"),
            (b"[file_types]\nmedia = ['a']\nnone = ['A']", "two kinds"),
            (format!("[file_types]\nmedia = [{many}]").as_bytes(), "no room"),
            (b"[[arrays]]\npolicy = 'lsp'", "in array 1: `device` is missing"),
            (b"[[arrays]]\ndevice = 'md0'\ncache = 'big'", "`big` is not a size"),
            (b"[[rules]]\nreadahead = 'auto'", "in rule 1: give one of"),
            (b"[[rules]]\nunit = 'a'\ndevice = 'b'", "in rule 1: give one of"),
            (b"[[rules]]\nunit = 'a'\n[[rules]]\nunit = 'b'\nreadahead = 'x'", "in rule 2: readahead takes"),
            (b"learned = 'here'", "whole path"),
            (b"\n# caf\xe9", "line 2 is not UTF-8"),
            (b"\xff\xfe#\0", "UTF-16"),
        ] {
            let message = format!("{:#}", parse(text).unwrap_err());
            assert!(message.contains(cause) && !message.contains('\n'), "{message}");
        }
    }
}
