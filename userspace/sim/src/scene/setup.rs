//! The machine, the files and the settings of a scene.

use forerun_disk_profiles::Parameters;
use forerun_policy::raid;

use super::script::Program;
use crate::Array;
use crate::disk::Speed;
use crate::kernel::Costs;
use crate::pace::Pace;
use crate::simulator::Machine;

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

/// How forerun is set up.
#[derive(Clone, Debug, Default)]
pub struct Forerun {
    /// As for `forerun set`.
    pub settings: Vec<(String, String)>,
    pub array_policy: raid::Policy,
}

/// What differs between machines, apart from their disks.
#[derive(Clone, Copy)]
pub(crate) struct System {
    /// `read_ahead_kb`, in bytes.
    pub read_ahead: u64,
    pub costs: Costs,
}

impl System {
    pub(super) const GUEST: Self = Self { read_ahead: 128 << 10, costs: Costs::GUEST };
}

impl Scene {
    pub(super) fn machine(&self, cache_bytes: u64) -> Machine {
        let (speed, block_size) =
            (Speed::Model { parameters: self.disk, capacity: self.capacity }, crate::kernel::PAGE);
        Machine { cache_blocks: cache_bytes / block_size, block_size, speed, pace: Pace::Traced }
    }

    /// The files as a trace would name them.
    pub(super) fn traced_files(&self) -> Vec<forerun_traces::File> {
        let traced = |file: &File| {
            let mut traced = forerun_traces::File::default();
            traced.bytes = Some(file.bytes);
            traced
        };
        self.files.iter().map(traced).collect()
    }
}
