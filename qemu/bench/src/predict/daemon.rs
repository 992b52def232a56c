//! `forerun predict`, running beside the workload.

use std::fs;
use std::process::{Child, Command};
use std::thread::sleep;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use forerun_control::predictor::{Counters, predictors};
use forerun_guest::{Cgroup, sh};

/// Longer than the idle time after which the predictor treats a process's next child as a new job.
const BETWEEN_JOBS: Duration = Duration::from_secs(3);

/// Lets every daemon catch up and finish accounting for the job. Idle time is free in virtual time.
pub fn settle() {
    sleep(BETWEEN_JOBS);
}

pub struct Daemon(Child);

impl Daemon {
    /// Returns once it is watching `cgroup`.
    pub fn start(model: &str, state: &str, cgroup: &Cgroup) -> Result<Self> {
        let mut command = Command::new("forerun");
        command
            .args(["predict", "--quiet", "--model", model, "--state", state, "--cgroup"])
            .arg(cgroup.path());
        let mut daemon = Self(command.spawn()?);
        while daemon.counters().is_err() {
            ensure!(daemon.0.try_wait()?.is_none(), "forerun predict ended");
            sleep(Duration::from_millis(100));
        }
        Ok(daemon)
    }

    pub fn counters(&self) -> Result<Counters> {
        let own =
            predictors().into_iter().find(|predictor| predictor.running && predictor.pid == self.0.id());
        Ok(own.context("forerun predict has published nothing")?.counters)
    }

    /// Its peak resident memory, and the kernel memory of its maps and programs.
    pub fn memory_bytes(&self) -> Result<(u64, u64)> {
        let field = |text: &str, key| {
            text.lines()
                .find_map(|line| line.strip_prefix(key)?.split_whitespace().next()?.parse::<u64>().ok())
        };
        let peak = field(&fs::read_to_string(format!("/proc/{}/status", self.0.id()))?, "VmHWM:")
            .context("no VmHWM")?;
        let descriptors = fs::read_dir(format!("/proc/{}/fdinfo", self.0.id()))?.flatten();
        let kernel =
            descriptors.filter_map(|entry| field(&fs::read_to_string(entry.path()).ok()?, "memlock:")).sum();
        Ok((peak << 10, kernel))
    }

    /// Makes it save its model.
    pub fn stop(mut self) -> Result<()> {
        sh(format!("kill -TERM {}", self.0.id()))?;
        ensure!(self.0.wait()?.success(), "forerun predict failed");
        Ok(())
    }
}
