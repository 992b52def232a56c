//! Puts the probes into the kernel. They leave it when [`Probes`] is dropped, or the process dies.

mod btf;
mod hooks;
mod machine;
mod object;
mod ring;

use std::{collections::BTreeMap, fs};

use anyhow::{Context, Result, bail, ensure};
use aya::{
    Btf, Ebpf, EbpfLoader, Endianness,
    maps::{Array, Map, MapData, MapError},
};
use aya_log::EbpfLogger;
use forerun_events::{
    CHUNK_PAGES, Control, HIT_SLOTS, HitSlot, Losses, MUTE_SLOTS, ReadTimes, ReadTimesKey, Row, Settings,
    group_by, mute_stamp,
};
use forerun_text::say;

pub use hooks::Source;
pub use machine::check_support;
pub use ring::{Record, Ring};

use self::object::OBJECT;
use crate::Scope;

/// Threads that can be in the middle of a miss at once.
const THREADS: u32 = 8192;
/// Files whose names need not be sent again.
const NAMED_FILES: u32 = 16384;
/// In both banks together.
const ROWS: u32 = 32768;
/// Enough for 128 devices.
const READ_TIMES: u32 = 4096;
/// Enough to track 64 GiB of page cache.
const MAX_DEFAULT_CHUNKS: u64 = 1 << 20;
/// The ring holds several of the largest records, and its size is a power of two that fits a `u32`.
const MIN_RING_BYTES: u64 = 64 << 10;
const MAX_RING_BYTES: u64 = 1 << 30;

/// Lets aya copy a type of `forerun_events`, which cannot depend on aya.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Plain<T>(pub T);

macro_rules! plain {
    ($($type:ty),*) => {$(
        // SAFETY: it is `repr(C)`, holds nothing but integers and has no padding.
        unsafe impl aya::Pod for Plain<$type> {}
    )*};
}
plain!(Control, [HitSlot; HIT_SLOTS], Losses, ReadTimes, ReadTimesKey, Row, Settings);

pub struct Plan<'a> {
    pub scope: &'a Scope,
    pub sources: Vec<Source>,
    pub group_by: u32,
    pub directories: bool,
    pub ring_bytes: u64,
    /// Wake the reader for each batch, rather than when the ring begins to fill.
    pub prompt: bool,
    /// How much page cache to track, if not the default.
    pub track_bytes: Option<u64>,
}

impl Plan<'_> {
    fn has(&self, source: Source) -> bool {
        self.sources.contains(&source)
    }

    /// By default there is room for all memory, even if each chunk is only a quarter full.
    fn chunks(&self) -> u32 {
        let chunk_bytes = CHUNK_PAGES * rustix::param::page_size() as u64;
        let memory = rustix::system::sysinfo();
        let default =
            (4 * memory.totalram * u64::from(memory.mem_unit) / chunk_bytes).min(MAX_DEFAULT_CHUNKS);
        self.track_bytes.map_or(default, |bytes| bytes.div_ceil(chunk_bytes)).clamp(1, 1 << 27) as u32
    }
}

pub struct Probes {
    programs: Ebpf,
    log: EbpfLogger<StandardError>,
    control: Array<MapData, Plain<Control>>,
    losses: Array<MapData, Plain<Losses>>,
    muted: Array<MapData, u64>,
    pub ring: Ring,
    pub missing: BTreeMap<Source, String>,
}

impl Probes {
    /// `prepare` gets the maps before any program runs.
    pub fn load<T>(plan: &Plan<'_>, prepare: impl FnOnce(&mut Ebpf) -> Result<T>) -> Result<(Self, T)> {
        ensure!(
            (MIN_RING_BYTES..=MAX_RING_BYTES).contains(&plan.ring_bytes),
            "the buffer must be from 64 KiB to 1 GiB"
        );
        let filter = plan.scope.resolve()?;
        check_support()?;
        let types =
            fs::read(machine::BTF_PATH).with_context(|| format!("cannot read {}", machine::BTF_PATH))?;
        let ring_bytes = plan.ring_bytes.next_power_of_two() as u32;
        let tracks = plan.has(Source::Insertions);
        let settings = Plain(Settings {
            group_by: plan.group_by,
            wake_bytes: if plan.prompt { 0 } else { ring_bytes / 8 },
            filter_by_process: plan.scope.follows_processes().into(),
            filter_by_cgroup: plan.scope.cgroup.is_some().into(),
            follow_own_children: plan.scope.children.into(),
            track_pages: tracks.into(),
            is_light: (tracks && !plan.has(Source::Reads)).into(),
            track_waits: plan.has(Source::Waits).into(),
            send_lifecycle: plan.has(Source::Forks).into(),
            send_directories: plan.directories.into(),
            send_walks: plan.has(Source::LookUps).into(),
            // Only a wait unmutes a process, and a page's uses must all be seen if it is tracked.
            may_mute: (plan.has(Source::Waits) && !tracks).into(),
            ..machine::settings(&types)?
        });
        let mut programs = EbpfLoader::new()
            .btf(None)
            .override_global("SETTINGS", &settings, true)
            .map_max_entries("RING", ring_bytes)
            .map_max_entries("NAMED", NAMED_FILES)
            .map_max_entries("ACTIVITIES", if plan.has(Source::Waits) { THREADS } else { 1 })
            .map_max_entries("CALLS", if plan.has(Source::ReadTimes) { THREADS } else { 1 })
            .map_max_entries("READ_TIMES", if plan.has(Source::ReadTimes) { READ_TIMES } else { 1 })
            .map_max_entries("CHUNKS", if tracks { plan.chunks() } else { 1 })
            .map_max_entries("ROWS", if plan.group_by == group_by::NOTHING { 1 } else { ROWS })
            .load(OBJECT)
            .context(
                "cannot load the probes (they need CONFIG_BPF_SYSCALL, and a kernel that is not locked down)",
            )?;
        let log = EbpfLogger::init_with_logger(&mut programs, StandardError)?;
        let ring = Ring::new(take_map(&mut programs, "RING")?, ring_bytes)?;
        let (control, losses) = (take_map(&mut programs, "CONTROL")?, take_map(&mut programs, "LOSSES")?);
        let muted = take_map(&mut programs, "MUTED")?;
        let prepared = prepare(&mut programs)?;

        let btf = Btf::parse(&types, Endianness::default()).context("cannot parse the kernel's BTF")?;
        let mut sources = plan.sources.clone();
        sources.extend(plan.scope.follows_processes().then_some(Source::Forks));
        filter.install(&mut programs)?;
        let missing = hooks::attach(&mut programs, &btf, &sources);
        let vital = missing.get(&Source::Forks).filter(|_| plan.scope.follows_processes());
        if let Some(reason) = vital
            .or(missing.values().next().filter(|_| sources.iter().all(|source| missing.contains_key(source))))
        {
            bail!("{reason}; tracing needs CONFIG_BPF_EVENTS and CONFIG_DYNAMIC_FTRACE_WITH_DIRECT_CALLS");
        }
        // Children that were born while the probes loaded.
        filter.install(&mut programs)?;
        Ok((Self { programs, log, control, losses, muted, ring, missing }, prepared))
    }

    /// Changes [`Control`], and returns what it was.
    pub fn steer(&mut self, change: impl FnOnce(&mut Control)) -> Result<Control> {
        let before = self.control.get(&0, 0)?;
        let mut after = before;
        change(&mut after.0);
        self.control.set(0, after, 0)?;
        Ok(before.0)
    }

    /// `flags` is 0 or [`SILENT`](forerun_events::SILENT).
    pub fn mute(&mut self, pid: u32, flags: u64) -> Result<()> {
        let epoch = self.control.get(&0, 0)?.0.mute_epoch;
        Ok(self.muted.set(pid % MUTE_SLOTS, mute_stamp(pid, epoch) | flags, 0)?)
    }

    /// Also prints whatever the probes have logged.
    pub fn losses(&mut self) -> Result<Losses> {
        self.log.flush();
        Ok(self.losses.get(&0, 0)?.0)
    }

    /// Calls that the kernel did not show to the probes. It reads a file for each program.
    pub fn skipped_runs(&self) -> u64 {
        hooks::skipped_runs(&self.programs)
    }
}

pub fn take_map<T: TryFrom<Map, Error = MapError>>(programs: &mut Ebpf, name: &str) -> Result<T> {
    Ok(programs.take_map(name).with_context(|| format!("the probes have no map {name}"))?.try_into()?)
}

struct StandardError;

impl log::Log for StandardError {
    fn enabled(&self, _: &log::Metadata<'_>) -> bool {
        true
    }

    fn log(&self, record: &log::Record<'_>) {
        say(record.args());
    }

    fn flush(&self) {}
}
