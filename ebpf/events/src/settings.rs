//! The settings that user space passes to the probes, and the probes' counters of lost data.

use crate::Field;

/// How many neighbouring pages share an entry in the table of pages.
pub const CHUNK_PAGES: u64 = 16;

/// The size of the map of followed processes, which has a bit for every pid up to `PID_MAX_LIMIT`.
pub const FOLLOWED_WORDS: u32 = (4 << 20) / 64;

/// How many processes can be muted at once.
pub const MUTE_SLOTS: u32 = 4096;

/// What the slot of a muted process holds.
#[inline(always)]
pub const fn mute_stamp(pid: u32, epoch: u64) -> u64 {
    epoch << 32 | pid as u64
}

/// Added to a stamp, it mutes opens and stats too. No pid has this bit.
pub const SILENT: u64 = 1 << 31;

/// With `send_walks`, threads whose names have this prefix are not traced. Otherwise two predictors would
/// each detect the other's workers as a tree walk, and prefetch for each other without end.
pub const WORKER_PREFIX: &str = "forerun:";

/// Values of [`Settings::group_by`].
pub mod group_by {
    /// Events are sent to user space instead of being counted.
    pub const NOTHING: u32 = 0;
    pub const FILE: u32 = 1;
    pub const PROCESS: u32 = 2;
    pub const CGROUP: u32 = 3;
    pub const DEVICE: u32 = 4;
}

/// Frozen before the probes load. The verifier knows these values, and removes the code that they rule out.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Settings {
    pub offsets: [u32; Field::ALL.len()],
    pub page_shift: u32,
    pub jiffy_ns: u32,
    /// `PG_head`, `PG_locked` and `AS_EXITING`.
    pub head_bit: u32,
    pub locked_bit: u32,
    pub exiting_bit: u32,
    /// The tracer never sees itself.
    pub own_pid: u32,
    pub group_by: u32,
    /// Wake the reader once this many bytes are queued; with 0, whenever it sleeps.
    pub wake_bytes: u32,
    // The rest are 0 or 1.
    pub filter_by_process: u32,
    pub filter_by_cgroup: u32,
    pub follow_own_children: u32,
    pub track_pages: u32,
    /// Pages are tracked, but not their uses.
    pub is_light: u32,
    pub track_waits: u32,
    pub send_lifecycle: u32,
    pub send_directories: u32,
    pub send_walks: u32,
    pub may_mute: u32,
}

impl Settings {
    pub const ZERO: Self = Self {
        offsets: [0; Field::ALL.len()],
        page_shift: 0,
        jiffy_ns: 0,
        head_bit: 0,
        locked_bit: 0,
        exiting_bit: 0,
        own_pid: 0,
        group_by: 0,
        wake_bytes: 0,
        filter_by_process: 0,
        filter_by_cgroup: 0,
        follow_own_children: 0,
        track_pages: 0,
        is_light: 0,
        track_waits: 0,
        send_lifecycle: 0,
        send_directories: 0,
        send_walks: 0,
        may_mute: 0,
    };
}

/// Changed while the probes run.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Control {
    /// 0 or 1: the probes count in one bank of rows while user space empties the other.
    pub bank: u64,
    /// Incremented when user space starts to forget names, so that those still in use are sent again.
    pub name_epoch: u64,
    /// Incremented to unmute every process.
    pub mute_epoch: u64,
    /// 0 or 1.
    pub sends_disk_reads: u64,
}

/// Totals since the probes loaded.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Losses<W = u64> {
    /// Events dropped because the ring was full.
    pub events: W,
    /// Pages not tracked because the table of pages was full.
    pub pages: W,
}
