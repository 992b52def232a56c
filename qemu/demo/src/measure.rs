//! The guest's half: runs each workload cold, without the module and with it.

use std::{
    collections::BTreeMap,
    env, fs,
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use forerun_guest::{Cgroup, DiskStats, FileSystem, disks, drop_caches, mount, run};
use serde::{Deserialize, de::IgnoredAny};

use crate::{
    results::{Row, Run},
    workloads::{self, SQUEEZED, TABLE_SCAN, Workload},
};

/// Between runs, so that the predictor can process the last one.
const PAUSE: Duration = Duration::from_millis(500);
/// In guest memory: the clock would jump while the recorder waited for the host.
const RECORDING: &str = "/run/demo.forerun";

pub fn all(recording: &Path) -> Result<Vec<Row>> {
    let disk = disks().pop().context("the guest has no disk")?;
    env::set_current_dir(mount(&disk, FileSystem::Ext4)?)?;
    // Let the boot finish, or it would slow the first run, which is stock's.
    sleep(Duration::from_secs(3));
    let bench = Bench { disk };
    let rows = workloads::ALL.iter().map(|workload| bench.compare(workload)).collect::<Result<_>>()?;

    // Record in a separate run, so that the probes do not slow the timed ones.
    eprintln!("demo: recording \"{}\" and \"{}\" under forerun", SQUEEZED.name, TABLE_SCAN.name);
    forerun("load")?;
    record()?;
    forerun("unload")?;
    fs::copy(RECORDING, recording).with_context(|| format!("cannot write {}", recording.display()))?;
    Ok(rows)
}

fn forerun(subcommand: &str) -> Result<()> {
    run(Command::new("forerun").arg(subcommand)).map(drop)
}

/// The recorder stays outside the cgroup, where its buffers take none of the programs' memory.
fn record() -> Result<()> {
    let cgroup = cgroup_for(&SQUEEZED)?;
    let folder = cgroup.path().display();
    let script = format!("echo $$ >{folder}/cgroup.procs; {}; {}", SQUEEZED.script, TABLE_SCAN.script);
    drop_caches()?;
    let mut record = Command::new("forerun");
    record.args(["record", "-o", RECORDING, "--cgroup"]).arg(cgroup.path());
    run(record.args(["--", "sh", "-ec", &script])).map(drop)
}

fn cgroup_for(workload: &Workload) -> Result<Cgroup> {
    workload.memory_limit.map_or_else(|| Cgroup::new("demo"), |bytes| Cgroup::with_memory("demo", bytes))
}

struct Bench {
    disk: PathBuf,
}

impl Bench {
    fn compare(&self, workload: &Workload) -> Result<Row> {
        eprintln!("demo: {}, under stock Linux", workload.name);
        let stock = self.run_cold(workload, &cgroup_for(workload)?)?;

        eprintln!("demo: {}, under forerun", workload.name);
        let cgroup = cgroup_for(workload)?;
        let _predictor = workload.training_runs.map(|_| Predictor::start(&cgroup)).transpose()?;
        for _ in 0..workload.training_runs.unwrap_or(0) {
            self.run_cold(workload, &cgroup)?;
            sleep(PAUSE);
        }
        // Reloading resets the counters and the module's measurements of the disk.
        forerun("load")?;
        let with_forerun = self.run_cold(workload, &cgroup)?;
        let counters = status()?.counters;
        forerun("unload")?;
        Ok(Row {
            name: workload.name.to_owned(),
            target: workload.target,
            stock,
            forerun: with_forerun,
            counters,
        })
    }

    fn run_cold(&self, workload: &Workload, cgroup: &Cgroup) -> Result<Run> {
        let mut command = cgroup.command("sh")?;
        command.args(["-ec", workload.script]);
        drop_caches()?;
        let (before, start) = (DiskStats::of(&self.disk)?, Instant::now());
        let output = run(&mut command)?;
        let (time, disk) = (start.elapsed(), DiskStats::of(&self.disk)?.since(&before));
        ensure!(!output.is_empty(), "{} printed nothing", workload.name);
        Ok(Run { time, disk, output })
    }
}

/// `forerun predict` as its service runs it: already started when the program is.
struct Predictor(Child);

impl Predictor {
    fn start(cgroup: &Cgroup) -> Result<Self> {
        let mut command = Command::new("forerun");
        command.args(["predict", "--quiet", "--state", "/run/demo.model", "--cgroup"]).arg(cgroup.path());
        let mut predictor = Self(command.stdout(Stdio::null()).spawn()?);
        while status()?.predictors.is_empty() {
            ensure!(predictor.0.try_wait()?.is_none(), "forerun predict ended");
            sleep(PAUSE);
        }
        Ok(predictor)
    }
}

impl Drop for Predictor {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[derive(Deserialize)]
struct Status {
    counters: BTreeMap<String, u64>,
    predictors: Vec<IgnoredAny>,
}

fn status() -> Result<Status> {
    let status = run(Command::new("forerun").args(["status", "--json"]))?;
    serde_json::from_str(&status).context("cannot read forerun's status")
}
