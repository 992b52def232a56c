//! The live events of a command, or of the whole machine.

use std::{ffi::OsString, path::Path, process::ExitCode, time::Duration};

use anyhow::{Result, bail};
use forerun_recording::{Event, Kind};
use forerun_text::say;
use forerun_tracer::{Item, Kinds, Options, Run, Scope, Source, Tracer};
use rustix::thread::{Timespec, nanosleep};

/// Room for some 30,000 events.
const BUFFER_BYTES: u64 = 2 << 20;
/// Files go by path here, so one that is forgotten only has to be named again.
const REMEMBERED_FILES: usize = 4096;
/// While a program waits for the disk, events are gathered for this long, so that few of them cost a wake-up.
pub const SHORT_PAUSE: Duration = Duration::from_millis(1);

pub struct Watch {
    tracer: Tracer,
    run: Run,
    pub lost_events: u64,
}

impl Watch {
    /// Attaches the probes, and then starts the command unless it is empty.
    pub fn start(kinds: Kinds, cgroup: Option<&Path>, command: &[OsString]) -> Result<Self> {
        let scope = Scope::cgroup_or_command(cgroup, !command.is_empty());
        let options = Options {
            kinds,
            prompt: true,
            buffer_bytes: BUFFER_BYTES,
            remembered_files: REMEMBERED_FILES,
            ..Options::default()
        };
        let tracer = Tracer::start(&scope, &options)?;
        for (source, reason) in tracer.missing() {
            if *source == Source::Reads {
                bail!("cannot see reads: {reason}");
            }
            say(format_args!("going on without {source}: {reason}"));
        }
        Ok(Self { tracer, run: Run::start(command)?, lost_events: 0 })
    }

    pub fn now_ns(&self) -> u64 {
        self.tracer.now_ns()
    }

    /// Whether the kernel shows that a read waited.
    pub fn sees_waits(&self) -> bool {
        !self.tracer.missing().contains_key(&Source::Waits)
    }

    pub fn mute(&mut self, pid: u32) -> Result<()> {
        self.tracer.mute(pid)
    }

    pub fn silence(&mut self, pid: u32) -> Result<()> {
        self.tracer.silence(pid)
    }

    pub fn send_disk_reads(&mut self, is_on: bool) -> Result<()> {
        self.tracer.send_disk_reads(is_on)
    }

    pub fn unmute_all(&mut self) -> Result<()> {
        self.tracer.unmute_all()
    }

    /// Rests for `pause`, waits at most `timeout` more for an event, and visits all that are queued.
    /// Returns false, after visiting the last ones, when the run is over.
    pub fn next(
        &mut self,
        pause: Duration,
        timeout: Duration,
        mut visit: impl FnMut(Item<'_>),
    ) -> Result<bool> {
        // Unlike the standard sleep, this ends at a signal, such as that of the command's end.
        let _ = nanosleep(&Timespec::try_from(pause)?);
        let is_over = self.run.is_over()?;
        self.tracer.poll(if is_over { Duration::ZERO } else { timeout }, |item| {
            match item {
                Item::Event(&Event { kind: Kind::Lost { events }, .. }, _) => self.lost_events += events,
                item => visit(item),
            }
            Ok(())
        })?;
        Ok(!is_over)
    }

    /// Waits for the command, which goes on whatever has happened to the prefetching.
    pub fn finish(self) -> Result<ExitCode> {
        drop(self.tracer);
        self.run.finish()
    }
}
