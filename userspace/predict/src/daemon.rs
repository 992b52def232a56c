//! Starts and stops the machine's daemon, where no service manager does.

use std::{
    env, fs,
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
    thread::sleep,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, bail, ensure};
use forerun_control::predictor::predictors;
use rustix::process::{Pid, Signal, kill_process, setsid};

const LOG: &str = "/run/forerun/predict.log";
const LOOK_EVERY: Duration = Duration::from_millis(20);
/// Loading or saving the largest model takes a few seconds.
const PATIENCE: Duration = Duration::from_secs(60);

fn running() -> Vec<u32> {
    predictors().into_iter().filter(|one| one.running && one.machine_wide).map(|one| one.pid).collect()
}

/// Starts `forerun predict` in the background, unless it is running. Returns its pid once it is watching.
pub fn start_daemon() -> Result<u32> {
    if let Some(&pid) = running().first() {
        return Ok(pid);
    }
    forerun_tracer::check_support()?;
    fs::create_dir_all(Path::new(LOG).parent().expect("it is in a folder"))?;
    let log = fs::File::create(LOG).with_context(|| format!("cannot write {LOG}"))?;
    let mut command = Command::new(env::current_exe()?);
    command.arg("predict").current_dir("/").stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
    // SAFETY: The closure makes one system call, and neither allocates nor takes a lock.
    unsafe { command.pre_exec(|| Ok(setsid().map(drop)?)) };
    let (mut daemon, start) = (command.spawn()?, Instant::now());
    while !running().contains(&daemon.id()) {
        if daemon.try_wait()?.is_some() {
            bail!("{}", fs::read_to_string(LOG)?.trim().trim_start_matches("forerun: "));
        }
        ensure!(start.elapsed() < PATIENCE, "pid {} is not watching yet; see {LOG}", daemon.id());
        sleep(LOOK_EVERY);
    }
    Ok(daemon.id())
}

/// Anyone can lock the file of a daemon that was killed, and its pid may be another program's by now.
fn holds_its_file(pid: u32) -> bool {
    let descriptors = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
    let mut files = descriptors.filter_map(|descriptor| fs::read_link(descriptor.path()).ok());
    files.any(|file| {
        file.starts_with("/run/forerun") && file.file_stem().is_some_and(|stem| *stem == *pid.to_string())
    })
}

/// Ends each daemon for the whole machine, and waits for it to save its model.
pub fn stop_daemon() -> Result<()> {
    for pid in running().into_iter().filter(|pid| holds_its_file(*pid)) {
        let process = Pid::from_raw(pid.try_into()?).context("its pid is 0")?;
        kill_process(process, Signal::TERM).with_context(|| format!("cannot signal pid {pid}"))?;
        let start = Instant::now();
        while running().contains(&pid) {
            ensure!(start.elapsed() < PATIENCE, "pid {pid} is still running");
            sleep(LOOK_EVERY);
        }
    }
    Ok(())
}
