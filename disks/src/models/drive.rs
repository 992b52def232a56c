//! A disk with its command queue.

use super::{MILLISECOND, Parameters, Timing, square_root};

/// SATA's limit.
const MOST_QUEUED: usize = 32;
/// The oldest command is passed over for no longer than this.
const PATIENCE: u64 = 100 * MILLISECOND;

/// A read or a write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Command {
    /// The caller's name for it.
    pub tag: u64,
    /// Of its first byte.
    pub offset: u64,
    /// Its length.
    pub bytes: u64,
    /// Otherwise it is a read.
    pub is_write: bool,
}

/// A command whose completion has become known.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scheduled {
    /// As in its [`Command`].
    pub tag: u64,
    /// When the caller is to complete it, and to call [`Drive::finish`].
    pub end: u64,
}

/// The drive already has as many commands as its queue depth.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueFull;

/// A disk that may complete commands out of order.
///
/// Each accepted command is [`Scheduled`] exactly once: by its own `submit`, or by a later `finish`.
#[derive(Clone, Debug)]
pub struct Drive {
    timing: Timing,
    depth: usize,
    unfinished: usize,
    /// The commands that wait for the arm, with their arrivals, oldest first. The first `waiting` count.
    queue: [(u64, Command); MOST_QUEUED],
    waiting: usize,
    /// Since when the oldest has been the oldest.
    oldest_since: u64,
    /// The end of the last command to be scheduled.
    last_end: u64,
}

impl Drive {
    /// An idle disk of `capacity` bytes.
    pub fn new(parameters: Parameters, capacity: u64) -> Self {
        let most = if parameters.is_rotational() { MOST_QUEUED } else { usize::MAX };
        Self {
            timing: Timing::with_parameters(parameters, capacity),
            depth: (parameters.queue_depth as usize).clamp(1, most),
            unfinished: 0,
            queue: [(0, Command { tag: 0, offset: 0, bytes: 0, is_write: false }); MOST_QUEUED],
            waiting: 0,
            oldest_since: 0,
            last_end: 0,
        }
    }

    /// Whether it would accept a command.
    pub fn has_room(&self) -> bool {
        self.unfinished < self.depth
    }

    /// Takes a command that arrives at `now`. Gives `None` if it has to wait for the arm.
    pub fn submit(&mut self, now: u64, command: Command) -> Result<Option<Scheduled>, QueueFull> {
        if !self.has_room() {
            return Err(QueueFull);
        }
        self.unfinished += 1;
        if self.unfinished == 1 || self.timing.rotating().is_none() {
            return Ok(Some(self.schedule(now, command)));
        }
        if self.waiting == 0 {
            self.oldest_since = now;
        }
        self.queue[self.waiting] = (now, command);
        self.waiting += 1;
        Ok(None)
    }

    /// A scheduled command has reached its end. Gives the waiting one that takes its place.
    pub fn finish(&mut self) -> Option<Scheduled> {
        self.unfinished = self.unfinished.saturating_sub(1);
        let index = self.choose()?;
        let (arrival, command) = self.queue[index];
        self.queue.copy_within(index + 1..self.waiting, index);
        self.waiting -= 1;
        if index == 0 {
            self.oldest_since = self.last_end;
        }
        Some(self.schedule(arrival, command))
    }

    /// The shortest positioning time first. Real drives gain far less from their queue than a perfect choice
    /// among all of it would. Their curves fit a choice among the oldest, as many as the root of the queue's
    /// length, so only those compete, along with all that are next to the head.
    fn choose(&self) -> Option<usize> {
        let disk = self.timing.rotating().filter(|_| self.waiting > 0)?;
        if self.waiting == 1 || self.last_end.saturating_sub(self.oldest_since) >= PATIENCE {
            return Some(0);
        }
        let window = square_root(self.waiting as u64) as usize + 1;
        let offset = |index: usize| self.queue[index].1.offset;
        (0..self.waiting)
            .filter(|&index| index < window || disk.is_near(offset(index)))
            .min_by_key(|&index| disk.expected_start(offset(index)))
    }

    fn schedule(&mut self, arrival: u64, command: Command) -> Scheduled {
        self.last_end = self.timing.serve(arrival, command.offset, command.bytes, command.is_write);
        Scheduled { tag: command.tag, end: self.last_end }
    }
}
