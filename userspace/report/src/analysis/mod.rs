//! One pass over a recording, which gives every figure of the summary and the page.
//!
//! Memory grows with the number of files and processes, and never with the number of events.

pub mod array;
mod cache;
mod counts;
mod histogram;
mod pattern;

use std::{cmp::Reverse, collections::BTreeMap, ops::Range, path::Path};

use anyhow::Result;
use forerun_recording::{AddCause, Advice, Capability, DeviceId, Event, FileId, Kind, PAGE_SIZE, Uses};
use rustc_hash::FxHashMap;

use self::{array::ArrayUse, pattern::Steps};
pub use self::{
    cache::{Cache, Lifetimes},
    counts::{Counts, share},
    histogram::Histogram,
    pattern::Pattern,
};
use crate::{
    Profile, Source,
    outlook::{self, Comparison},
};

const MOMENTS: usize = 120;
const MOST_ARRAYS: usize = 32;

/// All that is learned from a recording. It displays as the text summary.
pub struct Report<'a> {
    pub(crate) source: &'a Source,
    pub(crate) total: Counts,
    /// Those that were read or fetched, the busiest first.
    pub(crate) files: Vec<FileUse>,
    pub(crate) processes: FxHashMap<u32, Counts>,
    pub(crate) arrays: BTreeMap<DeviceId, ArrayUse>,
    pub(crate) timeline: Vec<Moment>,
    pub(crate) lifetimes: Lifetimes,
    /// Pages, by the name of the cause.
    pub(crate) evictions: BTreeMap<&'static str, u64>,
    pub(crate) warnings: Vec<String>,
    pub(crate) outlook: Result<Comparison, String>,
    pub(crate) direct_bytes: u64,
    unexplained_pages: u64,
    unmapped_requests: u64,
}

/// An equal slice of the recording's time.
#[derive(Clone, Default)]
pub struct Moment {
    pub counts: Counts,
    pub lost_events: bool,
}

pub struct FileUse {
    pub id: FileId,
    pub counts: Counts,
    /// When and where it was read or fetched.
    pub time_ns: Range<u64>,
    pub pages: Range<u64>,
    pub largest_window: u32,
    /// Whether a program has told the kernel that it reads the file at random.
    pub is_advised_random: bool,
    pub is_executed: bool,
    steps: Steps,
}

impl FileUse {
    fn new(id: FileId) -> Self {
        Self {
            id,
            counts: Counts::default(),
            time_ns: 0..0,
            pages: 0..0,
            largest_window: 0,
            is_advised_random: false,
            is_executed: false,
            steps: Steps::default(),
        }
    }

    pub fn pattern(&self) -> Pattern {
        self.steps.pattern()
    }

    fn observe(&mut self, event: &Event, pages: Range<u64>) {
        match event.kind {
            Kind::Read { offset, bytes, .. } => {
                self.steps.observe(event.tid, offset..offset + u64::from(bytes), false)
            }
            Kind::Fault { .. } => {
                self.steps.observe(event.tid, pages.start * PAGE_SIZE..pages.end * PAGE_SIZE, true)
            }
            Kind::Window { span, .. } => self.largest_window = self.largest_window.max(span.pages),
            Kind::Add { cause, .. } if cause != AddCause::Write => {}
            _ => return,
        }
        widen(&mut self.time_ns, event.time_ns..event.time_ns.saturating_add(1));
        // A window may reach far past the end of the file.
        if !matches!(event.kind, Kind::Window { .. }) {
            widen(&mut self.pages, pages);
        }
    }
}

fn widen(range: &mut Range<u64>, other: Range<u64>) {
    *range = if range.is_empty() { other } else { range.start.min(other.start)..range.end.max(other.end) };
}

impl<'a> Report<'a> {
    pub fn new(source: &'a Source) -> Result<Self> {
        Self::on_disk(source, None)
    }

    /// With a `disk`, the estimate is for that model and not for the recorded device.
    pub fn on_disk(source: &'a Source, disk: Option<Profile>) -> Result<Self> {
        let mut report = Self {
            source,
            total: Counts::default(),
            files: (0..source.files().len() as u32).map(FileId).map(FileUse::new).collect(),
            processes: FxHashMap::default(),
            arrays: BTreeMap::new(),
            timeline: vec![Moment::default(); MOMENTS],
            lifetimes: Lifetimes::default(),
            evictions: BTreeMap::new(),
            warnings: source.warnings(),
            outlook: outlook::simulate(source, disk),
            direct_bytes: 0,
            unexplained_pages: 0,
            unmapped_requests: 0,
        };
        let (mut cache, mut uses) = (Cache::new(source.duration_ns), Uses::default());
        source.each_event(|event| {
            report.observe(event, cache.apply(event, uses.of(event, source.files())));
            Ok(())
        })?;

        report.total = report.timeline.iter().map(|moment| moment.counts).sum();
        report.files.retain(|file| !file.pages.is_empty());
        report
            .files
            .sort_unstable_by_key(|file| (Reverse((file.counts.fetched, file.counts.asked_bytes)), file.id));
        for (count, what) in [
            (
                cache.unfollowed,
                "pages were too many to follow, so their use, waste and lifetimes are left out",
            ),
            (
                report.unexplained_pages,
                "pages were inserted for an unknown cause, so none of them counts as prefetched",
            ),
            (report.unmapped_requests, "requests went to more arrays than a page shows"),
        ] {
            if count > 0 {
                report.warnings.push(format!("{count} {what}"));
            }
        }
        report.lifetimes = cache.lifetimes;
        Ok(report)
    }

    fn observe(&mut self, event: &Event, mut counts: Counts) {
        let duration_ns = self.source.duration_ns;
        let slice =
            |slices: usize| ((share(event.time_ns, duration_ns) * slices as f64) as usize).min(slices - 1);
        match event.kind {
            Kind::Read { bytes, waited_ns, .. } => {
                (counts.requests, counts.asked_bytes, counts.waited_ns) =
                    (1, bytes.into(), waited_ns.unwrap_or(0));
            }
            Kind::Fault { waited_ns, .. } => {
                (counts.requests, counts.asked_bytes, counts.waited_ns) =
                    (1, PAGE_SIZE, waited_ns.unwrap_or(0));
                counts.faults = 1;
            }
            Kind::Window { span, .. } => (counts.windows, counts.window_pages) = (1, span.pages.into()),
            // A file system's metadata is cached under its block device, and no read asks for it.
            Kind::Add { span, cause: AddCause::Unknown }
                if !self.source.file(span.file).path.starts_with("/dev") =>
            {
                self.unexplained_pages += u64::from(span.pages)
            }
            Kind::Evict { span, cause, .. } => {
                *self.evictions.entry(cause.name()).or_default() += u64::from(span.pages)
            }
            Kind::ArrayRequest { device, sector, sectors, write } => {
                if self.arrays.len() < MOST_ARRAYS || self.arrays.contains_key(&device) {
                    let array = self.arrays.entry(device).or_default();
                    array.observe(slice(array::TIME_CELLS), sector * 512, u64::from(sectors) * 512, write);
                } else {
                    self.unmapped_requests += 1;
                }
            }
            Kind::Advice { file, advice: Advice::Random | Advice::MappedRandom, .. } => {
                self.files[file.index()].is_advised_random = true
            }
            Kind::Exec { file } => self.files[file.index()].is_executed = true,
            Kind::DirectRead { bytes, .. } => self.direct_bytes += u64::from(bytes),
            Kind::Lost { .. } => self.timeline[slice(MOMENTS)].lost_events = true,
            _ => {}
        }
        let Some(span) = event.kind.span() else { return };
        self.timeline[slice(MOMENTS)].counts += counts;
        let file = &mut self.files[span.file.index()];
        file.counts += counts;
        if span.pages > 0 {
            file.observe(event, span.range());
        }
        // The process that evicts a page is seldom the one that fetched it.
        if !matches!(event.kind, Kind::Evict { .. }) {
            *self.processes.entry(event.pid).or_default() += counts;
        }
    }

    /// Whether the kernel gave all of these.
    pub(crate) fn has(&self, needs: &[Capability]) -> bool {
        let unexplained = self.unexplained_pages > 0 && self.total.prefetched == 0;
        let lacks =
            |need| self.source.header().lacks(need) || (need == Capability::InsertionCauses && unexplained);
        !needs.iter().copied().any(lacks)
    }

    /// Inert.
    pub(crate) fn name(&self, file: &FileUse) -> String {
        let info = self.source.file(file.id);
        if info.path.as_os_str().is_empty() {
            return format!("(inode {} on {})", info.inode, info.device);
        }
        forerun_text::inert_path(&info.path)
    }

    pub(crate) fn file_type(&self, file: &FileUse) -> String {
        file_type(&self.source.file(file.id).path)
    }
}

/// The last suffix that is not a number: `libc.so.6` is `.so`, and `syslog.1` has none.
fn file_type(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    let suffixes = name.trim_start_matches('.').split_once('.').map_or("", |(_, suffixes)| suffixes);
    let suffix = suffixes.rsplit('.').find(|suffix| !suffix.bytes().all(|byte| byte.is_ascii_digit()));
    match suffix
        .filter(|suffix| suffix.len() <= 10 && suffix.bytes().all(|byte| byte.is_ascii_alphanumeric()))
    {
        Some(suffix) => format!(".{}", suffix.to_ascii_lowercase()),
        None => "(none)".to_owned(),
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn file_types() {
        for (path, kind) in [
            ("/lib/libc.so.6", ".so"),
            ("/a/B.tar.GZ", ".gz"),
            ("/a.d/syslog.1", "(none)"),
            ("/.bashrc", "(none)"),
            ("/a.<b>", "(none)"),
            ("", "(none)"),
        ] {
            assert_eq!(super::file_type(path.as_ref()), kind, "{path}");
        }
    }
}
