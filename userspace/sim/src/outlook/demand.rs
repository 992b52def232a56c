//! Extracts a recording's reads of the device with the longest total wait.
//!
//! Only reads of pages that were fetched during the recording are kept. Everything else (cached reads,
//! writes, metadata, other devices) becomes think time between those reads, which no policy changes.

use std::{io::Read, ops::Range, os::unix::ffi::OsStrExt};

use anyhow::{Context, Result, bail, ensure};
use forerun_recording::{
    AddCause, Advice as Told, Capability, DeviceId, Event, EvictCause, FileId, FileInfo, Header, Kind, Meter,
    Reader, Span, Uses,
};
use forerun_text::format_size;
use rustc_hash::FxHashMap;

use super::disk::MeasuredDisk;
use crate::{
    kernel::PAGE,
    scene::{Action, Advice, Call, File},
};

/// 8 GiB of reads, in a million calls at most, which take a few seconds.
const MOST_PAGES: u64 = 2 << 20;
const MOST_STEPS: usize = 1 << 20;
/// In pages: fault-around maps no more than one page table.
const LONGEST_STEP: u64 = 512;
/// With fewer timed reads than this, the device's measurements are too noisy.
const FEWEST_TIMED: u64 = 8;
/// No estimate is given once direct reads are 1/10 of the bytes, since readahead then does not determine the
/// time.
const DIRECT_SHARE: u64 = 10;
/// Each of 2^20 files may be this long without overflow.
const LARGEST_FILE: u64 = 1 << 42;
/// For a recording that does not say how much memory it had.
const DEFAULT_MEMORY: u64 = 1 << 30;
/// A file's first read takes a rotating disk longer than this, unless the file follows the one before.
const SEEK_NS: u64 = 1_500_000;
/// The gap between files that are not adjacent: more than a disk's own readahead.
const GAP_BYTES: u64 = 4 << 20;
const NEEDED: [Capability; 8] = {
    use Capability::*;
    [Reads, Faults, FaultAround, Windows, Insertions, InsertionCauses, TimeWaited, Advice]
};

/// One call.
pub(super) struct Step {
    pub thread: u32,
    /// When the call waited for I/O.
    pub time_ns: Range<u64>,
    pub call: Call,
    /// What is in force for the descriptor, or for a `Touch` the mapping.
    pub advice: Advice,
}

pub(super) struct Demand {
    pub header: Header,
    pub measured: MeasuredDisk,
    /// In the order of their ends.
    pub steps: Vec<Step>,
    /// In order of first use, with gaps between those that lie apart.
    pub files: Vec<File>,
    /// From the programs' first event to their last.
    pub time_ns: Range<u64>,
    pub fetched_pages: u64,
    /// Each counted once.
    pub used_pages: u64,
    pub read_ahead: u64,
    pub memory_bytes: u64,
    /// The part of the memory that the page cache had.
    pub cache_bytes: u64,
    pub is_truncated: bool,
}

/// Pages of one file.
#[derive(Default)]
struct Pages {
    words: FxHashMap<u64, u64>,
    /// The smallest range that contains them all.
    extent: Range<u64>,
}

impl Pages {
    fn insert(&mut self, pages: Range<u64>) {
        let Range { start, end } = if self.extent.is_empty() { pages.clone() } else { self.extent.clone() };
        self.extent = start.min(pages.start)..end.max(pages.end);
        pages.for_each(|page| *self.words.entry(page / 64).or_default() |= 1 << (page % 64));
    }

    fn contains(&self, page: u64) -> bool {
        self.words.get(&(page / 64)).is_some_and(|word| word >> (page % 64) & 1 == 1)
    }

    fn len(&self) -> u64 {
        self.words.values().map(|word| u64::from(word.count_ones())).sum()
    }

    /// `bytes` without the pages at its ends that are not among these.
    fn trim(&self, bytes: Range<u64>) -> Option<Range<u64>> {
        let first = (bytes.start / PAGE).max(self.extent.start);
        let mut pages = first..bytes.end.div_ceil(PAGE).min(self.extent.end).min(first + MOST_PAGES);
        let first = pages.find(|&page| self.contains(page))?;
        let last = pages.rfind(|&page| self.contains(page)).unwrap_or(first);
        Some(bytes.start.max(first * PAGE)..bytes.end.min((last + 1) * PAGE))
            .filter(|bytes| !bytes.is_empty())
    }
}

#[derive(Default)]
struct FileUse {
    fetched: Pages,
    used: Pages,
    fetched_pages: u64,
    waited_ns: u64,
    direct_bytes: u64,
    largest_window: u32,
}

/// Follows the events.
#[derive(Default)]
struct Gatherer {
    steps: Vec<Step>,
    files: FxHashMap<FileId, FileUse>,
    uses: Uses,
    /// A recording does not identify descriptors. Use the one that the thread opened last, or else its
    /// process's.
    of_thread: FxHashMap<(u32, FileId), u32>,
    of_process: FxHashMap<(u32, FileId), u32>,
    opens: u32,
    /// By thread, file, and whether it is mapped.
    advice: FxHashMap<(u32, FileId, bool), Advice>,
    time_ns: Option<Range<u64>>,
    asked_pages: u64,
    added_pages: u64,
    /// The pages that were added and are still there, and their number and weight at each reclaim.
    cached_pages: u64,
    at_reclaim: (f64, f64),
    is_full: bool,
}

impl Gatherer {
    fn observe(&mut self, event: &Event, files: &[FileInfo]) {
        let (&Event { time_ns: now, pid, tid, kind }, used) = (event, self.uses.of(event, files));
        match kind {
            Kind::Open { file } | Kind::Exec { file } => {
                self.opens += 1;
                self.of_thread.insert((tid, file), self.opens);
                self.of_process.insert((pid, file), self.opens);
            }
            Kind::Read { file, offset, bytes, waited_ns, .. } => {
                self.ask(event, file, offset..offset + u64::from(bytes), waited_ns, Action::Read)
            }
            Kind::Fault { file, page, waited_ns } => {
                let Range { start: first, end } = used.map_or(page..page + 1, |used| used.range());
                // A touch goes upwards, so a scan that goes down needs one for each page that it passed.
                let before = Event { time_ns: now.saturating_sub(waited_ns.unwrap_or(0)), ..*event };
                for passed in (page + 1..(end - 1).min(page + LONGEST_STEP)).rev() {
                    self.ask(&before, file, passed * PAGE..(passed + 1) * PAGE, None, Action::Touch);
                }
                self.ask(event, file, first * PAGE..(page + 1) * PAGE, waited_ns, Action::Touch)
            }
            Kind::Advice { file, advice, offset, bytes } => {
                self.advise(event, file, advice, offset..if bytes == 0 { u64::MAX } else { offset + bytes })
            }
            Kind::Window { span, .. } => {
                let file = self.files.entry(span.file).or_default();
                file.largest_window = file.largest_window.max(span.pages);
            }
            Kind::Add { span, cause } => self.add(span, cause),
            Kind::DirectRead { file, bytes, .. } => {
                self.files.entry(file).or_default().direct_bytes += u64::from(bytes)
            }
            Kind::Evict { span, cause, used_pages: Some(_) } => {
                let weight = if cause == EvictCause::Reclaim { f64::from(span.pages) } else { 0.0 };
                self.at_reclaim.0 += self.cached_pages as f64 * weight;
                self.at_reclaim.1 += weight;
                self.cached_pages = self.cached_pages.saturating_sub(span.pages.into());
            }
            _ => {}
        }
        self.is_full |=
            self.asked_pages >= MOST_PAGES || self.steps.len().max(self.opens as usize) >= MOST_STEPS;
        // Evictions do not count, since any process can cause one long after the programs have ended.
        if !matches!(kind, Kind::Evict { .. }) {
            let Range { start, end } = self.time_ns.get_or_insert(now..now);
            (*start, *end) = (now.min(*start), now.max(*end));
        }
    }

    fn add(&mut self, span: Span, cause: AddCause) {
        self.added_pages += u64::from(span.pages);
        self.is_full |= self.added_pages > 4 * MOST_PAGES;
        self.cached_pages += u64::from(span.pages);
        if matches!(cause, AddCause::Demand | AddCause::Readahead) && !self.is_full {
            let file = self.files.entry(span.file).or_default();
            file.fetched.insert(span.range());
            file.fetched_pages += u64::from(span.pages);
        }
    }

    fn ask(
        &mut self,
        event: &Event,
        id: FileId,
        bytes: Range<u64>,
        waited_ns: Option<u64>,
        action: fn(Range<u64>) -> Action,
    ) {
        let Some(file) = self.files.get_mut(&id) else { return };
        let Some(bytes) = file.fetched.trim(bytes) else { return };
        let (pages, waited_ns) = (bytes.start / PAGE..bytes.end.div_ceil(PAGE), waited_ns.unwrap_or(0));
        self.asked_pages += pages.end - pages.start;
        file.used.insert(pages);
        file.waited_ns = file.waited_ns.saturating_add(waited_ns);
        self.push(event, id, waited_ns, action(bytes));
    }

    fn advise(&mut self, event: &Event, file: FileId, told: Told, bytes: Range<u64>) {
        let (is_mapped, advice) = match told {
            Told::WillNeed => return self.push(event, file, 0, Action::Fadvise(Advice::WillNeed, bytes)),
            Told::DontNeed => return self.push(event, file, 0, Action::Fadvise(Advice::DontNeed, bytes)),
            Told::Normal | Told::Unknown => (false, Advice::Normal),
            Told::Random => (false, Advice::Random),
            Told::Sequential => (false, Advice::Sequential),
            Told::MappedNormal => (true, Advice::Normal),
            Told::MappedRandom => (true, Advice::Random),
            Told::MappedSequential => (true, Advice::Sequential),
        };
        self.advice.insert((event.tid, file, is_mapped), advice);
    }

    fn push(&mut self, event: &Event, file: FileId, waited_ns: u64, action: Action) {
        let key = (event.tid, file, matches!(action, Action::Touch(_)));
        let advice = self.advice.get(&key).copied().unwrap_or_default();
        let open = self.of_thread.get(&(event.tid, file)).or(self.of_process.get(&(event.pid, file)));
        // A descriptor that was open before the recording began is identified by its process. Each advice
        // gets a separate one.
        let descriptor = open.map_or(!event.pid, |&open| open).wrapping_mul(4).wrapping_add(advice as u32);
        let time_ns = event.time_ns.saturating_sub(waited_ns)..event.time_ns;
        self.steps.push(Step {
            thread: event.tid,
            time_ns,
            call: Call { file: file.0, descriptor, action },
            advice,
        });
    }

    /// The device with the longest total wait. Fails if too much was read with direct I/O.
    fn device(&self, files: &[FileInfo]) -> Result<DeviceId> {
        let (mut waits, mut direct_bytes, mut fetched_bytes) = (FxHashMap::<_, u64>::default(), 0, 0);
        for (id, file) in &self.files {
            let waited_ns = waits.entry(files[id.index()].device).or_default();
            *waited_ns = waited_ns.saturating_add(file.waited_ns);
            (direct_bytes, fetched_bytes) =
                (direct_bytes + file.direct_bytes, fetched_bytes + file.fetched_pages * PAGE);
        }
        ensure!(
            direct_bytes <= fetched_bytes / DIRECT_SHARE,
            "the programs read {} with direct I/O, which readahead does not serve",
            format_size(direct_bytes)
        );
        let longest = waits.into_iter().filter(|&(_, ns)| ns > 0).max_by_key(|&(device, ns)| (ns, device));
        Ok(longest.context("no read had to wait for a disk")?.0)
    }

    /// Keeps the steps on `device`, and renumbers their files.
    fn lay_out(&mut self, all: &[FileInfo], device: DeviceId, is_rotational: bool) -> Result<Vec<File>> {
        let (mut files, mut numbers) = (Vec::new(), FxHashMap::default());
        self.steps.retain_mut(|Step { call, time_ns, .. }| {
            let info = &all[call.file as usize];
            let Some(file) = self.files.get(&FileId(call.file)).filter(|_| info.device == device) else {
                return false;
            };
            if let Action::Fadvise(_, bytes) = &mut call.action {
                let Some(trimmed) = file.fetched.trim(bytes.clone()) else { return false };
                *bytes = trimmed;
            }
            call.file = *numbers.entry(call.file).or_insert_with(|| {
                if !is_rotational || time_ns.end - time_ns.start >= SEEK_NS {
                    // Vary the gaps, or they would all end at the same angle of the platter.
                    let bytes = GAP_BYTES + files.len() as u64 * 7919 * PAGE % GAP_BYTES;
                    files.push(File { name: String::new(), bytes });
                }
                let name = String::from_utf8_lossy(info.path.as_os_str().as_bytes()).into_owned();
                files.push(File { name, bytes: info.size.max(file.fetched.extent.end * PAGE) });
                files.len() as u32 - 1
            });
            true
        });
        ensure!(files.iter().all(|file| file.bytes <= LARGEST_FILE), "a file is too large to simulate");
        self.steps.sort_by_key(|step| step.time_ns.end);
        Ok(files)
    }
}

impl Demand {
    pub fn read(recording: impl Read) -> Result<Self> {
        let mut reader = Reader::new(recording)?;
        let header = reader.header().clone();
        if reader.version() == 1 {
            bail!("recordings of version 1 lack the programs' advice and the disk's cost: record it again");
        }
        ensure!(
            !NEEDED.into_iter().any(|what| header.lacks(what)),
            "the kernel lacks some of the hooks that an estimate needs"
        );
        let (mut gatherer, mut meter) = (Gatherer::default(), Meter::new(&header));
        while let Some(event) = reader.next_event()? {
            if !gatherer.is_full {
                ensure!(
                    reader.lost_events() == 0,
                    "events were lost: record with a larger --buffer, or less"
                );
                gatherer.observe(&event, reader.files());
                event.kind.file().into_iter().for_each(|file| meter.observe(&event, reader.file(file)));
            }
        }

        let id = gatherer.device(reader.files())?;
        // A recorder that was killed has not written its costs, but they can be computed from its events.
        let cost =
            reader.cost(id).copied().or_else(|| meter.costs().into_iter().find(|cost| cost.device == id));
        let cost = cost.filter(|cost| cost.timed_requests >= FEWEST_TIMED);
        let cost = cost.context("too few reads waited for the disk to measure it")?;
        let files = gatherer.lay_out(reader.files(), id, cost.is_rotational)?;
        let on_device = || gatherer.files.iter().filter(|(file, _)| reader.file(**file).device == id);
        // Btrfs, for one, has a setting that no device shows.
        let largest_window = on_device().map(|(_, file)| u64::from(file.largest_window) * PAGE).max();
        let setting = header.device(id).and_then(|device| device.read_ahead_kb).map(|kb| u64::from(kb) << 10);
        let memory_bytes = header.memory_limit_bytes.unwrap_or(header.machine.memory_bytes);
        let memory_bytes = if memory_bytes < PAGE { DEFAULT_MEMORY } else { memory_bytes };
        // A few pages may be reclaimed because of another cgroup, or by a stray scan.
        let (sum, reclaimed) = gatherer.at_reclaim;
        let is_tight = reclaimed * 10.0 > gatherer.added_pages as f64;
        let cache_bytes = if is_tight { ((sum / reclaimed) as u64 + 1) * PAGE } else { memory_bytes };
        Ok(Self {
            measured: MeasuredDisk::new(&cost, header.device(id)),
            fetched_pages: on_device().map(|(_, file)| file.fetched_pages).sum(),
            used_pages: on_device().map(|(_, file)| file.used.len()).sum(),
            read_ahead: setting.or(largest_window).unwrap_or(0).min(MOST_PAGES * PAGE),
            time_ns: gatherer.time_ns.clone().unwrap_or_default(),
            cache_bytes: cache_bytes.min(memory_bytes),
            is_truncated: gatherer.is_full,
            steps: gatherer.steps,
            memory_bytes,
            files,
            header,
        })
    }
}
