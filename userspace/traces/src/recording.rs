//! forerun's own recordings. The programs' accesses are kept. The kernel's readahead is dropped, since the
//! simulated policy makes those decisions.

use std::{ops::Range, os::unix::ffi::OsStrExt};

use anyhow::Result;
use forerun_recording::{
    AddCause, Event, EvictCause, FileId, Header, Kind as Recorded, PAGE_SIZE, Span, Trigger,
};
use rustc_hash::FxHashMap;

use crate::{
    File, Host, Kind,
    reader::{BATCH, Reader},
    request::{MAX_REQUEST_BYTES, Origin, Sink},
    source::Stream,
};

pub(crate) struct Recording {
    reader: forerun_recording::Reader<Stream>,
    reads_arrays: bool,
    /// For each mapped file: the pages of its last fault or fault-around.
    last_mapped: FxHashMap<FileId, Range<u64>>,
}

impl Recording {
    pub fn new(stream: Stream, reads_arrays: bool) -> Result<Self> {
        Ok(Self {
            reader: forerun_recording::Reader::new(stream)?,
            reads_arrays,
            last_mapped: FxHashMap::default(),
        })
    }

    /// Accesses to pages that fault-around has mapped are invisible, so they are inferred. A range that
    /// continues the previous one is a scan, and all its pages count. A range around the last fault adds
    /// nothing. Any other counts as one page.
    fn used_of(&mut self, span: Span) -> Option<Span> {
        let last = self.last_mapped.insert(span.file, span.range()).unwrap_or_default();
        let pages = span.range();
        if !last.is_empty() && last.start < pages.end && pages.start < last.end {
            None
        } else if pages.start == last.end {
            Some(span)
        } else {
            Some(Span { page: span.page + u64::from(span.pages / 2), pages: span.pages.min(1), ..span })
        }
    }

    fn file_event(&mut self, event: Event, sink: &mut Sink) -> Result<()> {
        let origin = |kind, file: FileId| Origin {
            time: Some(event.time_ns.into()),
            file: file.0,
            task: event.tid,
            kind,
        };
        let (kind, span, waited) = match event.kind {
            Recorded::Open { file } | Recorded::Exec { file } => {
                return Ok(sink.open(origin(Kind::Open, file))?);
            }
            Recorded::Read { waited_ns, .. } => (Kind::Read, event.kind.span(), waited_ns),
            Recorded::Fault { file, page, waited_ns } => {
                self.last_mapped.insert(file, page..page.saturating_add(1));
                (Kind::Fault, event.kind.span(), waited_ns)
            }
            Recorded::Map { span } => (Kind::Fault, self.used_of(span), None),
            Recorded::Add { span, cause: AddCause::Write } => (Kind::Write, Some(span), None),
            Recorded::Window { span, trigger: Trigger::Advice } => (Kind::Advice, Some(span), None),
            Recorded::Evict { span, cause: EvictCause::Truncate | EvictCause::Invalidate, .. } => {
                (Kind::Drop, Some(span), None)
            }
            _ => return Ok(()),
        };
        let Some(span) = span else { return Ok(()) };
        let before = sink.requests.len();
        // The kernel has the same limit on a read, so this can truncate only advice.
        let length = (u64::from(span.pages) * PAGE_SIZE).min(MAX_REQUEST_BYTES);
        sink.bytes(origin(kind, span.file), u128::from(span.page) * u128::from(PAGE_SIZE), length.into())?;
        if let Some(request) = sink.requests.get_mut(before) {
            request.waited = (waited.unwrap_or(0) / 1000).try_into().unwrap_or(u32::MAX);
        }
        Ok(())
    }
}

fn array_event(event: Event, sink: &mut Sink) -> Result<()> {
    let Recorded::ArrayRequest { device, sector, sectors, write } = event.kind else { return Ok(()) };
    let file = sink.file(device.to_string().as_bytes());
    let kind = if write { Kind::Write } else { Kind::Read };
    let origin = Origin { time: Some(event.time_ns.into()), file, task: event.tid, kind };
    Ok(sink.bytes(origin, u128::from(sector) * 512, u128::from(sectors) * 512)?)
}

impl Reader for Recording {
    fn read(&mut self, sink: &mut Sink) -> Result<bool> {
        for _ in 0..BATCH {
            let Some(event) = self.reader.next_event()? else { return Ok(false) };
            if self.reads_arrays {
                array_event(event, sink)?;
                continue;
            }
            let described = self.reader.files()[sink.files.len()..].iter();
            sink.files.extend(described.map(|file| File {
                name: file.path.as_os_str().as_bytes().to_vec(),
                bytes: Some(file.size),
            }));
            self.file_event(event, sink)?;
        }
        Ok(true)
    }

    fn warnings(&self) -> Vec<String> {
        self.reader.warnings()
    }

    fn host(&self) -> Host {
        let header: &Header = self.reader.header();
        let mut bytes_on = FxHashMap::default();
        for file in self.reader.files() {
            let bytes: &mut u64 = bytes_on.entry(file.device).or_default();
            *bytes = bytes.saturating_add(file.size);
        }
        let device = header
            .devices
            .iter()
            .filter(|device| bytes_on.contains_key(&device.id))
            .max_by_key(|device| bytes_on[&device.id]);
        Host {
            memory_bytes: header
                .memory_limit_bytes
                .or(Some(header.machine.memory_bytes))
                .filter(|&bytes| bytes > 0),
            read_ahead_bytes: device.and_then(|device| device.read_ahead_kb).map(|kib| u64::from(kib) << 10),
            disk_bytes: device.and_then(|device| device.size_bytes),
            is_rotational: device.and_then(|device| device.rotational),
        }
    }
}
