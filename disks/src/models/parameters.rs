//! The figures that describe a disk.

use super::random::Random;
use super::{MICROSECOND, Profile};

const MEGABYTE: u64 = 1_000_000;

/// All that the models know of a disk but its size. Times are nanoseconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Parameters {
    /// Its kind, which names it and chooses its I/O scheduler.
    pub profile: Profile,
    /// The sustained transfer rate.
    pub bytes_per_second: u64,
    /// The mean time that a request takes besides positioning and transfer. It keeps no other request waiting.
    pub latency: u64,
    /// Each latency and seek differs from its mean by up to so much, uniformly.
    pub jitter_percent: u32,
    /// How many requests it accepts at once. A rotating disk takes 32 at most.
    pub queue_depth: u32,
    /// The largest request.
    pub max_request_bytes: u32,
    /// What limits small requests.
    pub medium: Medium,
    /// Of the jitter, and of the platters' angle at time 0.
    pub seed: u64,
}

/// What holds the data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Medium {
    /// One arm serves one request at a time.
    Rotating(Platters),
    /// Flash or a network volume: requests overlap, and their place does not matter.
    Parallel {
        /// The most operations a second.
        iops: u64,
        /// Contiguous requests count as one operation up to this length.
        merged_bytes: u64,
    },
}

/// The mechanism and cache of a hard disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Platters {
    /// Turns a minute.
    pub rpm: u64,
    /// The size of the real drive, which sets how close its tracks lie.
    pub bytes: u64,
    /// To the next track.
    pub shortest_seek: u64,
    /// Between two uniformly chosen places.
    pub mean_seek: u64,
    /// Over the full stroke.
    pub longest_seek: u64,
    /// How many runs of data the cache holds, up to 16.
    pub segments: u32,
    /// The length of each, which is also how far the drive reads ahead.
    pub segment_bytes: u64,
    /// The rate between the cache and the host.
    pub bus_bytes_per_second: u64,
}

impl Parameters {
    /// A plausible disk of any kind. The same seed gives the same disk.
    pub fn random(seed: u64) -> Self {
        let mut random = Random(seed);
        let profile = random.choose(&Profile::ALL);
        Self::random_of(profile, random.number())
    }

    /// A plausible disk of one kind.
    pub fn random_of(profile: Profile, seed: u64) -> Self {
        let random = &mut Random(seed);
        let flash = |iops| Medium::Parallel { iops, merged_bytes: 0 };
        let (megabytes, microseconds, depths, request_kib, medium): (_, _, &[u32], &[u32], _) = match profile
        {
            Profile::Hdd => (
                random.between(80, 280),
                random.between(30, 200),
                // A USB enclosure or an old controller does not queue.
                &[1, 32, 32, 32],
                &[256, 512, 1280, 4096],
                Medium::Rotating(Platters::random(random)),
            ),
            Profile::Cloud => (
                random.magnitude(60, 1000),
                random.magnitude(250, 4000),
                &[32, 64, 128, 256],
                &[128, 256, 512, 1024],
                Medium::Parallel {
                    iops: random.magnitude(500, 64_000),
                    merged_bytes: random.choose(&[0, 256 << 10, 256 << 10]),
                },
            ),
            Profile::Ssd => (
                random.between(270, 570),
                random.magnitude(50, 200),
                &[32],
                &[512, 1280, 4096],
                flash(random.between(40_000, 99_000)),
            ),
            Profile::Nvme => (
                random.magnitude(1000, 7000),
                random.magnitude(40, 150),
                &[64, 256, 1023],
                &[128, 256, 512, 1280],
                flash(random.magnitude(45_000, 780_000)),
            ),
        };
        Self {
            bytes_per_second: megabytes * MEGABYTE,
            latency: microseconds * MICROSECOND,
            queue_depth: random.choose(depths),
            max_request_bytes: random.choose(request_kib) << 10,
            medium,
            seed: random.number(),
            ..profile.parameters()
        }
    }

    /// Whether it has an arm to move.
    pub const fn is_rotational(&self) -> bool {
        matches!(self.medium, Medium::Rotating(_))
    }
}

impl Platters {
    fn random(random: &mut Random) -> Self {
        // Faster spindles come with smaller platters and stronger actuators.
        let (rpm, least, most) = random.choose(&[
            (5400, 11_000, 14_000),
            (7200, 8000, 13_000),
            (10_000, 3800, 5000),
            (15_000, 2800, 3800),
        ]);
        let mean_seek = random.between(least, most) * MICROSECOND;
        Self {
            rpm,
            bytes: random.magnitude(300, if rpm > 7200 { 2400 } else { 20_000 }) * 1000 * MEGABYTE,
            shortest_seek: mean_seek * random.between(6, 15) / 100,
            mean_seek,
            longest_seek: mean_seek * random.between(180, 210) / 100,
            segments: random.choose(&[4, 8, 16]),
            segment_bytes: random.choose(&[256 << 10, 512 << 10, 1 << 20, 2 << 20]),
            bus_bytes_per_second: 570 * MEGABYTE,
        }
    }
}
