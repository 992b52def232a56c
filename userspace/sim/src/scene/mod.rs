//! Programs that run side by side on one simulated machine, each a script of system calls.
//!
//! A trace holds what a program did under one kernel. A script holds its system calls, which do not depend on
//! the kernel. So a scene can have advice, mappings, descriptors, cgroups and neighbours, and the same script
//! can run in a guest.

mod array;
mod buffered;
mod schedule;

use std::ops::Range;

use anyhow::Result;
use forerun_disk_profiles::Parameters;
use forerun_policy::raid;
use serde::Serialize;

use self::{array::Direct, buffered::Buffered};
use crate::{Array, disk::Speed, kernel::Costs, pace::Pace, simulator::Machine};

/// A machine with one CPU and one disk or array, and its programs. The cache starts empty.
pub struct Scene {
    pub disk: Parameters,
    /// The size of the disk, or of each member.
    pub capacity: u64,
    pub storage: Storage,
    /// Contiguous on the disk, in this order.
    pub files: Vec<File>,
    pub cgroups: Vec<Cgroup>,
    pub programs: Vec<Program>,
}

/// What the files are on.
#[derive(Clone, Copy, Debug)]
pub enum Storage {
    /// Folios of one page.
    Ext4,
    /// Large folios.
    Xfs,
    /// A RAID 5 that is read with `O_DIRECT`. Of the actions only `Read` and `Sleep` do anything.
    Array { array: Array, cache_bytes: u64 },
}

#[derive(Clone, Debug)]
pub struct File {
    pub name: String,
    pub bytes: u64,
}

/// In bytes.
#[derive(Clone, Copy, Debug)]
pub struct Cgroup {
    pub limit: u64,
    /// The part of the limit that is anonymous memory, and cannot be reclaimed.
    pub heap: u64,
}

/// What one thread does.
pub type Script = Box<dyn Iterator<Item = Call> + Send>;

/// Threads that share descriptors, and are measured and killed together.
pub struct Program {
    /// An index into [`Scene::cgroups`].
    pub cgroup: usize,
    /// A background program stops when all foreground programs have ended.
    pub is_background: bool,
    pub threads: Vec<Script>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Call {
    /// An index into [`Scene::files`].
    pub file: u32,
    /// The program's own number for a descriptor of that file.
    pub descriptor: u32,
    pub action: Action,
}

/// Ranges are of bytes, within the file and not empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Opens the descriptor, or shares it if it is open.
    Open,
    /// The last close also removes the descriptor's mapping.
    Close,
    Read(Range<u64>),
    /// Reads with `RWF_NOWAIT` until all has been read, and sleeps for [`RETRY_AFTER`] after each `EAGAIN`.
    Poll(Range<u64>),
    /// Touches each page, in a mapping of the whole file.
    Touch(Range<u64>),
    /// Maps the whole file with `MAP_LOCKED`.
    Lock,
    Fadvise(Advice, Range<u64>),
    Madvise(Advice, Range<u64>),
    /// For this many nanoseconds.
    Sleep(u64),
}

/// The nanoseconds between the tries of an [`Action::Poll`].
pub const RETRY_AFTER: u64 = 200_000;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Advice {
    #[default]
    Normal,
    Random,
    Sequential,
    WillNeed,
    DontNeed,
    NoReuse,
}

/// How forerun is set up.
#[derive(Clone, Debug, Default)]
pub struct Forerun {
    /// As for `forerun set`.
    pub settings: Vec<(String, String)>,
    pub array_policy: raid::Policy,
}

/// One program's results. Times are nanoseconds.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, serde::Deserialize)]
pub struct Measures {
    /// Until its last thread ended.
    pub elapsed: u64,
    /// Read from the disk in its calls. All that an array reads counts as the first program's.
    pub bytes: u64,
    pub requests: u64,
    /// Of each read, each try of a poll, each range touched and each lock.
    pub latencies: Vec<u64>,
    /// It was OOM-killed.
    pub is_killed: bool,
}

/// A request that the disk finished.
#[derive(Clone, Debug, Serialize)]
pub struct DiskRequest {
    pub made: u64,
    pub done: u64,
    /// Where it starts: an index into [`Scene::files`], and a byte of that file.
    pub file: usize,
    pub offset: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, Default)]
pub struct Run {
    pub programs: Vec<Measures>,
    /// The module's counters and tables at the end, as lines of text.
    pub status: Vec<String>,
    /// Empty unless it was asked for, and for an array.
    pub requests: Vec<DiskRequest>,
}

/// What differs between machines, apart from their disks.
#[derive(Clone, Copy)]
pub(crate) struct System {
    /// `read_ahead_kb`, in bytes.
    pub read_ahead: u64,
    pub costs: Costs,
}

impl System {
    const GUEST: Self = Self { read_ahead: 128 << 10, costs: Costs::GUEST };
}

impl Scene {
    /// Runs every program to its end: with the module, or on stock Linux with its default of 128 KiB.
    pub fn run(self, forerun: Option<&Forerun>, logs_requests: bool) -> Result<Run> {
        self.run_on(System::GUEST, forerun, logs_requests)
    }

    /// The same on a processor that takes `percent` of the guest's time for the kernel's work.
    pub fn run_with_cpu_time(self, percent: u64, forerun: Option<&Forerun>) -> Result<Run> {
        self.run_on(System { costs: Costs::GUEST.scaled(percent), ..System::GUEST }, forerun, false)
    }

    pub(crate) fn run_on(
        mut self,
        system: System,
        forerun: Option<&Forerun>,
        logs_requests: bool,
    ) -> Result<Run> {
        let programs = std::mem::take(&mut self.programs);
        Ok(match self.storage {
            Storage::Array { array, cache_bytes } => {
                schedule::run(Direct::new(&self, array, cache_bytes, forerun)?, programs)
            }
            _ => schedule::run(Buffered::new(&self, system, &programs, forerun, logs_requests)?, programs),
        })
    }

    fn machine(&self, cache_bytes: u64) -> Machine {
        let (speed, block_size) =
            (Speed::Model { parameters: self.disk, capacity: self.capacity }, crate::kernel::PAGE);
        Machine { cache_blocks: cache_bytes / block_size, block_size, speed, pace: Pace::Traced }
    }

    /// The files as a trace would name them.
    fn traced_files(&self) -> Vec<forerun_traces::File> {
        let traced = |file: &File| {
            let mut traced = forerun_traces::File::default();
            traced.bytes = Some(file.bytes);
            traced
        };
        self.files.iter().map(traced).collect()
    }
}
