//! The engine's world, when it is the real one.

use std::{
    fs,
    os::unix::ffi::OsStrExt,
    time::{Duration, Instant},
};

use forerun_recording::{DeviceId, FileInfo};
use forerun_tracer::mountinfo;
use rustc_hash::FxHashMap;

use super::engine::World;
use crate::{
    disk::{Exclusions, Request, storing_kinds},
    memory::Memory,
    worker::Relay,
};

/// The number of a file system without a disk goes to another once it is unmounted.
const DEVICES_KEPT_FOR: Duration = Duration::from_secs(10);

pub struct Machine {
    pub relay: Relay,
    exclusions: Exclusions,
    memory: Memory,
    /// Whether each file system that names no disk stores files.
    devices: FxHashMap<DeviceId, bool>,
    devices_since: Instant,
}

impl Machine {
    pub fn new(relay: Relay, exclusions: Exclusions, memory: Memory) -> Self {
        Self { relay, exclusions, memory, devices: FxHashMap::default(), devices_since: Instant::now() }
    }

    pub fn tidy(&mut self) {
        if self.devices_since.elapsed() > DEVICES_KEPT_FOR {
            (self.devices, self.devices_since) = (FxHashMap::default(), Instant::now());
        }
    }

    fn stores_files(&mut self, pid: u32, device: DeviceId) -> bool {
        let find = |table: &str| {
            mountinfo::parse(&fs::read(table).ok()?).into_iter().find(|mount| mount.device == device)
        };
        *self.devices.entry(device).or_insert_with(|| {
            let mount = find(mountinfo::PATH).or_else(|| find(&format!("/proc/{pid}/mountinfo")));
            mount.is_some_and(|mount| storing_kinds().contains(&mount.kind))
        })
    }
}

impl World for Machine {
    /// It goes by the probes' description alone. Only a worker may look the path up, and checks it when it does.
    fn may_fetch(&mut self, pid: u32, file: &FileInfo) -> bool {
        file.path.is_absolute()
            && !self.exclusions.cover(&file.path)
            && match file.device.major {
                0 => self.stores_files(pid, file.device),
                _ => !file.path.as_os_str().as_bytes().starts_with(b"/dev/"),
            }
    }

    fn spare_bytes(&mut self) -> u64 {
        self.memory.spare()
    }

    fn fetch(&mut self, job: u64, pid: u32, requests: Vec<Request>) {
        self.relay.guess(job, pid, requests);
    }

    fn take_latency(&mut self) -> Option<u64> {
        self.relay.take_latency()
    }
}
