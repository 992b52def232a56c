//! The disks that have names. `docs/disks.md` gives the source of each figure.

use super::{MICROSECOND, MILLISECOND, Medium, Parameters, Platters};

/// A kind of disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Profile {
    /// A SATA hard disk of 7,200 rpm.
    Hdd,
    /// A network volume.
    Cloud,
    /// SATA flash.
    Ssd,
    /// NVMe flash.
    Nvme,
}

impl Profile {
    /// Every profile.
    pub const ALL: [Self; 4] = [Self::Hdd, Self::Cloud, Self::Ssd, Self::Nvme];

    /// The name that users type.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Hdd => "hdd",
            Self::Cloud => "cloud",
            Self::Ssd => "ssd",
            Self::Nvme => "nvme",
        }
    }

    /// The inverse of [`Self::name`].
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|profile| profile.name() == name)
    }

    /// A typical disk of this kind.
    pub const fn parameters(self) -> Parameters {
        match self {
            Self::Hdd => Parameters {
                profile: self,
                bytes_per_second: 150_000_000,
                latency: 50 * MICROSECOND,
                jitter_percent: 10,
                queue_depth: 32,
                max_request_bytes: 1280 << 10,
                medium: Medium::Rotating(Platters {
                    rpm: 7200,
                    bytes: 1_000_000_000_000,
                    shortest_seek: MILLISECOND,
                    mean_seek: 10_500 * MICROSECOND,
                    longest_seek: 20 * MILLISECOND,
                    segments: 16,
                    segment_bytes: 1 << 20,
                    bus_bytes_per_second: 570_000_000,
                }),
                seed: 0,
            },
            Self::Cloud => Parameters {
                profile: self,
                bytes_per_second: 125_000_000,
                latency: MILLISECOND,
                jitter_percent: 25,
                queue_depth: 128,
                max_request_bytes: 256 << 10,
                medium: Medium::Parallel { iops: 3000, merged_bytes: 256 << 10 },
                seed: 0,
            },
            Self::Ssd => Parameters {
                profile: self,
                bytes_per_second: 570_000_000,
                latency: 70 * MICROSECOND,
                jitter_percent: 20,
                queue_depth: 32,
                max_request_bytes: 1280 << 10,
                medium: Medium::Parallel { iops: 98_000, merged_bytes: 0 },
                seed: 0,
            },
            Self::Nvme => Parameters {
                profile: self,
                bytes_per_second: 2_200_000_000,
                latency: 115 * MICROSECOND,
                jitter_percent: 40,
                queue_depth: 256,
                max_request_bytes: 512 << 10,
                medium: Medium::Parallel { iops: 150_000, merged_bytes: 0 },
                seed: 0,
            },
        }
    }

    /// Whether it has an arm to move.
    pub const fn is_rotational(self) -> bool {
        self.parameters().is_rotational()
    }

    /// Whether Linux gives it mq-deadline, as it does a SATA disk, or no scheduler.
    pub const fn has_scheduler(self) -> bool {
        matches!(self, Self::Hdd | Self::Ssd)
    }

    /// The sustained transfer rate.
    pub const fn bytes_per_second(self) -> u64 {
        self.parameters().bytes_per_second
    }

    /// How many requests it accepts at once. The rest wait in the block layer.
    pub const fn queue_depth(self) -> u32 {
        self.parameters().queue_depth
    }

    /// The largest request. The block layer splits longer ones.
    pub const fn max_request_bytes(self) -> u32 {
        self.parameters().max_request_bytes
    }
}
