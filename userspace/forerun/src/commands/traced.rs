//! The flags that `top` and `record` share.

use std::{ffi::OsString, path::PathBuf};

use forerun_tracer::{Run, Scope};

#[derive(clap::Args)]
pub struct Traced {
    /// Trace only this process and its descendants, and stop when it ends
    #[arg(short, long, value_parser = clap::value_parser!(u32).range(1..))]
    pid: Option<u32>,

    /// Trace only this cgroup and those below it; a COMMAND then just sets the duration
    #[arg(long, value_name = "PATH")]
    cgroup: Option<PathBuf>,

    /// Trace the whole machine while COMMAND runs
    #[arg(short, long, conflicts_with_all = ["pid", "cgroup"])]
    all: bool,

    /// How much page cache to track; tracking takes 0.6% of that in kernel memory [default: all, up to 64G]
    #[arg(long, value_name = "SIZE", value_parser = forerun_text::parse_size)]
    pub track: Option<u64>,

    /// Run this, trace it and its descendants, and return its status
    #[arg(last = true, value_name = "COMMAND")]
    pub command: Vec<OsString>,
}

impl Traced {
    pub fn scope(&self) -> Scope {
        let traces_command = !self.command.is_empty() && !self.all;
        Scope { pid: self.pid, ..Scope::cgroup_or_command(self.cgroup.as_deref(), traces_command) }
    }

    pub fn start(&self) -> anyhow::Result<Run> {
        Ok(Run::start(&self.command)?.watching(self.pid))
    }
}
