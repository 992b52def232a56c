//! The live stream of events.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant, SystemTime},
};

use anyhow::Result;
use forerun_events::{SILENT, group_by, kind};
use forerun_recording::{DeviceId, Event, FileId, FileInfo, Kind, ProcessInfo};
use rustix::time::{ClockId, clock_gettime};

use crate::{
    Access, Hint, Scope, Source,
    advice::InForce,
    decode::{self, Decoder},
    load::{Plan, Probes, Record},
    names::{ENTRIES_PER_EPOCH, KnownFile, Names},
};

const SKIPS_CHECKED_EVERY: Duration = Duration::from_secs(1);

/// The events to send. The probes for the others are not attached, and cost nothing.
#[derive(Clone, Copy, Debug)]
pub struct Kinds {
    /// `Open` of regular files and block devices, and `Exec` of a program, its script and its interpreter.
    pub opens: bool,
    /// With `opens`, `Open` of directories too. Their paths end in a slash.
    pub directories: bool,
    /// `Fork` and `Exit`.
    pub processes: bool,
    /// `Read`.
    pub reads: bool,
    /// `Fault` and `Map`.
    pub faults: bool,
    /// The time that reads and faults slept for their pages. With `cache`, also that spent starting the I/O.
    pub waits: bool,
    /// `Window`, `Add`, `Evict`, `Advice` and `DirectRead`. It implies `reads`, `faults` and `waits`.
    pub cache: bool,
    /// `ArrayRequest`.
    pub arrays: bool,
    /// With `opens`: [`Item::Hint`], [`Item::Access`] and [`Item::DiskRead`].
    pub walks: bool,
}

impl Kinds {
    pub const NONE: Self = Self {
        opens: false,
        directories: false,
        processes: false,
        reads: false,
        faults: false,
        waits: false,
        cache: false,
        arrays: false,
        walks: false,
    };
    /// What a recording holds.
    pub const RECORDED: Self = Self {
        opens: true,
        directories: false,
        processes: true,
        reads: true,
        faults: true,
        waits: true,
        cache: true,
        arrays: true,
        walks: false,
    };

    fn sources(self) -> Vec<Source> {
        use Source::*;
        let choices: [(bool, &[Source]); 8] = [
            (self.opens, &[Opens]),
            (self.processes, &[Forks, Exits]),
            (self.reads || self.cache, &[Reads]),
            (self.faults || self.cache, &[Faults, FaultAround]),
            (self.cache, &[Evictions, Invalidations, Demand, Insertions, Windows, DirectReads]),
            (self.waits || self.cache, &[Waits]),
            (self.arrays, &[ArrayRequests]),
            (self.walks, &[LookUps, Stats, DiskReads]),
        ];
        choices.into_iter().filter(|choice| choice.0).flat_map(|choice| choice.1).copied().collect()
    }
}

#[derive(Clone, Debug)]
pub struct Options {
    pub kinds: Kinds,
    /// Ends the sleep in [`Tracer::poll`] at the first event, rather than when the buffer begins to fill. Each
    /// wake-up costs the traced program an interrupt.
    pub prompt: bool,
    /// An event takes 56 bytes of it.
    pub buffer_bytes: u64,
    /// How much page cache to track. The default is enough for all memory, up to 64 GiB.
    pub track_bytes: Option<u64>,
    /// An idle file keeps its number while at least this many others are used. Each takes about 500 bytes.
    pub remembered_files: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            kinds: Kinds::RECORDED,
            prompt: false,
            buffer_bytes: 16 << 20,
            track_bytes: None,
            remembered_files: ENTRIES_PER_EPOCH,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub enum Item<'a> {
    /// Precedes a file's first event, and recurs when it is opened with another path or size.
    ///
    /// Numbers count up from 0. A file that stays idle for more than [`Options::remembered_files`] may be
    /// forgotten, and has a new number if it returns.
    File(FileId, &'a FileInfo),
    /// Precedes a process's first event, and its first after an exec.
    Process(u32, &'a ProcessInfo),
    /// With the file that it concerns.
    Event(&'a Event, Option<&'a FileInfo>),
    /// It precedes the `Open` that it is about, if any.
    Hint(Hint, &'a FileInfo),
    /// Follows [`Item::Process`], and recurs when it changes.
    Access(u32, Access),
    /// This process, in the scope or not, is reading this disk. See [`Tracer::send_disk_reads`].
    DiskRead(u32, DeviceId),
}

/// Probes that send events. Dropping it removes them.
pub struct Tracer {
    probes: Probes,
    names: Names,
    advice: InForce,
    remembered_files: usize,
    decoder: Decoder,
    sends_walks: bool,
    started: SystemTime,
    reported_losses: u64,
    skipped_runs: u64,
    skips_checked: Instant,
}

impl Tracer {
    /// Events are queued from the moment that this returns.
    pub fn start(scope: &Scope, options: &Options) -> Result<Self> {
        let plan = Plan {
            scope,
            sources: options.kinds.sources(),
            group_by: group_by::NOTHING,
            directories: options.kinds.directories,
            ring_bytes: options.buffer_bytes,
            prompt: options.prompt,
            track_bytes: options.track_bytes,
        };
        let (probes, ()) = Probes::load(&plan, |_| Ok(()))?;
        let have = |sources: &[Source]| {
            sources.iter().all(|source| plan.sources.contains(source) && !probes.missing.contains_key(source))
        };
        let decoder = Decoder {
            started_ns: monotonic_ns(),
            scale: decode::page_scale(),
            knows_waits: have(&[Source::Waits])
                && (!options.kinds.cache || have(&[Source::Demand, Source::Insertions])),
            knows_demand: have(&[Source::Demand]),
            knows_use: have(&[Source::Demand, Source::Reads, Source::FaultAround]),
            knows_invalidations: have(&[Source::Invalidations]),
        };
        let (names, started, skips_checked) = (Names::default(), SystemTime::now(), Instant::now());
        let remembered_files = options.remembered_files;
        Ok(Self {
            probes,
            names,
            advice: InForce::default(),
            remembered_files,
            decoder,
            sends_walks: options.kinds.walks,
            started,
            reported_losses: 0,
            skipped_runs: 0,
            skips_checked,
        })
    }

    /// What was asked for and this kernel cannot give, with the reasons.
    pub fn missing(&self) -> &BTreeMap<Source, String> {
        &self.probes.missing
    }

    /// The clock of [`Event::time_ns`].
    pub fn now_ns(&self) -> u64 {
        monotonic_ns() - self.decoder.started_ns
    }

    /// Stops the reads and faults of a process, and of the children that it starts, each until it waits for the
    /// disk. It needs [`Kinds::waits`], and does nothing with [`Kinds::cache`].
    pub fn mute(&mut self, pid: u32) -> Result<()> {
        if self.decoder.knows_waits { self.probes.mute(pid, 0) } else { Ok(()) }
    }

    /// As [`Self::mute`], and stops the process's own opens and hints too. A name that is not cached also ends it.
    pub fn silence(&mut self, pid: u32) -> Result<()> {
        if self.decoder.knows_waits { self.probes.mute(pid, SILENT) } else { Ok(()) }
    }

    /// Turns [`Item::DiskRead`] on or off. It comes every 8 ms for each process that reads.
    pub fn send_disk_reads(&mut self, is_on: bool) -> Result<()> {
        self.probes.steer(|control| control.sends_disk_reads = is_on.into()).map(drop)
    }

    pub fn unmute_all(&mut self) -> Result<()> {
        self.probes.steer(|control| control.mute_epoch += 1).map(drop)
    }

    /// The wall clock at time 0.
    pub(crate) fn started(&self) -> SystemTime {
        self.started
    }

    /// Sleeps for at most `timeout`, then visits all that is queued. A signal cuts the sleep short. A timeout of
    /// zero suits the last call, and also looks for every kind of loss.
    pub fn poll(&mut self, timeout: Duration, mut visit: impl FnMut(Item<'_>) -> Result<()>) -> Result<()> {
        self.probes.ring.wait(timeout)?;
        let Self { probes, names, advice, decoder, sends_walks, .. } = self;
        let mut output = Output { visit: &mut visit, run: None };
        probes.ring.drain(|record| match record {
            Record::Name(name, path) => {
                output.end_run(names)?;
                output.announce(names.learn_file(&name, path))
            }
            Record::Process(process) => {
                output.end_run(names)?;
                (output.visit)(Item::Process(process.pid, names.learn_process(&process)))?;
                let access = Access { key: process.access, user: process.user as u32 };
                if *sends_walks { (output.visit)(Item::Access(process.pid, access)) } else { Ok(()) }
            }
            Record::Event(raw) if raw.kind == kind::DISK_READ => {
                (output.visit)(Item::DiskRead(raw.pid, DeviceId::from_kernel(raw.file as u32)))
            }
            Record::Event(raw) if decode::names_a_file(&raw) => {
                for hint in Hint::decode(&raw, decoder.started_ns) {
                    output.end_run(names)?;
                    (output.visit)(Item::Hint(hint, &names.file(raw.file).info))?;
                }
                let file = names.file(raw.file);
                output.announce(file)?;
                let mut change = advice.change(&raw, file.id);
                decoder.decode(&raw, file.id).try_for_each(|event| {
                    if let Some(kind) = change.take() {
                        output.push(Event { kind, ..event }, Some(raw.file), names)?;
                    }
                    output.push(event, Some(raw.file), names)
                })
            }
            Record::Event(raw) => {
                decoder.decode(&raw, FileId(0)).try_for_each(|event| output.push(event, None, names))
            }
        })?;
        output.end_run(names)?;
        names.forget_beyond(self.remembered_files, probes)?;

        if timeout.is_zero() || self.skips_checked.elapsed() >= SKIPS_CHECKED_EVERY {
            (self.skipped_runs, self.skips_checked) = (self.probes.skipped_runs(), Instant::now());
        }
        let events = (self.probes.losses()?.events + self.skipped_runs).saturating_sub(self.reported_losses);
        if events > 0 {
            self.reported_losses += events;
            visit(Item::Event(
                &Event { time_ns: self.now_ns(), pid: 0, tid: 0, kind: Kind::Lost { events } },
                None,
            ))?;
        }
        Ok(())
    }
}

/// Holds back the latest event, with its file's key, in case the next one continues it.
struct Output<F> {
    visit: F,
    run: Option<(Event, Option<u64>)>,
}

impl<F: FnMut(Item<'_>) -> Result<()>> Output<F> {
    fn announce(&mut self, file: &mut KnownFile) -> Result<()> {
        if std::mem::take(&mut file.is_news) { (self.visit)(Item::File(file.id, &file.info)) } else { Ok(()) }
    }

    fn push(&mut self, event: Event, key: Option<u64>, names: &mut Names) -> Result<()> {
        if !self.run.as_mut().is_some_and(|(run, _)| decode::extend(run, &event)) {
            self.end_run(names)?;
            self.run = Some((event, key));
        }
        Ok(())
    }

    fn end_run(&mut self, names: &mut Names) -> Result<()> {
        let Some((event, key)) = self.run.take() else { return Ok(()) };
        (self.visit)(Item::Event(&event, key.map(|key| &names.file(key).info)))
    }
}

fn monotonic_ns() -> u64 {
    let now = clock_gettime(ClockId::Monotonic);
    now.tv_sec as u64 * 1_000_000_000 + now.tv_nsec as u64
}
