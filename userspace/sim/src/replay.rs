//! Replays each thread of a trace independently, with its recorded think time and the simulated I/O wait.
//!
//! A trace does not record dependencies between threads, so they are inferred. A new thread starts after all
//! earlier requests. So does an existing thread that was idle while a new one ran (a shell waiting for its
//! child), or that opens a file after others have run (a supervisor whose workers are done).

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
};

use forerun_traces::{File, Kind, Request};
use rustc_hash::FxHashMap;

use crate::{
    outcome::Tally,
    pace::{Pace, start_of},
    simulator::Simulator,
};

/// One thread may run this many requests ahead of another.
const WINDOW: usize = 1 << 18;
/// Threads beyond this number are forgotten, and count as new if they return.
const MOST_THREADS: usize = 1 << 16;

/// What a request waits for.
#[derive(Clone, Copy)]
pub(crate) enum Wait {
    Until(u64),
    /// A read that is still queued, so that its completion time is not yet known. [`System::advance`] reports
    /// it.
    Queued(u64),
}

pub(crate) trait System: Send {
    /// Carries on with a request. Returns what to wait for, or `None` when it is served.
    ///
    /// `progress` is 0 at the first call, and the system's own after that.
    fn serve(&mut self, request: &Request, progress: &mut u64, now: u64, files: &[File]) -> Option<Wait>;

    /// Advances to the next read completion, and returns whether there was one by `limit`. Adds to `started`
    /// each [`Wait::Queued`] whose completion time has become known, with that time.
    fn advance(&mut self, _limit: u64, _started: &mut Vec<(u64, u64)>) -> bool {
        false
    }

    /// The counts, without the times.
    fn tally(&mut self) -> Tally;
}

/// Serves everything at once, which leaves only the program's own time.
pub(crate) struct NoDisk;

impl System for NoDisk {
    fn serve(&mut self, _: &Request, _: &mut u64, _: u64, _: &[File]) -> Option<Wait> {
        None
    }

    fn tally(&mut self) -> Tally {
        Tally::default()
    }
}

#[derive(Default)]
struct Thread {
    /// Each with the time that comes before it.
    queue: VecDeque<(u64, Request)>,
    progress: u64,
    /// When its last request ended, in the trace and here.
    traced_end: u64,
    end: u64,
    /// How many threads had appeared by its last request.
    threads_seen: u64,
}

pub(crate) struct Replay<S> {
    system: S,
    pace: Pace,
    threads: FxHashMap<u32, Thread>,
    threads_seen: u64,
    due: BinaryHeap<Reverse<(u64, u32)>>,
    /// The threads that wait for each queued read, and since when. With polling, every completion would cost
    /// a step for each waiting thread.
    parked: FxHashMap<u64, Vec<(u32, u64)>>,
    started: Vec<(u64, u64)>,
    queued: usize,
    now: u64,
    /// The start time of the most recently started request.
    last_start: u64,
    traced_end: u64,
    /// Under a fixed pace, the time of the last request's references.
    owed: u64,
    stall: u64,
}

impl<S: System> Replay<S> {
    pub fn new(system: S, pace: Pace) -> Self {
        let (threads, due, parked, started) = Default::default();
        Self {
            system,
            pace,
            threads,
            threads_seen: 0,
            due,
            parked,
            started,
            queued: 0,
            now: 0,
            last_start: 0,
            traced_end: 0,
            owed: 0,
            stall: 0,
        }
    }

    fn enqueue(&mut self, request: &Request, files: &[File]) {
        let (id, think, start) = match self.pace {
            Pace::Fixed(time) => {
                (0, std::mem::replace(&mut self.owed, request.reference_count() * time), None)
            }
            Pace::Traced => {
                let (think, start) = self.timing(request, files);
                (request.task, think, start)
            }
        };
        let thread = self.threads.entry(id).or_default();
        if thread.queue.is_empty() {
            self.due.push(Reverse((start.unwrap_or((thread.end + think).max(self.now)), id)));
        }
        thread.queue.push_back((think, *request));
        (thread.traced_end, thread.threads_seen, self.traced_end) =
            (request.time, self.threads_seen, request.time);
        self.queued += 1;
    }

    /// The time since the thread's last request and, if it follows the other threads, when it starts.
    fn timing(&mut self, request: &Request, files: &[File]) -> (u64, Option<u64>) {
        let start = start_of(request);
        let since_all = start.checked_sub(self.traced_end);
        let was_waiting = |thread: &Thread| {
            thread.threads_seen < self.threads_seen
                || (request.kind == Kind::Open && thread.traced_end < self.traced_end)
        };
        match self.threads.get(&request.task) {
            Some(thread) if !was_waiting(thread) || since_all.is_none() => {
                (start.saturating_sub(thread.traced_end), None)
            }
            known => {
                self.threads_seen += u64::from(known.is_none());
                self.run_down_to(0, files);
                if self.threads.len() >= MOST_THREADS {
                    self.threads.clear();
                }
                (0, Some(since_all.map_or(self.last_start, |gap| self.now + gap)))
            }
        }
    }

    /// The next thread to run, and when. A parked one may come before all that are due.
    fn next_due(&mut self) -> Option<(u64, u32)> {
        while !self.parked.is_empty() {
            let limit = self.due.peek().map_or(u64::MAX, |Reverse((time, _))| *time);
            if !self.system.advance(limit, &mut self.started) {
                break;
            }
            for (read, end) in self.started.drain(..) {
                for (id, since) in self.parked.remove(&read).into_iter().flatten() {
                    self.stall += end - since;
                    self.due.push(Reverse((end, id)));
                }
            }
        }
        self.due.pop().map(|Reverse(next)| next)
    }

    fn run_down_to(&mut self, queued: usize, files: &[File]) {
        while self.queued > queued
            && let Some((now, id)) = self.next_due()
            && let Some(thread) = self.threads.get_mut(&id)
        {
            self.now = self.now.max(now);
            if thread.progress == 0 {
                self.last_start = now;
            }
            if let Some(wait) = self.system.serve(&thread.queue[0].1, &mut thread.progress, now, files) {
                match wait {
                    Wait::Until(end) => {
                        self.stall += end - now;
                        self.due.push(Reverse((end, id)));
                    }
                    Wait::Queued(read) => self.parked.entry(read).or_default().push((id, now)),
                }
                continue;
            }
            thread.queue.pop_front();
            self.queued -= 1;
            (thread.progress, thread.end) = (0, now);
            match thread.queue.front() {
                Some((think, _)) => self.due.push(Reverse((now + think, id))),
                // Otherwise each thread that ever filled the window would keep its memory.
                None => thread.queue.shrink_to(16),
            }
        }
    }
}

impl<S: System> Simulator for Replay<S> {
    fn feed(&mut self, requests: &[Request], files: &[File]) {
        for request in requests {
            self.enqueue(request, files);
        }
        self.run_down_to(WINDOW, files);
    }

    fn finish(&mut self, files: &[File]) -> Tally {
        self.run_down_to(0, files);
        Tally { elapsed: self.now + self.owed, stall: self.stall, ..self.system.tally() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{disk::Speed, kernel, simulator::Machine};

    /// Takes 1 ms for any request, however many come at once.
    struct Steady;

    impl System for Steady {
        fn serve(&mut self, _: &Request, progress: &mut u64, now: u64, _: &[File]) -> Option<Wait> {
            (std::mem::replace(progress, 1) == 0).then_some(Wait::Until(now + 1_000_000))
        }

        fn tally(&mut self) -> Tally {
            Tally::default()
        }
    }

    /// From each request's thread and end in ms. Every one waited 10 ms.
    fn elapsed_ms(ends: impl IntoIterator<Item = (u32, u64)>) -> u64 {
        let request = |(task, end): (u32, u64)| Request {
            task,
            time: end * 1_000_000,
            waited: 10_000,
            ..Request::read(0, 0, 1)
        };
        let mut replay = Replay::new(Steady, Pace::Traced);
        replay.feed(&ends.into_iter().map(request).collect::<Vec<_>>(), &[]);
        replay.finish(&[]).elapsed / 1_000_000
    }

    struct Counted<S>(S, u64);

    impl<S: System> System for Counted<S> {
        fn serve(&mut self, request: &Request, progress: &mut u64, now: u64, files: &[File]) -> Option<Wait> {
            self.1 += 1;
            self.0.serve(request, progress, now, files)
        }

        fn advance(&mut self, limit: u64, started: &mut Vec<(u64, u64)>) -> bool {
            self.0.advance(limit, started)
        }

        fn tally(&mut self) -> Tally {
            self.0.tally()
        }
    }

    #[test]
    fn a_read_takes_two_steps_however_many_threads_share_the_queue() {
        let speed =
            Speed::Model { parameters: forerun_disk_profiles::Profile::Hdd.parameters(), capacity: 1 << 40 };
        let machine = Machine { cache_blocks: 1 << 16, block_size: 4096, speed, pace: Pace::Traced };
        let mut replay = Replay::new(Counted(kernel::on_demand(machine), 0), Pace::Traced);
        let read = |index: u32| Request {
            task: index % 1000,
            ..Request::read(0, u64::from(index) * 7919 % 100_003 * 64, 1)
        };
        let files = [File::default()];
        replay.feed(&(0..5000).map(read).collect::<Vec<_>>(), &files);
        assert_eq!((replay.finish(&files).disk_requests, replay.system.1), (5000, 2 * 5000));
    }

    #[test]
    fn simulated_waits_replace_recorded_ones() {
        assert_eq!(elapsed_ms([(1, 10), (1, 22), (1, 34)]), 1 + 2 + 1 + 2 + 1);
    }

    #[test]
    fn threads_that_overlapped_still_do() {
        assert_eq!(elapsed_ms((1..=100).flat_map(|step| [(1, step * 10), (2, step * 10 + 1)])), 100);
    }

    #[test]
    fn a_supervisor_waits_for_its_worker_and_no_longer() {
        let at = |task, ms: u64| Request { task, time: ms * 1_000_000, ..Request::read(0, 0, 1) };
        let (open, read) =
            (|ms| Request { kind: Kind::Open, ..at(1, ms) }, |ms| Request { waited: 10_000, ..at(2, ms) });
        let mut replay = Replay::new(NoDisk, Pace::Traced);
        replay.feed(&[open(0), read(10), open(10), read(20), read(30), open(33)], &[]);
        assert_eq!(replay.finish(&[]).elapsed, 3_000_000);
    }

    #[test]
    fn a_parent_waits_for_its_child_and_no_longer() {
        assert_eq!(elapsed_ms([(1, 10), (2, 20), (2, 30), (2, 40), (1, 55)]), 4 + 5 + 1);
    }
}
