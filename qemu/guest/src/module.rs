//! The forerun module, through the kernel's own interfaces and not the `forerun` command.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result};

use crate::kernel::{require_guest, write_setting};

/// The loaded module. Dropping it unloads it.
#[derive(Debug)]
pub struct Module(());

impl Module {
    /// Its directory in sysfs.
    pub const FOLDER: &str = "/sys/kernel/forerun";

    /// Loads it, with its default settings and nothing learned.
    pub fn load() -> Result<Self> {
        require_guest()?;
        let path = std::env::var_os("FORERUN_MODULE").context("there is no module for this kernel")?;
        rustix::system::finit_module(File::open(path)?, c"", 0).context("cannot load the module")?;
        Ok(Self(()))
    }

    /// Changes a setting.
    pub fn set(&self, name: &str, value: impl Display) -> Result<()> {
        write_setting(Path::new(Self::FOLDER).join(name), value)
    }

    /// One of its files, without the last newline.
    pub fn get(&self, name: &str) -> Result<String> {
        let text = fs::read_to_string(Path::new(Self::FOLDER).join(name));
        Ok(text.with_context(|| format!("cannot read the module's {name}"))?.trim_end().into())
    }

    /// One counter.
    pub fn counter(&self, name: &str) -> Result<u64> {
        Ok(self.get(&format!("counters/{name}"))?.parse()?)
    }

    /// Every counter.
    pub fn counters(&self) -> Result<BTreeMap<String, u64>> {
        let read = |entry: std::io::Result<fs::DirEntry>| {
            let name = entry?.file_name().to_string_lossy().into_owned();
            self.counter(&name).map(|count| (name, count))
        };
        fs::read_dir(Path::new(Self::FOLDER).join("counters"))?.map(read).collect()
    }

    /// The `key=value` rows of a table, such as `streams`.
    pub fn rows(&self, table: &str) -> Result<Vec<BTreeMap<String, String>>> {
        let pair = |word: &str| word.split_once('=').map(|(key, value)| (key.into(), value.into()));
        Ok(self.get(table)?.lines().map(|row| row.split(' ').filter_map(pair).collect()).collect())
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        let unloaded = rustix::system::delete_module(c"forerun", 0);
        assert!(unloaded.is_ok() || std::thread::panicking(), "cannot unload the module: {unloaded:?}");
    }
}
