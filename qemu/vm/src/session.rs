//! One boot: starts QEMU, relays the command's streams, and judges how it ended.

use std::ffi::OsStr;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Write};
use std::net::Shutdown;
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::os::unix::process::ExitStatusExt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};
use rustix::process::{Pid, Signal, getpgrp, kill_process};
use rustix::termios::{tcgetpgrp, tcgetwinsize};

use crate::host::{path_of, say};
use crate::plan::Plan;
use crate::qemu::{self, Outputs};
use crate::stacks::{self, Monitor};
use crate::{console, initramfs, settings};

/// How often output is relayed: too short a delay to notice.
const POLL: Duration = Duration::from_millis(20);
/// Attempts to boot. A guest that fails this often before its command starts has a real fault.
const MOST_BOOTS: usize = 3;

/// How a guest ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// The command ended with this status, and the kernel stayed healthy.
    Exited(u8),
    /// The time ran out. The text holds the console's last lines, and what each task was doing.
    TimedOut(String),
    /// The kernel reported a fault, or the guest stopped without a status. The text says which, with the console.
    Crashed(String),
}

impl Outcome {
    /// The status that `scripts/vm` ends with.
    pub fn exit_code(&self) -> u8 {
        match self {
            Self::Exited(status) => *status,
            Self::TimedOut(_) => 124,
            Self::Crashed(_) => 125,
        }
    }

    /// Makes an error of all but status 0.
    pub fn success(&self) -> Result<()> {
        match self {
            Self::Exited(0) => Ok(()),
            Self::Exited(status) => bail!("the command in the guest ended with status {status}"),
            Self::TimedOut(report) | Self::Crashed(report) => bail!("{report}"),
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Input {
    Inherited,
    Empty,
}

/// Ends QEMU when dropped.
pub(crate) struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        self.stop();
    }
}

impl Running {
    fn stop(&mut self) {
        // Asked politely, it restores the terminal.
        let deadline = Instant::now() + Duration::from_secs(5);
        while matches!(self.0.try_wait(), Ok(None)) {
            let signal = if Instant::now() < deadline { Signal::TERM } else { Signal::KILL };
            let _ = kill_process(Pid::from_child(&self.0), signal);
            thread::sleep(POLL);
        }
    }
}

pub(crate) fn run(
    plan: &Plan,
    command: &[&OsStr],
    input: Input,
    stdout: &mut dyn Write,
    stderr: &mut dyn Write,
) -> Result<Outcome> {
    despite_false_starts(|| boot(plan, command, input, stdout, stderr))
}

fn despite_false_starts(mut boot: impl FnMut() -> Result<Attempt>) -> Result<Outcome> {
    for _ in 1..MOST_BOOTS {
        let attempt = boot()?;
        if !attempt.is_false_start {
            return attempt.outcome;
        }
        say("the guest failed before it ran anything, as it can on an overloaded host: booting again");
    }
    boot()?.outcome
}

struct Attempt {
    outcome: Result<Outcome>,
    /// The kernel or QEMU failed before the command began, as when a starved emulator miscalibrates the guest's clocks.
    is_false_start: bool,
}

impl Attempt {
    fn of_failed_qemu(status: ExitStatus, complaints: &str, console: &str) -> Self {
        Self {
            outcome: Err(anyhow!("QEMU failed: {}", complaints.trim())),
            is_false_start: status.signal() == Some(Signal::ABORT.as_raw()) && !console::has_begun(console),
        }
    }
}

fn boot(
    plan: &Plan,
    command: &[&OsStr],
    input: Input,
    stdout: &mut dyn Write,
    stderr: &mut dyn Write,
) -> Result<Attempt> {
    let is_interactive = command.is_empty() && input == Input::Inherited && io::stdin().is_terminal();
    let terminal = is_interactive.then(terminal_size);
    let shell = [OsStr::new(if plan.in_memory.is_some() { "sh" } else { "bash" })];
    let command = if command.is_empty() { &shell } else { command };
    let initramfs = initramfs::pack(plan, &settings::script(plan, command, terminal.as_deref())?)?;

    let file = || tempfile::tempfile().context("cannot make a temporary file");
    let mut outputs = Outputs { console: file()?, stdout: file()?, stderr: file()?, status: file()? };
    let (complaints, mut monitor) = (file()?, Monitor::new()?);
    let mut qemu = qemu::command(plan, &initramfs, &outputs, &monitor, is_interactive);
    if !is_interactive {
        connect_input(&mut qemu, input)?;
    }
    let mut running = Running(qemu.stderr(complaints.try_clone()?).spawn().context("cannot start QEMU")?);
    drop(qemu);

    let (start, mut has_booted) = (Instant::now(), false);
    let timed_out = loop {
        // Looking for the end before relaying means that nothing written before the end is missed.
        let has_ended = running.0.try_wait()?.is_some() || text_of(&outputs.status)?.ends_with('\n');
        relay(&mut outputs.stdout, stdout)?;
        relay(&mut outputs.stderr, stderr)?;
        if has_ended {
            break None;
        }
        if !has_booted {
            let console = text_of(&outputs.console)?;
            // A kernel that stalled as it booted may limp on, with a CPU whose timer never fires.
            if console::failed_to_boot(&console) {
                break None;
            }
            has_booted = console::has_booted(&console);
        }
        if let Some(limit) = plan.timeout.filter(|limit| start.elapsed() >= *limit) {
            break Some(limit);
        }
        thread::sleep(POLL);
    };
    let failure = running.0.try_wait()?.filter(|status| !status.success());
    if timed_out.is_none() {
        running.stop();
    }
    let console = text_of(&outputs.console)?;
    if let Some(status) = failure {
        return Ok(Attempt::of_failed_qemu(status, &text_of(&complaints)?, &console));
    }
    let mut outcome = judge(&console, &text_of(&outputs.status)?, timed_out);
    if let Outcome::TimedOut(report) = &mut outcome {
        monitor.interrupt(&mut running.0)?;
        *report += &format!("\n--- its tasks ---\n{}", stacks::summary(&text_of(&outputs.console)?));
    }
    Ok(Attempt { outcome: Ok(outcome), is_false_start: console::failed_to_boot(&console) })
}

fn judge(console: &str, status: &str, timed_out: Option<Duration>) -> Outcome {
    let report = |cause: &str| match console::excerpt(console) {
        excerpt if excerpt.is_empty() => format!("{cause}; its console is empty"),
        excerpt => format!("{cause}\n--- the guest's console ---\n{excerpt}"),
    };
    if let Some(fault) = console::first_fault(console) {
        return Outcome::Crashed(report(&format!("the guest's kernel reported: {fault}")));
    }
    if let Some(limit) = timed_out {
        let cause = format!("the guest timed out after {} s (see --timeout)", limit.as_secs_f64());
        return Outcome::TimedOut(report(&cause));
    }
    let verdict = status.trim().split_once(' ');
    match verdict.and_then(|(status, taint)| status.parse().ok().zip(taint.parse().ok())) {
        None => Outcome::Crashed(report("the guest stopped before its command ended")),
        Some((status, taint)) => match console::taint_fault(taint) {
            Some(fault) => Outcome::Crashed(report(&format!("the guest's kernel is tainted by {fault}"))),
            None => Outcome::Exited(status),
        },
    }
}

fn terminal_size() -> String {
    let size = tcgetwinsize(io::stdin()).ok().filter(|size| size.ws_col > 0);
    let (rows, columns) = size.map_or((24, 80), |size| (size.ws_row, size.ws_col));
    format!("rows {rows} cols {columns}")
}

fn connect_input(qemu: &mut Command, input: Input) -> Result<()> {
    let (mut ours, theirs) = UnixStream::pair()?;
    qemu.stdin(OwnedFd::from(theirs)).stdout(Stdio::null());
    // Reading the terminal from the background would stop this process.
    let in_background = tcgetpgrp(io::stdin()).is_ok_and(|foreground| foreground != getpgrp());
    thread::spawn(move || -> io::Result<()> {
        ours.read_exact(&mut [0])?;
        if input == Input::Inherited && !in_background {
            let _ = io::copy(&mut io::stdin(), &mut ours);
        }
        // Closing the socket at once would make QEMU drop what the guest has not read yet.
        ours.shutdown(Shutdown::Write)?;
        ours.read(&mut [0]).map(drop)
    });
    Ok(())
}

/// Passes on what is there now, so that a command that never stops printing still times out.
fn relay(from: &mut File, to: &mut dyn Write) -> io::Result<()> {
    let fresh = from.metadata()?.len().saturating_sub(io::Seek::stream_position(from)?);
    io::copy(&mut from.take(fresh), to)?;
    to.flush()
}

fn text_of(file: &File) -> Result<String> {
    Ok(String::from_utf8_lossy(&std::fs::read(path_of(file))?).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_abort_before_the_command_is_tried_again() {
        let (aborted, refused) = (ExitStatus::from_raw(Signal::ABORT.as_raw()), ExitStatus::from_raw(1 << 8));
        for (status, console, expected) in [
            (aborted, "init: started\n", MOST_BOOTS),
            (aborted, "init: started\ninit: running the command\n", 1),
            (refused, "", 1),
        ] {
            let mut boots = 0;
            let outcome = despite_false_starts(|| {
                boots += 1;
                Ok(Attempt::of_failed_qemu(status, "its reason\n", console))
            });
            assert_eq!(outcome.unwrap_err().to_string(), "QEMU failed: its reason");
            assert_eq!(boots, expected, "{status}, {console:?}");
        }
    }

    #[test]
    fn only_a_healthy_guest_with_a_status_passes() {
        let second = Some(Duration::from_secs(1));
        for (console, status, timed_out, code) in [
            ("", "0 0\n", None, 0),
            ("", "7 4096\n", None, 7),
            ("", "", None, 125),
            ("", "0", None, 125),
            ("", "0 512\n", None, 125),
            ("[ 1.0] BUG: sleeping function\n", "0 0\n", None, 125),
            ("", "", second, 124),
            ("[ 1.0] rcu: INFO: rcu_sched self-detected stall\n", "", second, 125),
        ] {
            assert_eq!(judge(console, status, timed_out).exit_code(), code, "{console:?} {status:?}");
        }
    }
}
