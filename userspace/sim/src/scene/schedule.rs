//! Runs threads on one CPU: the one that has been ready longest goes next, for one step of its call.

use std::{cmp::Reverse, collections::BinaryHeap};

use rustc_hash::FxHashMap;

use super::{Action, Call, Measures, Program, RETRY_AFTER, Run, Script};
use crate::{
    kernel::{Progress, Step, Traffic},
    replay::Wait,
};

/// A poll blocks after this many tries. Otherwise it would livelock in a cache too small to keep its pages
/// between tries.
const MOST_TRIES: u32 = 5000;

pub(super) struct Stepped {
    pub step: Step,
    /// When the CPU is free again.
    pub now: u64,
    pub traffic: Traffic,
    pub is_killed: bool,
}

/// What serves the calls.
pub(super) trait Kernel {
    fn step(
        &mut self,
        program: usize,
        thread: usize,
        call: &Call,
        progress: &mut Progress,
        now: u64,
    ) -> Stepped;

    /// As [`System::advance`](crate::replay::System::advance).
    fn advance(&mut self, limit: u64, started: &mut Vec<(u64, u64)>) -> bool;

    /// Adds what is known only at the end.
    fn conclude(self, run: &mut Run);
}

struct Thread {
    program: usize,
    is_background: bool,
    script: Script,
    /// The call that it is in, and since when.
    call: Option<(Call, u64)>,
    progress: Progress,
    /// The polls of that call so far.
    tries: u32,
}

struct Scheduler<K> {
    kernel: K,
    threads: Vec<Thread>,
    ready: BinaryHeap<Reverse<(u64, usize)>>,
    /// The threads that wait for each read whose end is not yet known.
    parked: FxHashMap<u64, Vec<usize>>,
    started: Vec<(u64, u64)>,
    now: u64,
    measures: Vec<Measures>,
    foreground_threads: usize,
}

pub(super) fn run(kernel: impl Kernel, programs: Vec<Program>) -> Run {
    let measures = vec![Measures::default(); programs.len()];
    let mut threads = Vec::new();
    for (program, Program { is_background, threads: scripts, .. }) in programs.into_iter().enumerate() {
        let thread = |script| Thread {
            program,
            is_background,
            script,
            call: None,
            progress: Progress::default(),
            tries: 0,
        };
        threads.extend(scripts.into_iter().map(thread));
    }
    let mut scheduler = Scheduler {
        kernel,
        ready: (0..threads.len()).map(|id| Reverse((0, id))).collect(),
        foreground_threads: threads.iter().filter(|thread| !thread.is_background).count(),
        threads,
        parked: FxHashMap::default(),
        started: Vec::new(),
        now: 0,
        measures,
    };
    while let Some((since, id)) = scheduler.next_ready() {
        scheduler.now = scheduler.now.max(since);
        scheduler.step(id);
    }
    let mut run = Run { programs: scheduler.measures, ..Run::default() };
    scheduler.kernel.conclude(&mut run);
    run
}

impl<K: Kernel> Scheduler<K> {
    fn next_ready(&mut self) -> Option<(u64, usize)> {
        while !self.parked.is_empty() {
            let limit = self.ready.peek().map_or(u64::MAX, |Reverse((time, _))| *time);
            if !self.kernel.advance(limit, &mut self.started) {
                break;
            }
            for (read, end) in self.started.drain(..) {
                self.ready
                    .extend(self.parked.remove(&read).into_iter().flatten().map(|id| Reverse((end, id))));
            }
        }
        self.ready.pop().map(|Reverse(next)| next)
    }

    fn step(&mut self, id: usize) {
        let thread = &mut self.threads[id];
        let measures = &mut self.measures[thread.program];
        if thread.call.is_none() && (!thread.is_background || self.foreground_threads > 0) {
            thread.call = thread.script.next().map(|call| (call, self.now));
            (thread.progress, thread.tries) = (Progress::default(), 0);
        }
        let Some((call, began)) = thread.call.as_mut().filter(|_| !measures.is_killed) else {
            measures.elapsed = self.now;
            self.foreground_threads -= usize::from(!thread.is_background);
            return;
        };
        if let Action::Sleep(time) = call.action {
            thread.call = None;
            return self.ready.push(Reverse((self.now + time, id)));
        }

        let Stepped { step, now, traffic, is_killed } =
            self.kernel.step(thread.program, id, call, &mut thread.progress, self.now);
        self.now = now;
        measures.bytes += traffic.bytes;
        measures.requests += traffic.requests;
        measures.is_killed |= is_killed;
        let ready_at = match step {
            Step::More => now,
            Step::Done => {
                if matches!(call.action, Action::Read(_) | Action::Poll(_) | Action::Touch(_) | Action::Lock)
                {
                    measures.latencies.push(now - *began);
                }
                thread.call = None;
                now
            }
            Step::Wait(_) if matches!(call.action, Action::Poll(_)) && thread.tries < MOST_TRIES => {
                thread.tries += 1;
                measures.latencies.push(now - *began);
                (*began, thread.progress.has_waited) = (now + RETRY_AFTER, false);
                *began
            }
            Step::Wait(Wait::Until(end)) => end,
            Step::Wait(Wait::Queued(read)) => return self.parked.entry(read).or_default().push(id),
        };
        self.ready.push(Reverse((ready_at, id)));
    }
}
