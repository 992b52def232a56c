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
    Progress,
    opener::{Device, Opened, Piece},
    window::{self, Limits},
};

/// How long a window should keep a disk busy: one that is ours alone, and one that others are reading.
const WINDOW_ALONE: Duration = Duration::from_millis(80);
const WINDOW_SHARED: Duration = Duration::from_millis(20);
/// A walker that waits would gain nothing from a shorter one, and a disk with an arm sorts a longer one better.
const WINDOW_AWAITED: Duration = Duration::from_millis(200);
const FIRST_WINDOW: usize = 32;
const LARGEST_WINDOW: usize = 256;
/// More would keep the file that is needed next waiting behind those that are needed later.
const MOST_SEEKS: usize = 12;
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// While other programs read the disk, a window is what the program's own next read would have been. A disk with
/// an arm serves one request at a time, so there we also rest for this many times as long as each window took.
const CROWDED_WINDOW: Limits = Limits { pieces: 2, runs: 1 };
const CROWDED_ARM_PAUSE: u32 = 4;
/// What a reader has learned of its device holds for this long.
const RECENT: Duration = Duration::from_secs(1);

/// What the readers and the rest of the program tell each other.
#[derive(Default)]
pub struct Signals {
    pub fetched_bytes: AtomicU64,
    /// How long the latest window took.
    pub latency_ns: AtomicU64,
    /// A program has caught up with the prefetches, which are therefore demand reads themselves.
    pub is_awaited: AtomicBool,
    /// The requests are for a walker, which will read all of them before it reads much else.
    pub is_walking: AtomicBool,
    /// Programs that we do not work for are reading the same disks.
    pub is_crowded: AtomicBool,
    /// One of the disks that the reads have gone to has an arm.
    pub has_arm: AtomicBool,
}

/// The reading of one device.
pub struct Reader {
    statistics: Option<File>,
    /// How many pieces a window has, unless it is awaited.
    window: usize,
    is_awaited: bool,
    is_crowded: bool,
    is_walking: bool,
    /// Where the last window left the arm.
    arm: u64,
    pause: Duration,
    used: Instant,
}

impl Reader {
    pub fn new(device: Device) -> Self {
        Self {
            statistics: device.statistics(),
            window: FIRST_WINDOW,
            is_awaited: false,
            is_crowded: false,
            is_walking: false,
            arm: 0,
            pause: Duration::ZERO,
            used: Instant::now(),
        }
    }

    pub fn is_recent(&self) -> bool {
        self.used.elapsed() < RECENT
    }

    pub fn take_window(&mut self, queued: &mut Vec<Piece>, signals: &Signals) -> Vec<Piece> {
        self.is_awaited = signals.is_awaited.swap(false, Relaxed);
        self.is_crowded = signals.is_crowded.load(Relaxed);
        self.is_walking = signals.is_walking.load(Relaxed);
        let limits = match (self.is_crowded, self.is_walking, self.is_awaited) {
            (true, ..) => CROWDED_WINDOW,
            (_, true, _) => Limits { pieces: self.window, runs: self.window },
            // A program that waits would otherwise read for itself, in small requests that break up ours.
            (.., true) => Limits { pieces: LARGEST_WINDOW, runs: MOST_SEEKS },
            _ => Limits { pieces: self.window, runs: MOST_SEEKS },
        };
        let window = window::take(queued, limits, self.arm);
        self.arm = window.last().and_then(|piece| piece.place).unwrap_or(self.arm);
        window
    }

    /// Reads a window, and returns the files that it has finished.
    pub fn read(&mut self, window: Vec<Piece>, signals: &Signals) -> Vec<Opened> {
        let is_paced = !self.is_crowded && (self.is_walking || !self.is_awaited);
        let others_before = if is_paced && !self.is_walking { self.sectors_of_others() } else { None };
        let has_arm = window.iter().any(|piece| piece.place.is_some());
        let (count, start) = (window.len(), Instant::now());
        let finished = read(window, signals);
        self.used = Instant::now();
        let took = self.used - start;
        signals.latency_ns.store(took.as_nanos() as u64, Relaxed);
        if self.is_crowded && has_arm {
            self.pause = CROWDED_ARM_PAUSE * took;
        }
        if !is_paced {
            return finished;
        }

        let is_awaited = self.is_awaited || signals.is_awaited.load(Relaxed);
        let is_shared = !is_awaited && others_before.is_some() && self.sectors_of_others() > others_before;
        let aim = match (is_shared, is_awaited && self.is_walking) {
            (true, _) => WINDOW_SHARED,
            (_, true) => WINDOW_AWAITED,
            _ => WINDOW_ALONE,
        };
        if count >= self.window || took > aim {
            let fitting = count as f64 * aim.div_duration_f64(took);
            self.window = (fitting as usize).min(2 * self.window).clamp(2, LARGEST_WINDOW);
        }
        if is_shared {
            self.pause = took;
        }
        finished
    }

    /// Leaves the disk to others after a window, if there are any.
    pub fn give_way(&mut self) {
        thread::sleep(std::mem::take(&mut self.pause).min(LONGEST_PAUSE));
    }

    /// A number that rises when the device serves reads that are not ours, such as the program's own.
    fn sectors_of_others(&self) -> Option<i64> {
        let mut text = [0; 256];
        let length = self.statistics.as_ref()?.read_at(&mut text, 0).ok()?;
        let all: i64 = str::from_utf8(&text[..length]).ok()?.split_whitespace().nth(2)?.parse().ok()?;
        Some(all - super::usage(libc::RUSAGE_SELF).ru_inblock)
    }
}

/// Errors are dropped: the program will meet them itself if it does read these pages.
fn read(window: Vec<Piece>, signals: &Signals) -> Vec<Opened> {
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
        Arc::into_inner(opened).inspect(|opened| opened.ticket.end(Progress::Fetched))
    };
    window.into_iter().zip(asked).filter_map(finish).collect()
}
