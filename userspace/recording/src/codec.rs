//! Records to bytes and back.
//!
//! A record is a tag, a length and fields, so a reader can step over tags and trailing fields that it
//! does not know. Most fields are differences from a guess, which leaves zstd runs of like bytes.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use crate::{
    AddCause, Advice, DeviceCost, DeviceId, Event, EvictCause, FileId, FileInfo, Kind, Limit, PAGE_SIZE,
    ProcessInfo, ReadCall, Span, Trigger,
    varint::{Fields, put, put_bytes, put_difference, put_optional},
};

pub const FILE: u8 = 1;
pub const PROCESS: u8 = 2;
pub const END: u8 = 3;
pub const COST: u8 = 4;
const OPEN: u8 = 16;
const EXEC: u8 = 17;
const FORK: u8 = 18;
const EXIT: u8 = 19;
const READ: u8 = 20;
const FAULT: u8 = 21;
const MAP: u8 = 22;
const WINDOW: u8 = 23;
const ADD: u8 = 24;
const EVICT: u8 = 25;
const ARRAY_REQUEST: u8 = 26;
const LOST: u8 = 27;
const ADVICE: u8 = 28;
const DIRECT_READ: u8 = 29;

/// Linux's own limit on a file offset.
const LARGEST_OFFSET: u64 = i64::MAX as u64;
const FILE_SLOTS: usize = 64;
const EXTENT_TAGS: usize = (ARRAY_REQUEST - READ + 1) as usize;

pub enum Record {
    File(FileId, FileInfo),
    Process(u32, ProcessInfo),
    Cost(DeviceCost),
    End,
    Event(Event),
    /// From a later release.
    Unknown,
}

pub fn encode_file(out: &mut Vec<u8>, id: FileId, file: &FileInfo) {
    for number in [id.0.into(), file.device.major.into(), file.device.minor.into(), file.inode, file.size] {
        put(out, number);
    }
    put_bytes(out, file.path.as_os_str().as_bytes());
}

pub fn encode_process(out: &mut Vec<u8>, pid: u32, process: &ProcessInfo) {
    put(out, pid.into());
    put_bytes(out, process.name.as_bytes());
    put_bytes(out, process.cgroup.as_os_str().as_bytes());
}

pub fn encode_cost(out: &mut Vec<u8>, cost: &DeviceCost) {
    let DeviceId { major, minor } = cost.device;
    for number in
        [major.into(), minor.into(), cost.timed_requests, cost.mean_bytes, cost.is_rotational.into()]
    {
        put(out, number);
    }
    put_optional(out, cost.latency_ns);
    for limit @ (Limit::Measured(figure) | Limit::Bound(figure)) in [cost.queued_ns, cost.bytes_per_second] {
        put(out, figure);
        put(out, matches!(limit, Limit::Measured(_)).into());
    }
}

fn decode_cost(fields: &mut Fields<'_>) -> Option<DeviceCost> {
    let limit = |fields: &mut Fields<'_>| {
        let figure = fields.number()?;
        Some(if fields.number()? == 0 { Limit::Bound(figure) } else { Limit::Measured(figure) })
    };
    Some(DeviceCost {
        device: DeviceId { major: fields.small()?, minor: fields.small()? },
        timed_requests: fields.number()?,
        mean_bytes: fields.number()?,
        is_rotational: fields.number()? != 0,
        latency_ns: fields.optional()?,
        queued_ns: limit(fields)?,
        bytes_per_second: limit(fields)?,
    })
}

/// The guesses that fields are differences from. Each frame starts them at zero.
pub struct Codec {
    time_ns: u64,
    pid: u32,
    file: u32,
    /// Where the last event of each tag ended, for each of a few groups of files.
    ends: [[u64; FILE_SLOTS]; EXTENT_TAGS],
}

impl Codec {
    pub fn new() -> Self {
        Self { time_ns: 0, pid: 0, file: 0, ends: [[0; FILE_SLOTS]; EXTENT_TAGS] }
    }

    fn end(&mut self, tag: u8, owner: u32) -> &mut u64 {
        &mut self.ends[usize::from(tag - READ)][owner as usize % FILE_SLOTS]
    }

    /// Appends the event's fields and returns its tag.
    pub fn encode(&mut self, out: &mut Vec<u8>, event: &Event) -> u8 {
        put_difference(out, event.time_ns, self.time_ns);
        put_difference(out, event.pid.into(), self.pid.into());
        put_difference(out, event.tid.into(), event.pid.into());
        (self.time_ns, self.pid) = (event.time_ns, event.pid);
        if let Some(FileId(file)) = event.kind.file() {
            put_difference(out, file.into(), self.file.into());
            self.file = file;
        }
        let tag = tag_of(&event.kind);
        let mut put_extent = |out: &mut Vec<u8>, owner: u32, start: u64, length: u32| {
            let end = self.end(tag, owner);
            if tag == READ {
                // Most reads step by whole pages, so the rest is nearly always one zero.
                let step = start.wrapping_sub(*end);
                put_difference(out, (step as i64).div_euclid(PAGE_SIZE as i64) as u64, 0);
                put(out, step % PAGE_SIZE);
            } else {
                put_difference(out, start, *end);
            }
            put(out, length.into());
            *end = start.wrapping_add(length.into());
        };
        match event.kind {
            Kind::Open { .. } | Kind::Exec { .. } | Kind::Exit => {}
            Kind::Fork { child } => put_difference(out, child.into(), event.pid.into()),
            Kind::Read { file, offset, bytes, call, waited_ns } => {
                put_extent(out, file.0, offset, bytes);
                put(out, call as u64);
                put_optional(out, waited_ns);
            }
            Kind::Fault { file, page, waited_ns } => {
                put_extent(out, file.0, page, 1);
                put_optional(out, waited_ns);
            }
            Kind::Map { span } => put_extent(out, span.file.0, span.page, span.pages),
            Kind::Window { span, trigger } => {
                put_extent(out, span.file.0, span.page, span.pages);
                put(out, trigger as u64);
            }
            Kind::Add { span, cause } => {
                put_extent(out, span.file.0, span.page, span.pages);
                put(out, cause as u64);
            }
            Kind::Evict { span, cause, used_pages } => {
                put_extent(out, span.file.0, span.page, span.pages);
                put(out, cause as u64);
                put_optional(out, used_pages.map(u64::from));
            }
            Kind::ArrayRequest { device, sector, sectors, write } => {
                put(out, device.major.into());
                put(out, device.minor.into());
                put_extent(out, device.minor, sector, sectors);
                put(out, write.into());
            }
            Kind::Lost { events } => put(out, events),
            Kind::Advice { advice, offset, bytes, .. } => {
                [advice as u64, offset, bytes].into_iter().for_each(|number| put(out, number))
            }
            Kind::DirectRead { offset, bytes, .. } => {
                [offset, bytes.into()].into_iter().for_each(|number| put(out, number))
            }
        }
        tag
    }

    /// `None` if the fields make no sense.
    pub fn decode(&mut self, tag: u8, mut fields: Fields<'_>) -> Option<Record> {
        Some(match tag {
            FILE => Record::File(
                FileId(fields.small()?),
                FileInfo {
                    device: DeviceId { major: fields.small()?, minor: fields.small()? },
                    inode: fields.number()?,
                    size: fields.number()?,
                    path: OsStr::from_bytes(fields.bytes()?).into(),
                },
            ),
            PROCESS => Record::Process(
                fields.small()?,
                ProcessInfo {
                    name: OsStr::from_bytes(fields.bytes()?).into(),
                    cgroup: OsStr::from_bytes(fields.bytes()?).into(),
                },
            ),
            COST => Record::Cost(decode_cost(&mut fields)?),
            END => Record::End,
            OPEN..=DIRECT_READ => {
                self.time_ns = fields.difference(self.time_ns)?;
                self.pid = fields.small_difference(self.pid)?;
                let tid = fields.small_difference(self.pid)?;
                let kind = self.decode_kind(tag, &mut fields)?;
                Record::Event(Event { time_ns: self.time_ns, pid: self.pid, tid, kind })
            }
            _ => Record::Unknown,
        })
    }

    fn decode_kind(&mut self, tag: u8, fields: &mut Fields<'_>) -> Option<Kind> {
        Some(match tag {
            OPEN => Kind::Open { file: self.file(fields)? },
            EXEC => Kind::Exec { file: self.file(fields)? },
            FORK => Kind::Fork { child: fields.small_difference(self.pid)? },
            EXIT => Kind::Exit,
            READ => {
                let file = self.file(fields)?;
                let (offset, bytes) = self.extent(tag, file.0, 1, fields)?;
                let call = ReadCall::from_code(fields.number()?);
                Kind::Read { file, offset, bytes, call, waited_ns: fields.optional()? }
            }
            FAULT => {
                let Span { file, page, .. } = self.span(tag, fields)?;
                Kind::Fault { file, page, waited_ns: fields.optional()? }
            }
            MAP => Kind::Map { span: self.span(tag, fields)? },
            WINDOW => {
                Kind::Window { span: self.span(tag, fields)?, trigger: Trigger::from_code(fields.number()?) }
            }
            ADD => Kind::Add { span: self.span(tag, fields)?, cause: AddCause::from_code(fields.number()?) },
            EVICT => {
                let span = self.span(tag, fields)?;
                let cause = EvictCause::from_code(fields.number()?);
                let used_pages = fields.optional()?.map(|used| used.min(span.pages.into()) as u32);
                Kind::Evict { span, cause, used_pages }
            }
            ARRAY_REQUEST => {
                let device = DeviceId { major: fields.small()?, minor: fields.small()? };
                let (sector, sectors) = self.extent(tag, device.minor, 512, fields)?;
                Kind::ArrayRequest { device, sector, sectors, write: fields.number()? != 0 }
            }
            LOST => Kind::Lost { events: fields.number()? },
            ADVICE => Kind::Advice {
                file: self.file(fields)?,
                advice: Advice::from_code(fields.number()?),
                offset: offset(fields)?,
                bytes: offset(fields)?,
            },
            DIRECT_READ => {
                Kind::DirectRead { file: self.file(fields)?, offset: offset(fields)?, bytes: fields.small()? }
            }
            _ => return None,
        })
    }

    fn file(&mut self, fields: &mut Fields<'_>) -> Option<FileId> {
        self.file = fields.small_difference(self.file)?;
        Some(FileId(self.file))
    }

    fn span(&mut self, tag: u8, fields: &mut Fields<'_>) -> Option<Span> {
        let file = self.file(fields)?;
        let (page, pages) = self.extent(tag, file.0, PAGE_SIZE, fields)?;
        Some(Span { file, page, pages })
    }

    fn extent(&mut self, tag: u8, owner: u32, unit: u64, fields: &mut Fields<'_>) -> Option<(u64, u32)> {
        let end = self.end(tag, owner);
        let start = if tag == READ {
            end.wrapping_add(fields.difference(0)?.wrapping_mul(PAGE_SIZE)).wrapping_add(fields.number()?)
        } else {
            fields.difference(*end)?
        };
        let length = fields.small()?;
        *end = start.wrapping_add(length.into());
        (start <= LARGEST_OFFSET / unit).then_some((start, length))
    }
}

fn offset(fields: &mut Fields<'_>) -> Option<u64> {
    fields.number().filter(|&offset| offset <= LARGEST_OFFSET)
}

fn tag_of(kind: &Kind) -> u8 {
    match kind {
        Kind::Open { .. } => OPEN,
        Kind::Exec { .. } => EXEC,
        Kind::Fork { .. } => FORK,
        Kind::Exit => EXIT,
        Kind::Read { .. } => READ,
        Kind::Fault { .. } => FAULT,
        Kind::Map { .. } => MAP,
        Kind::Window { .. } => WINDOW,
        Kind::Add { .. } => ADD,
        Kind::Evict { .. } => EVICT,
        Kind::ArrayRequest { .. } => ARRAY_REQUEST,
        Kind::Lost { .. } => LOST,
        Kind::Advice { .. } => ADVICE,
        Kind::DirectRead { .. } => DIRECT_READ,
    }
}
