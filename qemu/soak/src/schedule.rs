//! The run as a whole, inside the guest: rounds of faults over the background, then the verdict.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use forerun_control::predictor::predictors;
use forerun_guest::{Order, Way, check_for_leaks, drop_caches, sh, verify};
use forerun_text::{Table, format_size};
use rustix::process::setpriority_process;
use rustix::thread::gettid;

use crate::background::{Background, Daemon, RECORDING};
use crate::faults::{self, Fault};
use crate::rounds::{self, Tally};
use crate::scene::Scene;

fn say(start: Instant, message: impl Display) {
    let seconds = start.elapsed().as_secs();
    let _ = writeln!(io::stderr(), "soak: {}:{:02} {message}", seconds / 60, seconds % 60);
}

pub fn run(duration: Duration, time_limit: Duration, only: &[String]) -> Result<()> {
    let (start, is_debug) = (Instant::now(), Path::new(faults::FAILSLAB).exists());
    let wanted =
        faults::ALL.iter().filter(|fault| only.is_empty() || only.iter().any(|name| name == fault.name));
    let (possible, skipped): (Vec<_>, Vec<_>) = wanted.partition(|fault| is_debug || !fault.needs_debug);
    ensure!(!possible.is_empty(), "those faults need the debug kernel");
    let mut tallies: Vec<_> = possible.into_iter().map(Tally::new).collect();

    say(start, "making the file systems");
    let scene = Scene::set_up()?;
    say(start, "starting record and predict");
    let mut record = Daemon::start("record", &["--output", RECORDING])?;
    let mut predict = Daemon::start("predict", &["--state", "/run/soak.model"])?;
    record.wait_until(|| Path::new(RECORDING).exists())?;
    predict.wait_until(|| predictors().iter().any(|predictor| predictor.running))?;
    let mut daemons = [record, predict];

    let background = Background::default();
    thread::scope(|scope| {
        let (background, scene) = (&background, &scene);
        let readers = [0, 2, 4].map(|first| scope.spawn(move || background.keep_reading(scene, first)));
        let changers = [(); 2].map(|()| scope.spawn(|| background.keep_changing_settings()));
        let threads: Vec<_> = readers.into_iter().chain(changers).collect();
        let mut random = Rng::new();
        let cause = |&Tally { fault, count, .. }: &Tally| {
            (fault.cause)(scene, count, &mut random).with_context(|| format!("in `{}`", fault.name))?;
            ensure!(!threads.iter().any(|thread| thread.is_finished()), "a background thread ended");
            daemons.iter_mut().try_for_each(Daemon::check)
        };
        let result = rounds::run(&mut tallies, duration, time_limit, |tally| begin_turn(start, tally), cause);
        background.stop.store(true, Relaxed);
        threads
            .into_iter()
            .try_for_each(|thread| thread.join().ok().context("a thread panicked")?)
            .and(result)
    })?;

    setpriority_process(Some(gettid()), 0)?;
    say(start, "checking what is left");
    for (path, contents) in scene.files() {
        let file = File::open(path)?;
        forerun_guest::evict(&file)?;
        verify(&file, contents, Order::Forward, Way::Read, 65_536)?;
    }
    daemons.into_iter().try_for_each(Daemon::finish)?;
    ensure!(
        sh(format!("forerun export {RECORDING} --format csv | head -n 9"))?.lines().count() == 9,
        "nothing was recorded"
    );
    ensure!(background.pages_prefetched.load(Relaxed) > 0, "the module never prefetched");
    ensure!(background.array_fetches.load(Relaxed) > 0, "the strip cache never fetched");
    scene.unload()?;
    if is_debug {
        let lockdep = fs::read_to_string("/proc/lockdep_stats")?;
        let is_watching = lockdep.lines().any(|line| line.split_whitespace().eq(["debug_locks:", "1"]));
        ensure!(is_watching, "lockdep turned itself off:\n{}", sh("dmesg | grep -i -A3 lock | tail -n 40")?);
        drop_caches()?;
        check_for_leaks()?;
    }
    say(start, "passed");
    for tally in tallies.iter().filter(|tally| tally.is_behind(duration)) {
        let (name, count, quota) = (tally.fault.name, tally.count, tally.due(duration));
        say(start, format_args!("quota not met in the time limit: {name}, {count} of {quota}"));
    }
    summarise(&tallies, &skipped, &background, is_debug)
}

fn begin_turn(start: Instant, Tally { fault, count, .. }: &Tally) -> Result<()> {
    say(start, format_args!("{}, after {count}", fault.name));
    // At normal priority beside the readers, a fault that must run 1,000 times takes hours under emulation.
    Ok(setpriority_process(Some(gettid()), if fault.quota > 0 { -20 } else { 0 })?)
}

fn summarise(tallies: &[Tally], skipped: &[&Fault], background: &Background, is_debug: bool) -> Result<()> {
    let mut table = Table::new(["fault", "times", "seconds"]);
    for Tally { fault, count, time } in tallies {
        table.row([fault.name.into(), count.to_string(), time.as_secs().to_string()]);
    }
    skipped.iter().for_each(|fault| table.row([fault.name, "skipped", "-"]));
    let (bytes, changes) =
        (background.verified_bytes.load(Relaxed), background.settings_changed.load(Relaxed));
    let kernel = if is_debug { "no lock inversion or leak" } else { "locks and leaks not checked" };
    let verified = format_size(bytes);
    Ok(writeln!(
        io::stdout(),
        "{table}\n\n{verified} verified meanwhile, {changes} settings changed; {kernel}"
    )?)
}
