//! Runs `forerun sim` as a user would, and measures it.

use std::{
    io::{self, BufWriter, Read, Write},
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

/// One line of `--json`.
#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct Row {
    pub policy: String,
    pub cache_blocks: u64,
    pub references: u64,
    pub hits: u64,
    pub partial_hits: u64,
    pub fetches: u64,
    pub disk_requests: u64,
    pub elapsed: u64,
    pub accuracy: Option<f64>,
}

pub struct Run {
    pub rows: Vec<Row>,
    /// User and system time, which other work on the machine disturbs less than it does the clock.
    pub cpu_seconds: f64,
    pub peak_bytes: u64,
}

pub fn on_file(trace: &Path, arguments: &str) -> Result<Run> {
    on_input(trace, arguments, |_| Ok(()))
}

/// With what `write` makes as its standard input.
pub fn on_input(
    trace: &Path,
    arguments: &str,
    write: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> Result<Run> {
    let mut command = Command::new(forerun_vm::target_dir().join("release/forerun"));
    command.arg("sim").arg(trace).arg("--json").args(arguments.split(' '));
    let mut child =
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().context("cannot start forerun")?;
    let (input, mut output) = child.stdin.take().zip(child.stdout.take()).context("forerun has no pipes")?;
    let mut input = BufWriter::with_capacity(1 << 16, input);
    let written = write(&mut input).and_then(|()| input.flush());
    drop(input);
    let mut text = String::new();
    output.read_to_string(&mut text)?;

    let mut status = 0;
    // SAFETY: All zeroes are a valid `rusage`, both pointers are to live values, and nothing else waits for the child.
    let (waited, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::wait4(child.id() as libc::pid_t, &mut status, 0, &mut usage), usage)
    };
    ensure!(waited > 0 && status == 0, "`forerun sim {arguments}` failed");
    written?;
    let seconds = |time: libc::timeval| time.tv_sec as f64 + time.tv_usec as f64 / 1e6;
    Ok(Run {
        rows: text.lines().map(serde_json::from_str).collect::<Result<_, _>>()?,
        cpu_seconds: seconds(usage.ru_utime) + seconds(usage.ru_stime),
        peak_bytes: usage.ru_maxrss as u64 * 1024,
    })
}

/// A million blocks whose popularity falls as 1 / rank, scattered over 4 TiB.
pub fn zipf(references: u64) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(6);
    (0..references).map(move |_| ((random.f64() * 20.0).exp2() as u64).wrapping_mul(0x9e37_79b1) % (1 << 30))
}
