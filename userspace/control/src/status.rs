//! All that can be read of the module and the predictor at one moment.

use std::{
    collections::BTreeMap,
    io::{self, Write},
};

use anyhow::Result;
use forerun_policy::{counters::COUNTERS, readahead::Listing, settings::SETTINGS};
use forerun_text::{Table, inert, inert_path};
use serde::Serialize;
use walkdir::{DirEntryExt, WalkDir};

use crate::{
    Row, file_names, kernel, predictor, raid,
    rules::{self, Rule, devices},
    settings, sysfs, table,
};

const CGROUPS: &str = "/sys/fs/cgroup";

/// Without the module, its parts are empty.
#[derive(Serialize)]
pub struct Status {
    pub(crate) loaded: bool,
    kernel: String,
    pub(crate) settings: Row,
    pub(crate) counters: BTreeMap<&'static str, u64>,
    pub(crate) rules: Vec<Rule>,
    /// The rule of a running `forerun compare`.
    pub(crate) trial: Option<Rule>,
    pub(crate) devices: Vec<Row>,
    cgroups: Vec<Row>,
    pub(crate) accounts: Vec<Row>,
    #[serde(skip_serializing_if = "Option::is_none")]
    streams: Option<Vec<Row>>,
    pub(crate) arrays: Vec<raid::Array>,
    pub(crate) predictors: Vec<predictor::Predictor>,
}

impl Status {
    /// Needs neither root nor the module.
    pub fn read() -> Result<Self> {
        let rows = |listing: Listing| table::read(listing).unwrap_or_default();
        let counter = |name| Some((name, sysfs::read_if_shown(&format!("counters/{name}"))?.parse().ok()?));
        let (mut devices, mut accounts) = (rows(Listing::Devices), rows(Listing::Accounts));
        for row in devices.iter_mut().chain(&mut accounts) {
            row.annotate("name", device_name(row.get("device").unwrap_or_default()));
        }
        Ok(Self {
            loaded: sysfs::is_loaded(),
            kernel: kernel::release(),
            settings: settings::values(),
            counters: COUNTERS.iter().filter_map(|description| counter(description.name)).collect(),
            rules: rules::rules(),
            trial: Rule::read(rules::TRIAL_FILE),
            devices,
            cgroups: rows(Listing::Cgroups),
            accounts,
            streams: None,
            arrays: raid::arrays()?,
            predictors: predictor::predictors(),
        })
    }

    /// Adds each cgroup's path, which takes a walk through all of them.
    pub fn name_cgroups(&mut self) {
        if self.cgroups.is_empty() {
            return;
        }
        // A cgroup's id is the number of its folder's inode.
        let folders = WalkDir::new(CGROUPS).into_iter().filter_entry(|entry| entry.file_type().is_dir());
        let paths: BTreeMap<_, _> = folders.flatten().map(|entry| (entry.ino(), entry.into_path())).collect();
        for row in self.cgroups.iter_mut().chain(&mut self.accounts) {
            let path =
                row.get("cgroup").and_then(|id| paths.get(&id.parse().ok()?)?.strip_prefix(CGROUPS).ok());
            row.annotate("path", path.map_or("-".to_owned(), |path| format!("/{}", path.display())));
        }
    }

    /// Adds the streams of the last minute, with the paths that can be found. Needs root and the module.
    pub fn add_streams(&mut self) -> Result<()> {
        let mut streams = table::read(Listing::Streams)?;
        let file =
            |row: &Row| Some((devices::parse_number(row.get("device")?)?, row.get("inode")?.parse().ok()?));
        let paths = file_names::find(streams.iter().filter_map(file).collect());
        for row in &mut streams {
            row.annotate(
                "path",
                file(row).and_then(|file| paths.get(&file)).map_or("-".to_owned(), inert_path),
            );
        }
        self.streams = Some(streams);
        Ok(())
    }

    /// Prints it for a person.
    pub fn write(&self, out: &mut impl Write) -> io::Result<()> {
        self.write_module(out)?;
        if !self.predictors.is_empty() {
            writeln!(out)?;
            predictor::write_table(out, &self.predictors)?;
        }
        Ok(())
    }

    fn write_module(&self, out: &mut impl Write) -> io::Result<()> {
        if !self.loaded {
            return writeln!(out, "Linux {}: {}", self.kernel, sysfs::NOT_LOADED);
        }
        let policy = self.settings.get("readahead").unwrap_or("unknown");
        writeln!(out, "Linux {}: the module is loaded, with readahead={policy}", self.kernel)?;
        for device in self.devices.iter().filter(|row| has_fallen_back(row)) {
            let name = inert(device.get("name").unwrap_or_default().as_bytes());
            writeln!(out, "{name} has fallen back to stock readahead, because prefetching did harm there")?;
        }
        for account in self.accounts.iter().filter(|row| row.get("state") == Some("deficit")) {
            let field =
                |key| account.get(key).filter(|value| *value != "-").map(|value| inert(value.as_bytes()));
            let (cgroup, name) =
                (field("path").or(field("cgroup")).unwrap_or_default(), field("name").unwrap_or_default());
            writeln!(
                out,
                "cgroup {cgroup} has spent its budget on {name}, and reads as under stock Linux until that refills"
            )?;
        }

        if let Some((trial, policy)) = self.trial.as_ref().and_then(|trial| Some((trial, trial.policy()?))) {
            writeln!(out, "`forerun compare` is running, and has {} under {policy} for now", trial.scope)?;
        }
        if !self.rules.is_empty() {
            rules::write_tables(out, &self.rules)?;
        }

        let mut settings = Table::new(["setting", "value", "default"]);
        for setting in SETTINGS {
            let value = self.settings.get(setting.name).unwrap_or("-");
            settings.row([setting.name, value, &setting.display(setting.default).to_string()]);
        }
        let mut counters = Table::new(["counter", "value"]);
        for name in COUNTERS.iter().map(|counter| counter.name) {
            counters.row([name.to_owned(), self.counters.get(name).map_or("-".to_owned(), u64::to_string)]);
        }
        let listings = [&self.devices, &self.cgroups, &self.accounts].into_iter().chain(&self.streams);
        for table in
            [settings, counters].into_iter().chain(listings.filter_map(|rows| table::layout(rows, 2)))
        {
            writeln!(out, "\n{table}")?;
        }
        if !self.arrays.is_empty() {
            writeln!(out)?;
            raid::write_table(out, &self.arrays)?;
        }
        Ok(())
    }
}

pub(crate) fn has_fallen_back(device: &Row) -> bool {
    device.get("state") == Some("stock")
}

/// `sda` for `8:0`. A file system without a disk keeps its number.
fn device_name(number: &str) -> String {
    devices::parse_number(number).and_then(devices::block_name).map_or(number.to_owned(), inert_path)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_rules_path_stays_text_in_every_form() {
        let rule = Rule::parse(r"cgroup=/a\040b=\033\134x2d readahead=auto calls=7").unwrap();
        let status = Status { loaded: true, rules: vec![rule], ..Status::read().unwrap() };
        let (path, mut text) = (r"/a b=\x1b\x2d", Vec::new());
        status.write(&mut text).unwrap();
        assert!(
            String::from_utf8(text)
                .unwrap()
                .contains(&format!("cgroup {path} (not there now)  readahead=auto"))
        );
        let json = serde_json::json!([
            { "cgroup": path, "exists": false, "settings": { "readahead": "auto" }, "counters": { "calls": 7 } }
        ]);
        assert_eq!(serde_json::to_value(&status).unwrap()["rules"], json);
        let calls = status.metrics().into_iter().find(|metric| metric.name == "rule_calls").unwrap();
        assert_eq!(
            (&calls.samples[0].labels[..], calls.samples[0].value),
            (&[("cgroup", path.into())][..], 7.0)
        );
    }

    #[test]
    fn a_deficit_is_told_in_words() {
        let rows =
            "device=8:0 name=sda cgroup=7 path=/db state=deficit\ndevice=8:0 name=sda cgroup=9 state=credit";
        let mut text = Vec::new();
        Status { loaded: true, accounts: table::parse(rows), ..Status::read().unwrap() }
            .write(&mut text)
            .unwrap();
        let text = String::from_utf8(text).unwrap();
        assert!(
            text.contains("cgroup /db has spent its budget on sda") && !text.contains("cgroup 9 has"),
            "{text}"
        );
    }

    #[test]
    fn a_fallback_is_told_in_words_and_in_metrics() {
        let rows = "device=8:0 name=sda latency_us=8000 state=stock\ndevice=8:16 name=sdb state=active";
        let status = Status { loaded: true, devices: table::parse(rows), ..Status::read().unwrap() };
        let mut text = Vec::new();
        status.write(&mut text).unwrap();
        let text = String::from_utf8(text).unwrap();
        assert!(text.contains("sda has fallen back") && !text.contains("sdb has fallen back"), "{text}");

        let metrics = status.metrics();
        let values = |name: &str| {
            let metric = metrics.iter().find(|metric| metric.name == name).unwrap();
            metric.samples.iter().map(|sample| (&*sample.labels[0].1, sample.value)).collect::<Vec<_>>()
        };
        assert_eq!(values("device_fallen_back"), [("sda", 1.0), ("sdb", 0.0)]);
        assert_eq!(values("device_latency_seconds"), [("sda", 0.008)]);
    }
}
