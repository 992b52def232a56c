//! Control groups.

use std::ffi::OsStr;
use std::fmt::Display;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::kernel::{require_guest, write_setting};

const ROOT: &str = "/sys/fs/cgroup";

/// A cgroup with the memory and I/O controllers. Dropping it removes it, if it is empty by then.
#[derive(Debug)]
pub struct Cgroup {
    path: PathBuf,
}

impl Cgroup {
    /// Makes `/sys/fs/cgroup/NAME`.
    pub fn new(name: &str) -> Result<Self> {
        require_guest()?;
        let path = Path::new(ROOT).join(name);
        fs::create_dir(&path).with_context(|| format!("cannot make {}", path.display()))?;
        Ok(Self { path })
    }

    /// Makes one whose memory, page cache included, is limited to `bytes`.
    pub fn with_memory(name: &str, bytes: u64) -> Result<Self> {
        let cgroup = Self::new(name)?;
        cgroup.set("memory.max", bytes)?;
        Ok(cgroup)
    }

    /// Its directory.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Writes one of its files, such as `memory.high`.
    pub fn set(&self, file: &str, value: impl Display) -> Result<()> {
        write_setting(self.path.join(file), value)
    }

    /// Reads a line of `memory.stat`, such as `workingset_refault_file`.
    pub fn memory_stat(&self, key: &str) -> Result<u64> {
        self.figure("memory.stat", key)
    }

    /// Reads a line of `memory.events`, such as `oom_kill`.
    pub fn memory_event(&self, key: &str) -> Result<u64> {
        self.figure("memory.events", key)
    }

    fn figure(&self, file: &str, key: &str) -> Result<u64> {
        let text = fs::read_to_string(self.path.join(file))?;
        let value = text.lines().find_map(|line| line.strip_prefix(key)?.strip_prefix(' ')?.parse().ok());
        value.with_context(|| format!("{file} has no {key}"))
    }

    /// A command that will start inside it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Result<Command> {
        let mut members = File::options().write(true).open(self.path.join("cgroup.procs"))?;
        let mut command = Command::new(program);
        // SAFETY: the closure makes one system call on an open file, and neither allocates nor takes a lock.
        unsafe { command.pre_exec(move || members.write_all(b"0")) };
        Ok(command)
    }

    /// Runs `work` with this whole process inside it, then moves the process to the root cgroup.
    pub fn within<T>(&self, work: impl FnOnce() -> Result<T>) -> Result<T> {
        self.set("cgroup.procs", 0)?;
        let result = work();
        write_setting(Path::new(ROOT).join("cgroup.procs"), 0)?;
        result
    }
}

impl Drop for Cgroup {
    fn drop(&mut self) {
        let _ = fs::remove_dir(&self.path);
    }
}
