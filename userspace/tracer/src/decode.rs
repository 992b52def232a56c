//! From the probes' events to those of a recording.

use std::ops::Range;

use forerun_events::{self as raw, advice, cause, kind, trigger};
use forerun_recording::{
    AddCause, Advice, DeviceId, Event, EvictCause, FileId, Kind, PAGE_SIZE, ReadCall, Span, Trigger,
};

/// Neighbouring insertions or evictions become one event if they lie this close to the first of them.
const RUN_NS: u64 = 1_000_000;

/// What the probes' figures mean on this machine.
pub struct Decoder {
    pub started_ns: u64,
    /// The recording's pages in one of the machine's.
    pub scale: u64,
    pub knows_waits: bool,
    pub knows_demand: bool,
    pub knows_use: bool,
    pub knows_invalidations: bool,
}

pub fn page_scale() -> u64 {
    rustix::param::page_size() as u64 / PAGE_SIZE
}

pub fn names_a_file(event: &raw::Event) -> bool {
    !matches!(event.kind, kind::FORK | kind::EXIT | kind::ARRAY_REQUEST)
}

impl Decoder {
    /// `file` is ignored unless the event [`names_a_file`].
    pub fn decode(&self, event: &raw::Event, file: FileId) -> impl Iterator<Item = Event> + use<> {
        let &raw::Event { pid, tid, start, length, detail, extra, .. } = event;
        let span = |pages: Range<u64>| Span {
            file,
            page: pages.start * self.scale,
            pages: ((pages.end - pages.start) * self.scale) as u32,
        };
        let end = start + u64::from(length);
        let waited_ns = self.knows_waits.then_some(extra % (1 << advice::SHIFT));
        let add =
            |pages: Range<u64>, cause| (!pages.is_empty()).then(|| Kind::Add { span: span(pages), cause });
        let one = |kind| [Some(kind), None, None];
        let kinds = match event.kind {
            kind::OPEN => one(Kind::Open { file }),
            kind::EXEC => one(Kind::Exec { file }),
            kind::FORK => one(Kind::Fork { child: start as u32 }),
            kind::EXIT => one(Kind::Exit),
            kind::READ | kind::QUEUED_READ => {
                one(Kind::Read { file, offset: start, bytes: length, call: read_call(event), waited_ns })
            }
            kind::FAULT => {
                let mapped = start - u64::from(detail)..end - u64::from(detail);
                let map = (length > 0).then(|| Kind::Map { span: span(mapped) });
                [Some(Kind::Fault { file, page: start * self.scale, waited_ns }), map, None]
            }
            // The kernel refuses a negative offset or length, or does nothing.
            kind::ADVICE if (start | extra) <= i64::MAX as u64 => {
                let advice = if detail == advice::WILL_NEED { Advice::WillNeed } else { Advice::DontNeed };
                one(Kind::Advice { file, advice, offset: start, bytes: extra })
            }
            kind::DIRECT_READ => one(Kind::DirectRead { file, offset: start, bytes: length }),
            kind::WINDOW => one(Kind::Window { span: span(start..end), trigger: window_trigger(detail) }),
            kind::ADD if self.knows_demand && detail == cause::READ => {
                let asked = start + (extra & u64::from(u32::MAX))..start + (extra >> 32);
                let (before, after) = (start..asked.start, asked.end..end);
                [
                    add(before, AddCause::Readahead),
                    add(asked, AddCause::Demand),
                    add(after, AddCause::Readahead),
                ]
            }
            kind::ADD if self.knows_demand && detail == cause::WRITE => {
                [add(start..end, AddCause::Write), None, None]
            }
            kind::ADD => [add(start..end, AddCause::Unknown), None, None],
            kind::EVICT => {
                let used_pages = (self.knows_use && extra != u64::MAX).then(|| (extra * self.scale) as u32);
                one(Kind::Evict { span: span(start..end), cause: self.evict_cause(detail), used_pages })
            }
            kind::ARRAY_REQUEST => {
                let device = DeviceId::from_kernel(event.file as u32);
                one(Kind::ArrayRequest { device, sector: start, sectors: length, write: detail != 0 })
            }
            _ => [None; 3],
        };
        let time_ns = event.time_ns.saturating_sub(self.started_ns);
        kinds.into_iter().flatten().map(move |kind| Event { time_ns, pid, tid, kind })
    }

    fn evict_cause(&self, code: u16) -> EvictCause {
        match code {
            cause::RECLAIM => EvictCause::Reclaim,
            cause::INVALIDATE => EvictCause::Invalidate,
            cause::TRUNCATE if self.knows_invalidations => EvictCause::Truncate,
            _ => EvictCause::Unknown,
        }
    }
}

fn window_trigger(code: u16) -> Trigger {
    match code {
        trigger::SYNC => Trigger::Sync,
        trigger::ASYNC => Trigger::Async,
        trigger::FAULT => Trigger::Fault,
        trigger::ADVICE => Trigger::Advice,
        _ => Trigger::Unknown,
    }
}

fn read_call(event: &raw::Event) -> ReadCall {
    match libc::c_long::from(event.detail) {
        libc::SYS_io_submit => ReadCall::Unknown,
        // io_uring retries a read on the way out of whatever call the thread is in.
        _ if event.kind == kind::QUEUED_READ => ReadCall::IoUring,
        libc::SYS_io_uring_enter => ReadCall::IoUring,
        libc::SYS_read => ReadCall::Read,
        libc::SYS_pread64 => ReadCall::Pread,
        libc::SYS_readv | libc::SYS_preadv | libc::SYS_preadv2 => ReadCall::Readv,
        libc::SYS_sendfile => ReadCall::Sendfile,
        libc::SYS_splice | libc::SYS_copy_file_range => ReadCall::Splice,
        _ => ReadCall::Unknown,
    }
}

/// Adds `next` to `run` if it continues it, and nothing would be lost but its exact time.
pub fn extend(run: &mut Event, next: &Event) -> bool {
    let follows = |span: &Span, next: &Span| span.file == next.file && span.range().end == next.page;
    if run.tid != next.tid || next.time_ns.abs_diff(run.time_ns) > RUN_NS {
        return false;
    }
    match (&mut run.kind, next.kind) {
        (Kind::Add { span, cause }, Kind::Add { span: more, cause: same })
            if *cause == same && follows(span, &more) =>
        {
            span.pages += more.pages;
        }
        (
            Kind::Evict { span, cause, used_pages },
            Kind::Evict { span: more, cause: same, used_pages: more_used },
        ) if *cause == same && follows(span, &more) => {
            match (used_pages, more_used) {
                (None, None) | (Some(0), Some(0)) => {}
                (Some(used), Some(more_used)) if *used == span.pages && more_used == more.pages => {
                    *used += more_used
                }
                _ => return false,
            }
            span.pages += more.pages;
        }
        _ => return false,
    }
    true
}

#[cfg(test)]
mod tests {
    use super::*;

    const FILE: FileId = FileId(3);

    fn span(page: u64, pages: u32) -> Span {
        Span { file: FILE, page, pages }
    }

    #[test]
    fn a_large_folio_is_split_where_the_demand_lies() {
        for scale in [1, 16] {
            let decoder = Decoder {
                started_ns: 0,
                scale,
                knows_waits: true,
                knows_demand: true,
                knows_use: true,
                knows_invalidations: true,
            };
            let folio = raw::Event {
                kind: kind::ADD,
                detail: cause::READ,
                start: 8,
                length: 8,
                extra: 3 << 32 | 2,
                ..Default::default()
            };
            let add =
                |page, pages, cause| Kind::Add { span: span(page * scale, pages * scale as u32), cause };
            assert_eq!(
                decoder.decode(&folio, FILE).map(|event| event.kind).collect::<Vec<_>>(),
                [
                    add(8, 2, AddCause::Readahead),
                    add(10, 1, AddCause::Demand),
                    add(11, 5, AddCause::Readahead)
                ]
            );
        }
    }

    #[test]
    fn a_run_of_evictions_never_mixes_used_and_unused_pages() {
        let evict = |time_ns, page, pages, used| {
            let kind =
                Kind::Evict { span: span(page, pages), cause: EvictCause::Reclaim, used_pages: Some(used) };
            Event { time_ns, pid: 1, tid: 1, kind }
        };
        let mut run = evict(0, 0, 1, 1);
        assert!(extend(&mut run, &evict(5, 1, 4, 4)));
        for other in [evict(6, 5, 1, 0), evict(6, 6, 1, 1), evict(2 * RUN_NS, 5, 1, 1)] {
            assert!(!extend(&mut run, &other));
        }
        assert_eq!(run, evict(0, 0, 5, 5));
    }
}
