//! Writes the stream of events to a recording.

use std::{
    ffi::OsString,
    path::Path,
    time::{Duration, Instant, UNIX_EPOCH},
};

use anyhow::{Context, Result};
use forerun_recording::{Capability, Existing, Header, Kind, Meter, Writer, check_replaceable};
use forerun_text::{inert_path, say};

use crate::{Item, Options, Run, Scope, Source, Tracer};

const POLL_EVERY: Duration = Duration::from_millis(200);
/// The most that `kill -9` can lose.
const FLUSH_EVERY: Duration = Duration::from_millis(500);

#[derive(Clone, Copy, Debug, Default)]
pub struct Recorded {
    pub events: u64,
    pub files: u32,
    pub lost_events: u64,
    pub bytes: u64,
}

pub struct Recorder {
    tracer: Tracer,
    writer: Writer,
    meter: Meter,
    recorded: Recorded,
}

impl Recorder {
    /// [`Self::start_with`], which replaces a finished recording.
    pub fn start(path: &Path, scope: &Scope, options: &Options, command: &[OsString]) -> Result<Self> {
        Self::start_with(path, Existing::Overwrite, scope, options, command)
    }

    /// The file is replaced only once the probes are attached. `command` is for the header: [`Run`] starts it.
    pub fn start_with(
        path: &Path,
        existing: Existing,
        scope: &Scope,
        options: &Options,
        command: &[OsString],
    ) -> Result<Self> {
        // Attaching takes a while, so a refusal comes first. Creating the file checks again, under its lock.
        check_replaceable(path, existing).with_context(|| format!("cannot create {}", inert_path(path)))?;
        let mut header = Header::of_this_machine();
        let tracer = Tracer::start(scope, options)?;
        header.started_unix_ns =
            tracer.started().duration_since(UNIX_EPOCH).unwrap_or_default().as_nanos() as u64;
        header.command = command.iter().map(|word| word.to_string_lossy().into_owned()).collect();
        header.pid = scope.pid;
        header.cgroup = scope.cgroup.as_ref().map(|path| path.to_string_lossy().into_owned());
        header.is_whole_machine = !scope.follows_processes() && scope.cgroup.is_none();
        header.memory_limit_bytes = scope.memory_limit();
        for (&source, reason) in tracer.missing() {
            say(format_args!("missing: {source}: {reason}"));
            header.missing.insert(source.to_string(), reason.clone());
            for &capability in capabilities(source) {
                header.mark_missing(capability, reason);
            }
        }
        Ok(Self {
            writer: Writer::create_with(path, &header, existing)?,
            meter: Meter::new(&header),
            tracer,
            recorded: Recorded::default(),
        })
    }

    /// Records until the run is over. After an error, the file still opens up to its last whole frame.
    pub fn record(mut self, run: &mut Run) -> Result<Recorded> {
        let mut flushed = Instant::now();
        while !run.is_over()? {
            self.poll(run.patience(POLL_EVERY))?;
            if flushed.elapsed() >= FLUSH_EVERY {
                self.writer.flush()?;
                flushed = Instant::now();
            }
        }
        self.poll(Duration::ZERO)?;
        self.meter.costs().iter().try_for_each(|cost| self.writer.describe_cost(cost))?;
        let bytes = self.writer.finish()?.metadata().context("cannot measure the recording")?.len();
        Ok(Recorded { bytes, ..self.recorded })
    }

    fn poll(&mut self, timeout: Duration) -> Result<()> {
        let Self { tracer, writer, meter, recorded } = self;
        tracer.poll(timeout, |item| match item {
            Item::File(id, file) if id.0 < recorded.files => writer.update_file(id, file),
            Item::File(_, file) => writer.add_file(file).map(|_| recorded.files += 1),
            Item::Process(pid, process) => writer.describe_process(pid, process),
            Item::Event(event, file) => {
                file.into_iter().for_each(|file| meter.observe(event, file));
                match event.kind {
                    Kind::Lost { events } => recorded.lost_events += events,
                    _ => recorded.events += 1,
                }
                writer.write(event)
            }
            Item::Hint(..) | Item::Access(..) | Item::DiskRead(..) => Ok(()),
        })
    }
}

/// What readers of the recording must not take for zero, without this source.
fn capabilities(source: Source) -> &'static [Capability] {
    match source {
        Source::Opens => &[Capability::Opens, Capability::Execs],
        Source::Evictions => &[Capability::Evictions],
        Source::Invalidations => &[Capability::EvictionCauses],
        Source::Reads => &[Capability::Reads],
        Source::Faults => &[Capability::Faults],
        Source::FaultAround => &[Capability::FaultAround],
        Source::Demand => &[Capability::InsertionCauses, Capability::TimeWaited, Capability::Advice],
        Source::Waits => &[Capability::TimeWaited],
        Source::Insertions => &[Capability::Insertions, Capability::TimeWaited],
        Source::DirectReads => &[Capability::DirectReads],
        Source::Windows => &[Capability::Windows],
        Source::ArrayRequests => &[Capability::ArrayRequests],
        Source::Forks | Source::Exits | Source::Refaults | Source::CachedReads => &[],
        Source::LookUps | Source::Stats | Source::DiskReads | Source::ReadTimes => &[],
    }
}
