//! The layout of blocks on disks, and the completion times of reads.

use forerun_disk_profiles::{Parameters, Timing};
use forerun_traces::{File, Kind, Request};

/// Devices beyond this number share disks.
pub(crate) const MOST_DEVICES: u32 = 1024;
/// Set aside for a file whose size the trace does not give.
const UNKNOWN_FILE_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy, Default)]
pub(crate) struct Place {
    pub device: u32,
    pub offset: u64,
}

/// Files are contiguous on device 0, in order of first use. An entry that is never opened and has no size is
/// a device.
#[derive(Default)]
pub(crate) struct Layout {
    starts: Vec<Option<Place>>,
    end: u64,
}

impl Layout {
    /// Allocates space for a request's file on first use.
    #[inline]
    pub fn note(&mut self, request: &Request, files: &[File]) {
        let file = request.file as usize;
        if self.starts.len() <= file {
            self.starts.resize(file + 1, None);
        }
        self.starts[file].get_or_insert_with(|| {
            match files[file].bytes.or((request.kind == Kind::Open).then_some(UNKNOWN_FILE_BYTES)) {
                Some(bytes) => {
                    let offset = self.end;
                    self.end = offset.wrapping_add(bytes.div_ceil(4096) << 12);
                    Place { device: 0, offset }
                }
                None => Place { device: request.file % MOST_DEVICES, offset: 0 },
            }
        });
    }

    pub fn place(&self, file: u32, offset: u64) -> Place {
        let start = self.starts[file as usize].unwrap_or_default();
        Place { offset: start.offset.wrapping_add(offset), ..start }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Speed {
    /// A single disk with a fixed time per block.
    PerBlock(u64),
    Model {
        parameters: Parameters,
        capacity: u64,
    },
}

/// Each device has its own seed, or the members of an array would rotate in step.
pub(crate) fn parameters_of(parameters: Parameters, device: u32) -> Parameters {
    Parameters { seed: parameters.seed.wrapping_add(device.into()), ..parameters }
}

/// When the bytes of one read arrive.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub time: u64,
    /// The disk's service time.
    pub cost: u64,
}

pub(crate) struct Disks {
    speed: Speed,
    block_size: u64,
    /// Each with the time at which its last request ends.
    models: Vec<(Timing, u64)>,
    free_at: u64,
    pub requests: u64,
    bytes: u64,
}

impl Disks {
    pub fn new(speed: Speed, block_size: u64) -> Self {
        Self { speed, block_size, models: Vec::new(), free_at: 0, requests: 0, bytes: 0 }
    }

    /// The most that one request reads, in units of `unit` bytes.
    pub fn longest(&self, unit: u64) -> u64 {
        let bytes = match self.speed {
            Speed::PerBlock(_) => self.block_size,
            Speed::Model { parameters, .. } => parameters.max_request_bytes.into(),
        };
        (bytes / unit).max(1)
    }

    pub fn blocks_read(&self) -> u64 {
        self.bytes.div_ceil(self.block_size)
    }

    pub fn read(&mut self, now: u64, place: Place, bytes: u64) -> Arrival {
        self.count(bytes, false);
        self.occupy(now, place, bytes)
    }

    /// Only reads count.
    pub fn count(&mut self, bytes: u64, is_write: bool) {
        if !is_write {
            self.requests += 1;
            self.bytes += bytes;
        }
    }

    /// Serves a request after all earlier ones, without counting it.
    pub fn occupy(&mut self, now: u64, place: Place, bytes: u64) -> Arrival {
        match self.speed {
            Speed::PerBlock(time) => {
                let cost = (u128::from(bytes) * u128::from(time)).div_ceil(self.block_size.into()) as u64;
                self.free_at = self.free_at.max(now) + cost;
                Arrival { time: self.free_at, cost }
            }
            Speed::Model { parameters, capacity } => {
                let device = place.device as usize;
                for new in self.models.len() as u32..=place.device {
                    self.models.push((Timing::with_parameters(parameters_of(parameters, new), capacity), 0));
                }
                let (timing, last_end) = &mut self.models[device];
                let time = timing.submit(now, place.offset, bytes);
                let cost = time.saturating_sub(now.max(*last_end));
                *last_end = time.max(*last_end);
                Arrival { time, cost }
            }
        }
    }
}
