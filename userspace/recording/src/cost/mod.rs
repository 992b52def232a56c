//! What reads cost on each device, measured from the programs' own waits, so that measuring adds no I/O.
//!
//! A window says when a request was made, and a read that slept for one of its pages says when it ended. That holds
//! for any storage below the page cache: a disk, a volume, an array or a server.

mod fit;

use std::{
    collections::{BTreeMap, VecDeque},
    ops::Range,
};

use rustc_hash::FxHashMap;

use crate::{AddCause, Device, DeviceId, Event, FileId, FileInfo, Header, Kind, PAGE_SIZE, Span};

/// A device is measured by its first so many requests.
const MOST_REQUESTS: usize = 8192;
/// A reader that comes later than so many further requests finds its page ready.
const MOST_PENDING: usize = 256;
const MOST_DEVICES: usize = 64;
/// Beyond so many, threads' latest requests are forgotten.
const MOST_THREADS: usize = 1 << 14;
/// For a device that does not give its largest request.
const USUAL_REQUEST_KB: u32 = 1024;
/// A read may take this long to submit a request and to copy, without having slept.
const AWAKE_NS: u64 = 30_000;
const AWAKE_NS_A_PAGE: u64 = 500;

/// How a device served the recorded reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceCost {
    pub device: DeviceId,
    /// How many requests were timed, and their mean length.
    pub timed_requests: u64,
    pub mean_bytes: u64,
    /// Whether it says that it rotates, and seeks as slowly as if it did. Many virtual disks only say so.
    pub is_rotational: bool,
    /// What a lone request takes besides its transfer, if that is known. On a rotating disk, one that must seek.
    pub latency_ns: Option<u64>,
    /// What each further request adds while others are under way.
    pub queued_ns: Limit,
    pub bytes_per_second: Limit,
}

/// A limit of a device, which shows only in reads that press on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Limit {
    Measured(u64),
    /// The reads did not reach it: the device is at least this good.
    Bound(u64),
}

struct Request {
    file: FileId,
    pages: Range<u64>,
    made_ns: u64,
    /// Known if a reader slept until then.
    done_ns: Option<u64>,
}

impl Request {
    fn bytes(&self) -> u64 {
        (self.pages.end - self.pages.start) * PAGE_SIZE
    }
}

#[derive(Default)]
struct Log {
    requests: Vec<Request>,
    /// The places of those that no read has waited for.
    pending: VecDeque<usize>,
    request_pages: u64,
    claims_to_rotate: bool,
}

impl Log {
    fn new(device: Option<&Device>) -> Self {
        let kb = device.and_then(|device| device.max_sectors_kb).unwrap_or(USUAL_REQUEST_KB);
        let claims_to_rotate = device.is_some_and(|device| device.rotational == Some(true));
        Self { request_pages: (u64::from(kb) / 4).max(1), claims_to_rotate, ..Self::default() }
    }

    fn submit(&mut self, span: Span, made_ns: u64) {
        let starts = span.range().step_by(self.request_pages as usize);
        for start in starts.take(MOST_REQUESTS - self.requests.len()) {
            if self.pending.len() == MOST_PENDING {
                self.pending.pop_front();
            }
            self.pending.push_back(self.requests.len());
            let pages = start..span.range().end.min(start + self.request_pages);
            self.requests.push(Request { file: span.file, pages, made_ns, done_ns: None });
        }
    }

    /// A read of `span` has waited. Returns the last request that it was the first to wait for.
    fn reach(&mut self, span: Span) -> Option<&mut Request> {
        let (mut last, wanted) = (None, span.range());
        self.pending.retain(|&place| {
            let Request { file, pages, .. } = &self.requests[place];
            let is_reached = *file == span.file && pages.start < wanted.end && wanted.start < pages.end;
            last = if is_reached { Some(place) } else { last };
            !is_reached
        });
        self.requests.get_mut(last?)
    }
}

/// Gathers [`DeviceCost`]s from events, in bounded memory.
pub struct Meter {
    devices: Vec<Device>,
    logs: BTreeMap<DeviceId, Log>,
    /// What each thread has done since its last read or fault.
    calls: FxHashMap<u32, Call>,
}

#[derive(Default)]
struct Call {
    /// When it last started a window, and its pages.
    window: Option<(u64, u32)>,
    /// A page that it asked for, and when. Without readahead that is read by itself, in no window.
    demand: Option<(Span, u64)>,
}

impl Meter {
    pub fn new(header: &Header) -> Self {
        Self { devices: header.devices.clone(), logs: BTreeMap::new(), calls: FxHashMap::default() }
    }

    /// `file` is the one that the event concerns.
    pub fn observe(&mut self, event: &Event, file: &FileInfo) {
        let (Some(span), now) = (event.kind.span(), event.time_ns) else { return };
        let is_start = matches!(event.kind, Kind::Window { .. } | Kind::Add { cause: AddCause::Demand, .. });
        if is_start && self.logs.len() < MOST_DEVICES {
            let device = || self.devices.iter().find(|device| device.id == file.device);
            self.logs.entry(file.device).or_insert_with(|| Log::new(device()));
        }
        let Some(log) = self.logs.get_mut(&file.device).filter(|log| log.requests.len() < MOST_REQUESTS)
        else {
            return;
        };
        if self.calls.len() == MOST_THREADS {
            self.calls.clear();
        }
        match event.kind {
            Kind::Window { .. } => {
                log.submit(span, now);
                self.calls.entry(event.tid).or_default().window = Some((now, span.pages));
            }
            Kind::Add { cause: AddCause::Demand, .. } => {
                self.calls.entry(event.tid).or_default().demand = Some((span, now))
            }
            Kind::Read { waited_ns: Some(waited_ns @ 1..), .. }
            | Kind::Fault { waited_ns: Some(waited_ns @ 1..), .. } => {
                let Call { window, demand } = self.calls.remove(&event.tid).unwrap_or_default();
                if let (None, Some((demand, made_ns))) = (window, demand) {
                    log.submit(demand, made_ns);
                }
                let (since_ns, pages) =
                    window.map_or((u64::MAX, 0), |(made_ns, pages)| (now.saturating_sub(made_ns), pages));
                let awake_ns = AWAKE_NS + AWAKE_NS_A_PAGE * (u64::from(pages) + u64::from(span.pages));
                if let Some(request) = log.reach(span) {
                    request.done_ns =
                        (waited_ns.min(since_ns) > awake_ns).then_some(now.max(request.made_ns));
                }
            }
            _ => {}
        }
    }

    /// Of each device on which a request was timed.
    pub fn costs(&self) -> Vec<DeviceCost> {
        let cost = |(&device, log): (&DeviceId, &Log)| fit::cost(device, &log.requests, log.claims_to_rotate);
        self.logs.iter().filter_map(cost).collect()
    }
}
