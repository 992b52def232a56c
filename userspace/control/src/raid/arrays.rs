//! The settings and counters of attached arrays.

use std::{
    collections::BTreeMap,
    fs,
    io::{self, ErrorKind, Write},
    path::Path,
};

use anyhow::{Context, Result};
use forerun_policy::raid::{Counters, Settings, Tunable};
use forerun_text::{Table, format_size};
use serde::Serialize;

use super::files::{ROOT, attached_name, name_of, value};

/// An attached array, as it was when it was read.
#[derive(Clone, Debug, Serialize)]
pub struct Array {
    /// The kernel's name for it, such as `md0`.
    pub name: String,
    /// Such as `raid5`.
    pub level: String,
    /// Its disks, without spares.
    pub disks: u32,
    /// The unit of prefetching.
    pub strip_bytes: u64,
    /// The most that its cache holds.
    pub cache_bytes: u64,
    /// The policy that the user chose.
    pub policy: String,
    /// What that policy does on a miss at present.
    pub way: String,
    /// Each of [`Settings::TUNABLES`].
    pub tunables: BTreeMap<&'static str, u64>,
    /// Each of [`Counters::ALL`].
    pub counters: BTreeMap<&'static str, u64>,
}

/// Every attached array, by name. There are none without the module.
pub fn arrays() -> Result<Vec<Array>> {
    let entries = match fs::read_dir(ROOT) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
        entries => entries.with_context(|| format!("cannot read {ROOT}"))?,
    };
    let directories = entries.flatten().map(|entry| entry.path()).filter(|path| path.is_dir());
    // One that cannot be read is being attached or detached.
    let mut arrays: Vec<_> = directories.filter_map(|path| Array::read(&name_of(&path)).ok()).collect();
    arrays.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(arrays)
}

/// The attached array that `device` is.
pub fn array(device: &Path) -> Result<Array> {
    Array::read(&attached_name(device)?)
}

/// Prints each array's settings and counters.
pub(crate) fn write_table(out: &mut impl Write, arrays: &[Array]) -> io::Result<()> {
    let mut table = Table::new(["array"].into_iter().chain(arrays.iter().map(|array| array.name.as_str())));
    let mut row = |name: &str, cell: &dyn Fn(&Array) -> String| {
        table.row([name.to_owned()].into_iter().chain(arrays.iter().map(cell)));
    };
    row("level", &|array| array.level.clone());
    row("disks", &|array| array.disks.to_string());
    row("strip", &|array| format_size(array.strip_bytes));
    row("cache", &|array| format_size(array.cache_bytes));
    row("policy", &|array| array.policy.clone());
    row("way", &|array| array.way.clone());
    for Tunable { name, .. } in Settings::TUNABLES {
        row(name, &|array| array.tunables[name].to_string());
    }
    for name in Counters::ALL.iter().map(|counter| counter.name) {
        row(name, &|array| array.counters[name].to_string());
    }
    writeln!(out, "{table}")
}

impl Array {
    pub(super) fn read(name: &str) -> Result<Self> {
        let directory = Path::new(ROOT).join(name);
        let numbers = |names: &mut dyn Iterator<Item = &'static str>| -> Result<_> {
            names.map(|name| Ok((name, value(&directory, name)?))).collect()
        };
        Ok(Self {
            name: name.to_owned(),
            level: value(&directory, "level")?,
            disks: value(&directory, "disks")?,
            strip_bytes: value(&directory, "strip_bytes")?,
            cache_bytes: value(&directory, "cache_bytes")?,
            policy: value(&directory, "policy")?,
            way: value(&directory, "way")?,
            tunables: numbers(&mut Settings::TUNABLES.iter().map(|tunable| tunable.name))?,
            counters: numbers(&mut Counters::ALL.iter().map(|counter| counter.name))?,
        })
    }
}
