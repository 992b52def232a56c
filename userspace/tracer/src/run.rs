//! The span of a trace: it lasts as long as the user's command, or until a signal.

use std::{
    ffi::OsString,
    fs::{self, File},
    io::ErrorKind,
    os::unix::process::ExitStatusExt,
    process::{Child, Command, ExitCode, ExitStatus},
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use forerun_text::say;
use rustix::process::{Pid, Signal, getpgrp, kill_process};
use signal_hook::{
    consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM},
    iterator::Signals,
};

/// The statuses that a shell gives for a command that it cannot find, or cannot run.
const NOT_FOUND: u8 = 127;
const NOT_RUNNABLE: u8 = 126;

enum State {
    NoCommand,
    Running(Child),
    Ended(u8),
}

/// While one exists, SIGINT, SIGTERM and SIGHUP go to the command, or end the run if there is none. They, and
/// the command's end, also cut short the sleep in [`Tracer::poll`](crate::Tracer::poll).
pub struct Run {
    state: State,
    signals: Signals,
    interrupted: bool,
    deadline: Option<Instant>,
    watched: Option<u32>,
}

impl Run {
    /// Starts the command, unless it is empty. One that cannot be started is reported, and ends as in a shell.
    pub fn start(command: &[OsString]) -> Result<Self> {
        let caught =
            [SIGINT, SIGTERM, SIGHUP].into_iter().filter(|&signal| signal != SIGHUP || !is_ignored(signal));
        let signals = Signals::new(caught.chain([SIGCHLD])).context("cannot catch signals")?;
        let state = match command.split_first() {
            None => State::NoCommand,
            Some((program, arguments)) => Command::new(program).args(arguments).spawn().map_or_else(
                |error| {
                    say(format_args!("cannot run {}: {error}", program.display()));
                    State::Ended(if error.kind() == ErrorKind::NotFound { NOT_FOUND } else { NOT_RUNNABLE })
                },
                State::Running,
            ),
        };
        Ok(Self { state, signals, interrupted: false, deadline: None, watched: None })
    }

    /// Also ends the run after this long. A command goes on, and [`Self::finish`] waits for it.
    pub fn at_most(mut self, duration: Option<Duration>) -> Self {
        self.deadline = duration.and_then(|duration| Instant::now().checked_add(duration));
        self
    }

    /// Also ends a run without a command when this process ends.
    pub fn watching(mut self, pid: Option<u32>) -> Self {
        self.watched = pid;
        self
    }

    /// The command's, while it runs.
    pub fn pid(&self) -> Option<u32> {
        match &self.state {
            State::Running(child) => Some(child.id()),
            State::NoCommand | State::Ended(_) => None,
        }
    }

    /// How long the caller may sleep before it asks [`Self::is_over`] again, if it wishes for `longest`.
    pub fn patience(&self, longest: Duration) -> Duration {
        self.deadline
            .map_or(longest, |deadline| deadline.saturating_duration_since(Instant::now()).min(longest))
    }

    /// Never blocks.
    pub fn is_over(&mut self) -> Result<bool> {
        let pending = self.signals.pending();
        self.attend(pending)?;
        let ended = match self.state {
            State::NoCommand => self.interrupted || self.watched.is_some_and(has_ended),
            State::Running(_) => false,
            State::Ended(_) => true,
        };
        Ok(ended || self.deadline.is_some_and(|deadline| Instant::now() >= deadline))
    }

    /// Waits for the command, and returns its status: 128 plus the signal, if one killed it.
    pub fn finish(mut self) -> Result<ExitCode> {
        let mut signals = self.signals.pending();
        loop {
            self.attend(signals)?;
            match self.state {
                State::NoCommand => return Ok(ExitCode::SUCCESS),
                State::Ended(status) => return Ok(status.into()),
                State::Running(_) => signals = self.signals.wait(),
            }
        }
    }

    fn attend(&mut self, signals: impl Iterator<Item = i32>) -> Result<()> {
        for number in signals.filter(|&number| number != SIGCHLD) {
            self.interrupted = true;
            if let State::Running(child) = &self.state
                && !(number == SIGINT && is_in_foreground())
                && let Some(signal) = Signal::from_named_raw(number)
            {
                // A command that has changed its user may refuse it.
                let _ = kill_process(Pid::from_child(child), signal);
            }
        }
        if let State::Running(child) = &mut self.state
            && let Some(status) = child.try_wait().context("cannot wait for the command")?
        {
            self.state = State::Ended(shell_status(status));
        }
        Ok(())
    }
}

fn shell_status(status: ExitStatus) -> u8 {
    status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8
}

/// If so, Ctrl-C has reached the command too.
fn is_in_foreground() -> bool {
    File::open("/dev/tty").is_ok_and(|terminal| rustix::termios::tcgetpgrp(terminal) == Ok(getpgrp()))
}

/// Under nohup, SIGHUP must stay ignored, for the command too.
fn is_ignored(signal: i32) -> bool {
    // SAFETY: all zeroes are a valid `sigaction`, and without a new action the call only writes the old one.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        libc::sigaction(signal, std::ptr::null(), &raw mut action) == 0
            && action.sa_sigaction == libc::SIG_IGN
    }
}

/// A zombie has ended, unless other threads have outlived its first.
fn has_ended(pid: u32) -> bool {
    fs::read(format!("/proc/{pid}/status")).map_or(true, |status| {
        let status = String::from_utf8_lossy(&status);
        status.contains("\nState:\tZ") && status.contains("\nThreads:\t1\n")
    })
}
