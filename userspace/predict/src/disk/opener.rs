//! Turns a request into the pieces that are really missing.

use std::{
    fs::{self, File},
    ops::Range,
    path::PathBuf,
    sync::Arc,
};

use forerun_recording::{DeviceId, PAGE_SIZE};
use rustix::fs::{Advice, FileType, fadvise};

use super::{
    Request, Ticket, folders,
    gate::{Found, Gate},
    pages,
};

/// The kernel cuts advice short at the device's readahead or request size, which is rarely less than this.
const PIECE_BYTES: u64 = 128 << 10;

/// A hard disk reads about this much in the time that skipping it would take.
const BRIDGED_BYTES: u64 = 512 << 10;

#[derive(Clone, Copy, Debug)]
pub struct Device {
    pub id: DeviceId,
    /// Whether disk order pays.
    pub has_arm: bool,
}

impl Device {
    pub fn new(id: DeviceId) -> Self {
        // A partition has its queue in the folder above.
        let says =
            |queue| fs::read(sysfs(id).join(queue).join("rotational")).is_ok_and(|flag| flag == b"1\n");
        Self { id, has_arm: says("queue") || says("../queue") }
    }

    pub fn statistics(&self) -> Option<File> {
        File::open(sysfs(self.id).join("stat")).ok()
    }
}

fn sysfs(id: DeviceId) -> PathBuf {
    format!("/sys/dev/block/{id}").into()
}

/// An open file, whose request ends with the last of its pieces.
pub struct Opened {
    pub file: File,
    pub ticket: Ticket,
    /// Requests are numbered as they come, which is the order in which they are needed.
    pub turn: u64,
}

pub struct Piece {
    pub opened: Arc<Opened>,
    pub bytes: Range<u64>,
    /// Where it lies on a device with an arm.
    pub place: Option<u64>,
}

impl Piece {
    /// In whole pages, as it is read.
    pub fn length(&self) -> u64 {
        (self.bytes.end - self.bytes.start).next_multiple_of(PAGE_SIZE)
    }

    /// Whether `next` begins on the disk where this one ends.
    pub fn is_followed_by(&self, next: &Self) -> bool {
        self.place.is_some_and(|place| place.checked_add(self.length()) == next.place)
    }
}

/// No pieces means that there is nothing to do.
pub fn pieces(gate: &Gate, request: &Request, turn: u64, found: &Found<'_>, device: Device) -> Vec<Piece> {
    if found.kind() == FileType::Directory {
        folders::warm(gate, &request.path, found);
        return Vec::new();
    }
    let mut wanted = wanted_bytes(request, found.stat.stx_size);
    if device.has_arm && request.is_mapped {
        let runs = wanted.chunk_by(|a, b| b.start - a.end <= BRIDGED_BYTES);
        wanted = runs.map(|run| run[0].start..run[run.len() - 1].end).collect();
    }
    let Some(file) = (!wanted.is_empty()).then(|| found.open()).flatten() else { return Vec::new() };
    let missing = match device.id.major != 0 && pages::has_none_cached(&file) {
        true => wanted,
        false => wanted.into_iter().flat_map(|bytes| pages::missing(&file, bytes)).collect(),
    };
    // Waiting for a piece must not start the kernel's own readahead.
    if missing.is_empty() || fadvise(&file, 0, None, Advice::Random).is_err() {
        return Vec::new();
    }
    let opened = Arc::new(Opened { file, ticket: request.ticket.clone(), turn });
    let cut = |run: Range<u64>| {
        run.clone().step_by(PIECE_BYTES as usize).map(move |start| start..run.end.min(start + PIECE_BYTES))
    };
    let piece = |bytes: Range<u64>| {
        let place = device.has_arm.then(|| pages::place_on_disk(&opened.file, bytes.start)).flatten();
        Piece { opened: opened.clone(), bytes, place }
    };
    missing.into_iter().flat_map(cut).map(piece).collect()
}

fn wanted_bytes(request: &Request, size: u64) -> Vec<Range<u64>> {
    let bytes = |pages: &Range<u32>| u64::from(pages.start) * PAGE_SIZE..u64::from(pages.end) * PAGE_SIZE;
    let mut wanted: Vec<_> = request.ranges.as_slice().iter().map(bytes).collect();
    if let Some(last) = wanted.last_mut().filter(|_| request.follows_end) {
        last.end += (last.end - last.start).max(PIECE_BYTES);
    }
    wanted
        .into_iter()
        .map(|bytes| bytes.start..bytes.end.min(size))
        .filter(|bytes| !bytes.is_empty())
        .collect()
}
