//! Decides which jobs need a worker, and passes their events and the model's guesses on to it.

use std::{
    collections::VecDeque,
    fs,
    path::{Path, PathBuf},
    time::Duration,
};

use forerun_recording::{DeviceId, Event, FileInfo, Kind};
use forerun_tracer::{Access, Hint, HintKind};
use rustc_hash::FxHashMap;

use super::{
    Tally,
    crew::Crew,
    messages::{Act, Note, Report},
    need::{Need, Sign},
    walkers::Thread,
};
use crate::{
    disk::{Progress, Request, Ticket},
    touch::Touch,
};

/// How many of a job's latest notes are kept, for a worker to catch up from.
const BACKLOG: usize = 128;
/// Exits can be lost, and those outside the scope are never seen, so past this many the processes are checked.
const MOST_PROCESSES: usize = 32_768;
const MOST_ANCESTORS: usize = 8;

#[derive(Clone, Copy, Default)]
struct Process {
    access: Option<Access>,
    parent: Option<u32>,
}

/// The part of a job that one worker would serve.
#[derive(Default)]
struct Client {
    is_served: bool,
    backlog: VecDeque<Vec<u8>>,
    need: Need,
    /// It has had a note since the last [`Relay::tidy`].
    is_active: bool,
}

pub struct Relay {
    pub tally: Tally,
    crew: Crew,
    processes: FxHashMap<u32, Process>,
    /// How many known processes have each access.
    members: FxHashMap<Access, usize>,
    clients: FxHashMap<(u64, Access), Client>,
    guesses: FxHashMap<u64, (Access, Ticket)>,
    guessed: u64,
    latency_ns: Option<u64>,
}

impl Relay {
    pub fn new(exclusions: &[PathBuf]) -> Self {
        let (tally, processes, members, clients, guesses) = Default::default();
        let mut crew = Crew::new(exclusions);
        crew.keep_a_spare();
        Self { tally, crew, processes, members, clients, guesses, guessed: 0, latency_ns: None }
    }

    pub fn has_workers(&self) -> bool {
        !self.crew.is_empty()
    }

    pub fn is_worker(&self, pid: u32) -> bool {
        self.crew.is_worker(pid)
    }

    /// Whether a worker needs to hear of all that this process does.
    pub fn serves(&self, job: u64, pid: u32) -> bool {
        self.access_of(pid)
            .and_then(|access| self.clients.get(&(job, access)))
            .is_some_and(|client| client.is_served)
    }

    pub fn take_latency(&mut self) -> Option<u64> {
        self.latency_ns.take()
    }

    pub fn access(&mut self, pid: u32, access: Access) {
        if self.processes.len() >= MOST_PROCESSES {
            let mut pids = Vec::from_iter(self.processes.keys().copied());
            let is_full = pids.iter().filter(|pid| has_ended(**pid)).count() < MOST_PROCESSES / 4;
            pids.retain(|&pid| is_full || has_ended(pid));
            pids.into_iter().for_each(|pid| self.exit(pid));
        }
        *self.members.entry(access).or_default() += 1;
        if let Some(former) = self.processes.entry(pid).or_default().access.replace(access) {
            self.leave(former);
        }
        // A worker reads /proc later than the event, by when the process may have run a set-group-ID program, say.
        self.crew.misled_by(pid, access).into_iter().for_each(|other| self.dismiss(other));
    }

    pub fn fork(&mut self, pid: u32, child: u32) {
        self.processes.entry(child).or_default().parent = Some(pid);
    }

    pub fn exit(&mut self, pid: u32) {
        self.crew.tell_all(&Note::Exit { pid });
        if let Some(access) = self.processes.remove(&pid).and_then(|process| process.access) {
            self.leave(access);
        }
    }

    pub fn disk_read(&mut self, pid: u32, disk: DeviceId) {
        self.crew.tell_all(&Note::DiskRead { pid, disk });
    }

    pub fn event(&mut self, job: u64, event: &Event, file: &FileInfo) {
        let (thread, path) = (Thread { pid: event.pid, tid: event.tid }, &*file.path);
        if let Kind::Open { .. } | Kind::Exec { .. } = event.kind {
            self.pass_on(job, thread, Act::Open { thread, size: file.size, path }, None);
        } else if let Some(touch) = Touch::of(&event.kind) {
            let waited_ns = touch.waited_ns.unwrap_or(0);
            let cold = touch.has_waited().then_some((path, Sign::Waited(Duration::from_nanos(waited_ns))));
            self.pass_on(
                job,
                thread,
                Act::Read { pid: thread.pid, pages: touch.pages, waited_ns, path },
                cold,
            );
        }
    }

    pub fn hint(&mut self, job: u64, hint: Hint, file: &FileInfo) {
        let (thread, path) = (Thread { pid: hint.pid, tid: hint.tid }, &*file.path);
        match hint.kind {
            HintKind::LookedUp => self.pass_on(job, thread, Act::LookedUp, Some((path, Sign::LookedUp))),
            HintKind::Stats(run) => {
                let cold = Some((path, Sign::Stats(run)));
                self.pass_on(job, thread, Act::Stats { thread, run, path }, cold);
            }
            HintKind::Writes => {}
        }
    }

    /// Hands the model's guesses to the worker of this process. Their tickets end as it reports.
    pub fn guess(&mut self, job: u64, pid: u32, requests: Vec<Request>) {
        let access =
            self.access_of(pid).filter(|&access| self.begin_serving(job, Thread { pid, tid: pid }, access));
        for request in requests {
            let Some((access, outbox)) = access.and_then(|access| Some((access, self.crew.outbox(access)?)))
            else {
                request.ticket.end(Progress::Cancelled);
                continue;
            };
            self.guessed += 1;
            self.guesses.insert(self.guessed, (access, request.ticket.clone()));
            Note::Job(job, Act::Guess { guess: self.guessed, request }).write(outbox);
        }
    }

    /// Call it when the model has given guesses up.
    pub fn pass_on_cancellations(&mut self) {
        for (guess, (access, _)) in self.guesses.extract_if(|_, (_, ticket)| !ticket.is_waiting()) {
            self.crew.outbox(access).into_iter().for_each(|outbox| Note::Cancel { guess }.write(outbox));
        }
    }

    pub fn flush(&mut self) {
        self.crew.flush();
    }

    pub fn listen(&mut self) {
        let mut reports = Vec::new();
        let gone = self.crew.listen(|access, report| reports.push((access, report)));
        reports.into_iter().for_each(|(access, report)| self.hear(access, report));
        gone.into_iter().for_each(|access| self.forget_worker(access));
    }

    /// Call it now and then.
    pub fn tidy(&mut self, is_over: impl Fn(u64) -> bool) {
        // Starting one would take the CPU from a job that is being served.
        if !self.clients.values().any(|client| client.is_served && client.is_active) {
            self.crew.keep_a_spare();
        }
        self.clients.retain(|&(job, access), client| {
            let is_over = is_over(job);
            if let Some(outbox) = self.crew.outbox(access).filter(|_| is_over && client.is_served) {
                Note::Job(job, Act::End).write(outbox);
            }
            // A slow walker has only cold files to show for itself, so those are kept.
            !is_over
                && (std::mem::take(&mut client.is_active) || client.is_served || client.need.is_growing())
        });
    }

    pub fn finish(&mut self) {
        let mut reports = Vec::new();
        self.crew.disband(|access, report| reports.push((access, report)));
        reports.into_iter().for_each(|(access, report)| self.hear(access, report));
    }

    fn access_of(&self, pid: u32) -> Option<Access> {
        self.processes.get(&pid)?.access
    }

    /// A worker must not outlast the programs of its cgroup, which could not be removed then.
    fn leave(&mut self, access: Access) {
        let members = self.members.entry(access).or_insert(1);
        *members -= 1;
        if *members == 0 {
            self.members.remove(&access);
            self.dismiss(access);
        }
    }

    fn dismiss(&mut self, access: Access) {
        if self.crew.dismiss(access) {
            self.forget_worker(access);
        }
    }

    fn forget_worker(&mut self, gone: Access) {
        self.clients.retain(|&(_, access), _| access != gone);
        let guesses = self.guesses.extract_if(|_, (access, _)| *access == gone);
        guesses.for_each(|(_, (_, ticket))| ticket.end(Progress::Cancelled));
    }

    fn hear(&mut self, access: Access, report: Report) {
        match report {
            Report::Ended { guess, progress } => {
                _ = self.guesses.remove(&guess).inspect(|(_, ticket)| ticket.end(progress))
            }
            Report::Warm { job } => {
                self.clients.remove(&(job, access));
                // What was sent meanwhile has begun the job again.
                self.crew
                    .outbox(access)
                    .into_iter()
                    .for_each(|outbox| Note::Job(job, Act::End).write(outbox));
            }
            Report::Latency { ns } => self.latency_ns = Some(ns),
            Report::Tally(tally) => self.tally += tally,
        }
    }

    /// `cold` is what the act has shown to be cold, and how.
    fn pass_on(&mut self, job: u64, thread: Thread, act: Act<'_>, cold: Option<(&Path, Sign)>) {
        let Some(access) = self.access_of(thread.pid) else { return };
        let (client, note) = (self.clients.entry((job, access)).or_default(), Note::Job(job, act));
        client.is_active = true;
        if let Some(outbox) = self.crew.outbox(access).filter(|_| client.is_served) {
            return note.write(outbox);
        }
        let oldest = (client.backlog.len() == BACKLOG).then(|| client.backlog.pop_front());
        let mut message = oldest.flatten().unwrap_or_default();
        message.clear();
        note.write(&mut message);
        client.backlog.push_back(message);

        if cold.is_some_and(|(path, sign)| client.need.saw(thread.pid, path, sign)) {
            self.begin_serving(job, thread, access);
        }
    }

    fn begin_serving(&mut self, job: u64, thread: Thread, access: Access) -> bool {
        // The process itself may have ended by now, but an ancestor that is just like it will do.
        let tids = || {
            let ancestors = std::iter::successors(Some(thread.pid), |pid| self.processes.get(pid)?.parent);
            let is_alike =
                |pid: &u32| self.processes.get(pid).is_some_and(|process| process.access == Some(access));
            [thread.tid].into_iter().chain(ancestors.take(MOST_ANCESTORS).filter(is_alike)).collect()
        };
        let Some(outbox) = self.crew.hire(access, tids).then(|| self.crew.outbox(access)).flatten() else {
            return false;
        };
        let client = self.clients.entry((job, access)).or_default();
        client.is_served = true;
        std::mem::take(&mut client.backlog).iter().for_each(|message| outbox.extend(message));
        true
    }
}

fn has_ended(pid: u32) -> bool {
    !fs::exists(format!("/proc/{pid}")).unwrap_or(true)
}
