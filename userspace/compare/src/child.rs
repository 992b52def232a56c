//! Runs the user's command, and passes signals on to all that it started.

use std::{
    ffi::{OsStr, OsString},
    fs::{self, File},
    io::{self, ErrorKind, Read, Seek, SeekFrom, Write},
    os::{
        fd::AsFd,
        unix::process::{CommandExt, ExitStatusExt},
    },
    process::{Child, Command, Stdio},
    sync::mpsc::{self, Receiver, Sender},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process_group};
use signal_hook::{
    consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM},
    iterator::Signals,
};

pub(crate) struct Finished {
    pub(crate) time: Duration,
    /// As a shell gives it.
    pub(crate) status: u8,
    /// The length and checksum of its standard output.
    pub(crate) output: (u64, u32),
}

pub(crate) enum Ending {
    Finished(Finished),
    /// It could not start, or was interrupted, and the comparison is over.
    Stopped {
        status: u8,
        reason: String,
    },
}

enum Event {
    Signal(i32),
    Finished(io::Result<Finished>),
}

pub(crate) struct Runner<'a> {
    program: &'a OsString,
    arguments: &'a [OsString],
    show_output: bool,
    /// Standard input and its starting point, if it is a file that each run can read afresh.
    input: Option<(File, u64)>,
    sender: Sender<Event>,
    events: Receiver<Event>,
}

impl<'a> Runner<'a> {
    /// From here on, the signals that would end this process are caught.
    pub(crate) fn new(command: &'a [OsString], show_output: bool) -> Result<Self> {
        let (program, arguments) = command.split_first().context("give a command after --")?;
        let (sender, events) = mpsc::channel();
        let forward = sender.clone();
        catch_signals(move |signal| forward.send(Event::Signal(signal)).is_ok())?;
        Ok(Self { program, arguments, show_output, input: input_file(), sender, events })
    }

    /// Runs the command that is being compared. On a signal, `restore` is called before the wait for it, which may be long.
    pub(crate) fn run(&self, restore: impl FnOnce()) -> Result<Ending> {
        let mut command = Command::new(self.program);
        // A pipe and not /dev/null, for which grep and tar skip their reading.
        self.wait_for(command.args(self.arguments).stdin(self.fresh_input()?).stdout(Stdio::piped()), restore)
    }

    /// The same for a shell command. It gets no pipe, which a server that it starts would keep open.
    pub(crate) fn prepare(&self, script: &OsStr, restore: impl FnOnce()) -> Result<Ending> {
        self.wait_for(
            Command::new("/bin/sh").arg("-c").arg(script).stdin(Stdio::null()).stdout(io::stderr()),
            restore,
        )
    }

    fn wait_for(&self, command: &mut Command, restore: impl FnOnce()) -> Result<Ending> {
        if let Ok(Event::Signal(signal)) = self.events.try_recv() {
            return Ok(interrupted(signal));
        }
        let start = Instant::now();
        let child = match command.process_group(0).spawn() {
            Ok(child) => child,
            Err(error) => {
                let status = if error.kind() == ErrorKind::NotFound { 127 } else { 126 };
                return Ok(Ending::Stopped {
                    status,
                    reason: format!("cannot run {}: {error}", command.get_program().display()),
                });
            }
        };
        let (group, sender, show) = (Pid::from_child(&child), self.sender.clone(), self.show_output);
        thread::spawn(move || sender.send(Event::Finished(follow(child, start, show))));

        let signal = match self.events.recv()? {
            Event::Finished(finished) => return Ok(Ending::Finished(finished.context("lost the command")?)),
            Event::Signal(signal) => signal,
        };
        // These fail only if all of it has ended already. It may be stopped, waiting for the terminal.
        let _ = kill_process_group(group, Signal::from_named_raw(signal).unwrap_or(Signal::TERM));
        let _ = kill_process_group(group, Signal::CONT);
        restore();
        if let Event::Signal(_) = self.events.recv()? {
            let _ = kill_process_group(group, Signal::KILL);
        }
        Ok(interrupted(signal))
    }

    fn fresh_input(&self) -> io::Result<Stdio> {
        let Some((file, start)) = &self.input else { return Ok(Stdio::null()) };
        let mut file = file.try_clone()?;
        file.seek(SeekFrom::Start(*start))?;
        Ok(file.into())
    }
}

/// From here on, each signal that would end this process goes to `forward`, until that returns false.
pub(crate) fn catch_signals(mut forward: impl FnMut(i32) -> bool + Send + 'static) -> Result<()> {
    let caught = [SIGINT, SIGTERM, SIGQUIT].into_iter().chain((!is_under_nohup()).then_some(SIGHUP));
    let mut signals = Signals::new(caught).context("cannot catch signals")?;
    thread::spawn(move || signals.forever().all(&mut forward));
    Ok(())
}

fn interrupted(signal: i32) -> Ending {
    Ending::Stopped {
        status: 128 + signal as u8,
        reason: "interrupted; the settings are restored".to_owned(),
    }
}

/// A run lasts until the command has ended and its children have closed its output, as in a shell's `$(...)`.
fn follow(mut child: Child, start: Instant, show: bool) -> io::Result<Finished> {
    let mut pipe = child.stdout.take();
    let (mut buffer, mut length, mut checksum) = (vec![0; 1 << 16], 0, crc32fast::Hasher::new());
    while let Some(pipe) = &mut pipe {
        let piece = match pipe.read(&mut buffer) {
            Ok(0) => break,
            Ok(count) => &buffer[..count],
            Err(error) if error.kind() == ErrorKind::Interrupted => continue,
            Err(error) => return Err(error),
        };
        length += piece.len() as u64;
        checksum.update(piece);
        if show {
            // The measurement matters more than its echo.
            let _ = io::stderr().write_all(piece);
        }
    }
    let status = child.wait()?;
    let status = status.code().or(status.signal().map(|signal| 128 + signal)).unwrap_or(1) as u8;
    Ok(Finished { time: start.elapsed(), status, output: (length, checksum.finalize()) })
}

fn input_file() -> Option<(File, u64)> {
    let mut file = File::from(io::stdin().as_fd().try_clone_to_owned().ok()?);
    let start = file.stream_position().ok()?;
    file.metadata().ok()?.is_file().then_some((file, start))
}

fn is_under_nohup() -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let ignored =
        status.lines().find_map(|line| u64::from_str_radix(line.strip_prefix("SigIgn:")?.trim(), 16).ok());
    ignored.is_some_and(|mask| mask & (1 << (SIGHUP - 1)) != 0)
}
