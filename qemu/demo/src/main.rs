//! The demo: real programs on a model hard disk, under stock Linux and under forerun.
//!
//! This one program runs twice. On the host it prepares the disk, boots the guest and prints the results.
//! In the guest it measures, and prints them as JSON.

mod measure;
mod results;
mod workloads;

use std::{
    env, fs,
    io::{self, Write},
    path::{Path, PathBuf},
    process::{Command, ExitCode},
    time::Duration,
};

use anyhow::{Context, Result, bail, ensure};
use forerun_guest::{Disk, Kernel, Profile, Vm, ext4_image, inside, rerun_json, run, target_dir};
use forerun_text::inert_path;

use crate::{
    results::{INSTRUCTIONS_A_NANOSECOND, Row},
    workloads::DISK_BYTES,
};

const USAGE: &str = "\
usage: scripts/demo

Sets up what is missing, boots Debian 13's own kernel, and runs real programs on a model hard disk under
stock Linux and under forerun. Prints their times and the module's counters, and leaves an HTML report in
target/demo.";

fn main() -> ExitCode {
    let arguments: Vec<_> = env::args_os().skip(1).map(PathBuf::from).collect();
    let outcome = match &arguments[..] {
        [recording] if inside() => in_guest(recording),
        [] => on_host(),
        _ => usage(&arguments[0]),
    };
    match outcome {
        Err(error) if error.downcast_ref().map(io::Error::kind) != Some(io::ErrorKind::BrokenPipe) => {
            eprintln!("demo: {error:#}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}

fn usage(argument: &Path) -> Result<()> {
    if !matches!(argument.to_str(), Some("-h" | "--help")) {
        bail!("it takes no arguments\n{USAGE}");
    }
    Ok(writeln!(io::stdout(), "{USAGE}")?)
}

fn in_guest(recording: &Path) -> Result<()> {
    Ok(serde_json::to_writer(io::stdout(), &measure::all(recording)?)?)
}

fn on_host() -> Result<()> {
    let folder = target_dir().join("demo");
    fs::create_dir_all(&folder).with_context(|| format!("cannot make {}", folder.display()))?;
    let folder = folder.canonicalize()?;
    let (recording, page) = (folder.join("demo.forerun"), folder.join("report.html"));

    eprintln!("demo: filling the disk");
    let image = ext4_image("demo", DISK_BYTES, workloads::fill)?;
    let vm = Vm::new()
        .kernel(Kernel::from_environment_or(Kernel::Debian6_12)?)
        .virtual_time()
        .kernel_argument(format!("tsc_early_khz={}", INSTRUCTIONS_A_NANOSECOND * 1_000_000))
        // Calibrating that timer spins for a tenth of the guest's second, which is long to emulate.
        .kernel_argument("noapictimer")
        .in_memory(workloads::PROGRAMS)
        .disk(Disk::new(Profile::Hdd, DISK_BYTES).image(&image))
        .share(&folder)
        .timeout(Duration::from_secs(30 * 60));
    vm.build()?;
    eprintln!("demo: booting the guest (about 2 minutes for all runs)");
    let rows: Vec<Row> = rerun_json(&vm, &[&recording])?;
    fs::remove_file(image)?;

    let mut out = io::stdout();
    results::print(&mut out, &rows)?;
    ensure!(rows.iter().all(Row::outputs_are_equal), "a program's output differed under forerun");

    let mut report = Command::new(target_dir().join("release/forerun"));
    run(report.arg("report").arg(&recording).arg("-o").arg(&page))?;
    writeln!(out, "\nRecording: {}\nReport:    {}", inert_path(recording), inert_path(page))?;
    Ok(())
}
