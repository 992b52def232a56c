//! The model of a recorded device: what was measured, and for the rest a typical disk of its kind.

use forerun_disk_profiles::{Medium, Parameters, Platters, Profile};
use forerun_recording::{Device, DeviceCost, Limit};

const SECOND: u64 = 1_000_000_000;
/// A disk that answers more slowly is across a network.
const SLOWEST_FLASH_NS: u64 = 400_000;
/// Bounds on a recorded transfer rate, in bytes per second, since a recording is untrusted input.
const SLOWEST: u64 = 1_000_000;
const FASTEST: u64 = 100_000_000_000;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct MeasuredDisk {
    /// As recorded, and not escaped.
    pub name: String,
    pub is_rotational: bool,
    pub timed_requests: u64,
    /// The latency of a request on an idle device, without its transfer.
    pub latency_ns: u64,
    /// What each further request adds while others are under way.
    pub queued_ns: u64,
    pub bytes_per_second: u64,
    /// The names of the figures that could not be measured, and are taken from a typical disk.
    pub assumed: Vec<&'static str>,
    pub(super) parameters: Parameters,
}

impl MeasuredDisk {
    pub(super) fn new(cost: &DeviceCost, device: Option<&Device>) -> Self {
        let typical = kind(cost, device).parameters();
        let mut assumed = Vec::new();
        // If the transfer time could not be separated from the latency, the latency includes it.
        let (bytes_per_second, transfer_ns) = match cost.bytes_per_second {
            Limit::Measured(rate) => (rate.clamp(SLOWEST, FASTEST), 0),
            Limit::Bound(least) => {
                assumed.push("bandwidth");
                let rate = least.clamp(typical.bytes_per_second, FASTEST);
                (rate, cost.mean_bytes.saturating_mul(SECOND) / rate)
            }
        };
        let latency = cost.latency_ns.map(|latency| latency.min(SECOND).saturating_sub(transfer_ns));
        assumed.extend(latency.is_none().then_some("latency"));
        let mut parameters = Parameters { bytes_per_second, ..typical };
        if let Some(kb) = device.and_then(|device| device.max_sectors_kb) {
            parameters.max_request_bytes = kb.clamp(4, 1 << 20) << 10;
        } else {
            parameters.max_request_bytes = 1 << 20;
        }

        let queued = if let Limit::Measured(ns) = cost.queued_ns { Some(ns.clamp(1, SECOND)) } else { None };
        assumed.extend(queued.is_none().then_some("queued cost"));
        let (latency_ns, queued_ns) = match &mut parameters.medium {
            Medium::Rotating(platters) => {
                let latency = latency.unwrap_or(platters.mean_seek + half_turn(platters));
                seek_in(platters, latency);
                (latency, queued.unwrap_or(latency))
            }
            Medium::Parallel { iops, .. } => {
                let (Limit::Measured(most) | Limit::Bound(most)) = cost.queued_ns;
                let queued = queued.unwrap_or(most.clamp(1, SECOND / *iops));
                *iops = SECOND / queued;
                parameters.latency = latency.unwrap_or(typical.latency);
                (parameters.latency, queued)
            }
        };
        Self {
            name: device.map_or_else(|| cost.device.to_string(), |device| device.name.clone()),
            is_rotational: cost.is_rotational,
            timed_requests: cost.timed_requests,
            latency_ns,
            queued_ns,
            bytes_per_second,
            assumed,
            parameters,
        }
    }
}

fn kind(cost: &DeviceCost, device: Option<&Device>) -> Profile {
    // Unlike a volume, a file server has no IOPS limit.
    let disk = device.filter(|device| device.size_bytes.is_some());
    match disk {
        _ if cost.is_rotational => Profile::Hdd,
        Some(_) if cost.latency_ns > Some(SLOWEST_FLASH_NS) => Profile::Cloud,
        Some(disk) if disk.scheduler.as_ref().is_some_and(|name| name != "none") => Profile::Ssd,
        _ => Profile::Nvme,
    }
}

fn half_turn(platters: &Platters) -> u64 {
    30 * SECOND / platters.rpm
}

/// A recording does not say where its files lie, so every seek takes the mean that was measured.
fn seek_in(platters: &mut Platters, latency: u64) {
    // Raise the rotation speed if half a rotation would exceed the measured latency.
    platters.rpm = platters.rpm.max(30 * SECOND / (latency * 9 / 10).max(SLOWEST_FLASH_NS));
    let seek = latency.saturating_sub(half_turn(platters));
    (platters.shortest_seek, platters.mean_seek, platters.longest_seek) = (seek, seek, seek);
}
