//! Reads pieces a window at a time, so that a demand read never waits behind more than one window.

use std::{
    fs::File,
    num::NonZeroU64,
    os::unix::fs::FileExt,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU64, Ordering::Relaxed},
    },
    thread,
    time::{Duration, Instant},
};

use rustix::fs::{Advice, fadvise};

use super::{
    opener::{Device, Piece},
    window::{self, Limits},
};

/// How long a window should keep a disk busy: one that is ours alone, and one that others are reading.
const WINDOW_ALONE: Duration = Duration::from_millis(80);
const WINDOW_SHARED: Duration = Duration::from_millis(20);
const FIRST_WINDOW: usize = 32;
const LARGEST_WINDOW: usize = 256;
/// More would keep the file that is needed next waiting behind those that are needed later.
const MOST_SEEKS: usize = 12;
const LONGEST_PAUSE: Duration = Duration::from_millis(200);

/// What the readers and the rest of the program tell each other.
#[derive(Default)]
pub struct Signals {
    pub fetched_bytes: AtomicU64,
    /// How long the latest window took.
    pub latency_ns: AtomicU64,
    /// A program has caught up with the prefetches, which are therefore demand reads themselves.
    pub is_awaited: AtomicBool,
}

/// The reading of one device.
pub struct Reader {
    has_arm: bool,
    statistics: Option<File>,
    /// How many pieces a window has, unless it is awaited.
    window: usize,
    is_awaited: bool,
    /// Where the last window left the arm.
    arm: u64,
}

impl Reader {
    pub fn new(device: Device) -> Self {
        let statistics = device.statistics();
        Self { has_arm: device.has_arm, statistics, window: FIRST_WINDOW, is_awaited: false, arm: 0 }
    }

    pub fn take_window(&mut self, queued: &mut Vec<Piece>, signals: &Signals) -> Vec<Piece> {
        self.is_awaited = signals.is_awaited.swap(false, Relaxed);
        // A program that waits would otherwise read for itself, in small requests that break up ours.
        let pieces = if self.is_awaited { LARGEST_WINDOW } else { self.window };
        let limits = Limits { pieces, runs: if self.has_arm { MOST_SEEKS } else { pieces } };
        let window = window::take(queued, limits, self.arm);
        self.arm = window.last().and_then(|piece| piece.place).unwrap_or(self.arm);
        window
    }

    /// Reads a window, gives way to others if need be, and returns how many files it has closed.
    pub fn read(&mut self, window: Vec<Piece>, signals: &Signals) -> usize {
        let others_before = if self.is_awaited { None } else { self.sectors_of_others() };
        let (count, start) = (window.len(), Instant::now());
        let closed = read(window, signals);
        let took = start.elapsed();
        signals.latency_ns.store(took.as_nanos() as u64, Relaxed);
        if self.is_awaited {
            return closed;
        }

        let is_shared = !signals.is_awaited.load(Relaxed) && self.sectors_of_others() > others_before;
        let aim = if is_shared { WINDOW_SHARED } else { WINDOW_ALONE };
        if count >= self.window || took > aim {
            let fitting = count as f64 * aim.div_duration_f64(took);
            self.window = (fitting as usize).min(2 * self.window).clamp(2, LARGEST_WINDOW);
        }
        if is_shared {
            thread::sleep(took.min(LONGEST_PAUSE));
        }
        closed
    }

    /// A number that rises when the device serves reads that are not ours.
    fn sectors_of_others(&self) -> Option<i64> {
        let mut text = [0; 256];
        let length = self.statistics.as_ref()?.read_at(&mut text, 0).ok()?;
        let all: i64 = str::from_utf8(&text[..length]).ok()?.split_whitespace().nth(2)?.parse().ok()?;
        // SAFETY: All zeroes is a valid `rusage`, and the call writes only there.
        let usage = unsafe {
            let mut usage = std::mem::zeroed::<libc::rusage>();
            libc::getrusage(libc::RUSAGE_SELF, &raw mut usage);
            usage
        };
        Some(all - usage.ru_inblock as i64)
    }
}

/// Errors are dropped: the program will meet them itself if it does read these pages.
fn read(window: Vec<Piece>, signals: &Signals) -> usize {
    let ask = |Piece { opened, bytes, .. }: &Piece| {
        let length = bytes.end - bytes.start;
        let is_asked = opened.ticket.is_waiting()
            && fadvise(&opened.file, bytes.start, NonZeroU64::new(length), Advice::WillNeed).is_ok();
        signals.fetched_bytes.fetch_add(if is_asked { length } else { 0 }, Relaxed);
        is_asked
    };
    let asked: Vec<_> = window.iter().map(ask).collect();
    // Advice returns at once; reading the last byte waits for the disk.
    let finish = |(Piece { opened, bytes, .. }, is_asked): (Piece, bool)| {
        if is_asked {
            let _ = opened.file.read_at(&mut [0], bytes.end - 1);
        }
        Arc::into_inner(opened)
    };
    window.into_iter().zip(asked).filter_map(finish).count()
}
