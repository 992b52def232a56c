//! Turns recorded calls into scripts that preserve think time and the dependencies between threads.
//!
//! A thread's next call follows its previous one by the recorded interval. But a thread that starts, or that
//! resumes after others have done much I/O, was probably waiting for them: a shell for its command, a program
//! for its workers. Its call follows the latest call of any thread by the recorded interval, whenever that
//! call ends in the simulation.
//!
//! ```text
//!   main     r r · · · · · · · · · · r        two runs of calls
//!   worker        r  r  r  r  r  r            one run, which follows main's second call
//! ```

use std::{
    ops::Range,
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use anyhow::{Result, ensure};
use rustc_hash::FxHashMap;

use super::demand::Step;
use crate::{
    kernel::Span,
    scene::{Action, Advice, Call, Script},
};

/// A pause counts as waiting for other threads if it contains this many of their waits, and the waits fill at
/// least 1/[`WAITED_PART`] of it.
const WAITS_IN_A_PAUSE: u64 = 16;
const WAITED_PART: u64 = 10;
const MOST_SCRIPTS: usize = 4096;
/// A year, in nanoseconds. It keeps sums of times from overflowing.
const LONGEST: u64 = 365 * 86_400 * 1_000_000_000;
/// A script that waits for another polls at this interval at first, and later at 1/[`LOOK_PART`] of its
/// wait so far.
const FIRST_LOOK_NS: u64 = 10_000;
const LOOK_PART: u64 = 100;

struct Link {
    script: usize,
    /// The step that must end first, besides the script's previous one, and the time from then on.
    after: Option<usize>,
    think_ns: u64,
}

pub(super) struct Threads {
    steps: Vec<Step>,
    links: Vec<Link>,
    /// The steps of each script. One runs a thread's calls, and then those of later ones.
    scripts: Vec<Vec<usize>>,
    /// From the last call to the end of the programs.
    pub tail_ns: u64,
}

impl Threads {
    /// `steps` are in the order of their ends, within `time_ns`.
    pub fn new(steps: Vec<Step>, time_ns: Range<u64>) -> Result<Self> {
        ensure!(time_ns.end <= LONGEST, "the recording is too long to simulate");
        // The number and the length of the waits before each step.
        let mut waits = vec![(0, 0u64)];
        for Step { time_ns, .. } in &steps {
            let (count, sum) = waits[waits.len() - 1];
            waits.push((
                count + u64::from(!time_ns.is_empty()),
                sum.saturating_add(time_ns.end - time_ns.start),
            ));
        }
        let (mut links, mut latest) = (Vec::with_capacity(steps.len()), FxHashMap::default());
        // Each step's run, and each run's last step.
        let (mut runs, mut ends) = (Vec::with_capacity(steps.len()), Vec::new());
        for (place, step) in steps.iter().enumerate() {
            let start = step.time_ns.start;
            let ended = steps[..place].partition_point(|step| step.time_ns.end <= start);
            let since = |step: usize| start.saturating_sub(steps[step].time_ns.end);
            let own = latest.insert(step.thread, place).filter(|&own| {
                let (before, now) = (waits[own + 1], waits[ended.max(own + 1)]);
                now.0 - before.0 < WAITS_IN_A_PAUSE || now.1 - before.1 < since(own) / WAITED_PART
            });
            let after = own.or(ended.checked_sub(1));
            let think_ns = after.map_or(start.saturating_sub(time_ns.start), since);
            let run = own.map_or(ends.len(), |own| runs[own]);
            ends.resize(ends.len().max(run + 1), 0);
            ends[run] = place;
            runs.push(run);
            links.push(Link { script: 0, after, think_ns });
        }

        // Each run goes to the script that has been free for the shortest time.
        let (mut scripts, mut busy_until, mut script_of_run) = (Vec::new(), Vec::new(), Vec::new());
        for (place, (link, &run)) in links.iter_mut().zip(&runs).enumerate() {
            if run == script_of_run.len() {
                let free = (0..scripts.len()).filter(|&script| Some(busy_until[script]) <= link.after);
                let script = free.max_by_key(|&script| busy_until[script]).unwrap_or(scripts.len());
                ensure!(script < MOST_SCRIPTS, "more than {MOST_SCRIPTS} threads read at once");
                scripts.resize(scripts.len().max(script + 1), Vec::new());
                busy_until.resize(scripts.len(), 0);
                busy_until[script] = ends[run];
                script_of_run.push(script);
            }
            link.script = script_of_run[run];
            scripts[link.script].push(place);
        }
        let tail_ns = steps.last().map_or(0, |last| time_ns.end - last.time_ns.end);
        Ok(Self { steps, links, scripts, tail_ns })
    }

    pub fn advise_random(&self) -> bool {
        self.steps.iter().any(|step| step.advice == Advice::Random)
    }

    pub fn pages(&self) -> u64 {
        let pages = |step: &Step| match &step.call.action {
            Action::Read(bytes) | Action::Touch(bytes) => Span::of_bytes(bytes).pages.count() as u64,
            _ => 0,
        };
        self.steps.iter().map(pages).sum()
    }

    /// When the last call would end if none had to wait.
    pub fn without_waiting_ns(&self) -> u64 {
        let mut ends = Vec::with_capacity(self.links.len());
        for link in &self.links {
            ends.push(link.after.map_or(0, |after| ends[after]) + link.think_ns);
        }
        ends.into_iter().max().unwrap_or(0)
    }

    pub fn scripts(self: &Arc<Self>) -> Vec<Script> {
        let reached: Arc<[_]> = self.scripts.iter().map(|_| AtomicUsize::new(0)).collect();
        let player = |script| Player {
            threads: self.clone(),
            reached: reached.clone(),
            script,
            played: 0,
            waited_ns: 0,
            queued: Vec::new(),
        };
        (0..self.scripts.len()).map(|script| Box::new(player(script)) as Script).collect()
    }
}

struct Player {
    threads: Arc<Threads>,
    /// For each script, the step that it is at: all its earlier ones have ended.
    reached: Arc<[AtomicUsize]>,
    script: usize,
    played: usize,
    waited_ns: u64,
    /// The rest of the present step's calls, last first.
    queued: Vec<Call>,
}

impl Iterator for Player {
    type Item = Call;

    fn next(&mut self) -> Option<Call> {
        if let Some(call) = self.queued.pop() {
            return Some(call);
        }
        let Threads { steps, links, scripts, .. } = &*self.threads;
        let place = scripts[self.script].get(self.played).copied();
        self.reached[self.script].store(place.unwrap_or(usize::MAX), Relaxed);
        let (Step { call, advice, .. }, link) = (&steps[place?], &links[place?]);
        let with = |action| Call { action, ..*call };
        if link.after.is_some_and(|after| self.reached[links[after].script].load(Relaxed) <= after) {
            let pause_ns = FIRST_LOOK_NS.max(self.waited_ns / LOOK_PART);
            self.waited_ns += pause_ns;
            return Some(with(Action::Sleep(pause_ns)));
        }
        (self.played, self.waited_ns) = (self.played + 1, 0);
        self.queued.push(call.clone());
        self.queued.extend(match &call.action {
            _ if *advice == Advice::Normal => None,
            Action::Touch(bytes) => Some(with(Action::Madvise(*advice, bytes.clone()))),
            _ => Some(with(Action::Fadvise(*advice, 0..1))),
        });
        Some(with(Action::Sleep(link.think_ns)))
    }
}
