//! A worker's life: it waits to be told whom to serve, becomes like them, and runs their jobs until it is idle.

use std::{
    ffi::CString,
    fs::File,
    io::{self, Write},
    os::fd::AsFd,
    path::PathBuf,
    sync::Arc,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use forerun_tracer::WORKER_PREFIX;
use rustc_hash::FxHashMap;
use rustix::{
    event::{PollFd, PollFlags, Timespec, poll},
    io::Errno,
    process::{Resource, Rlimit, getrlimit, setrlimit},
};

use super::{
    Tally,
    crowd::Crowd,
    identity::Identity,
    job::{Job, Work},
    messages::{Act, Inbox, Note, Report},
};
use crate::{
    disk::{Device, Exclusions, Gate, Pool, Progress, Ticket},
    memory::Memory,
};

/// On a network file system each open is a round trip, so the gain is about this many times at best.
const OPENERS: u64 = 24;
/// The heap that a worker touches before it joins a cgroup, which therefore does not pay for it.
const OWN_HEAP_BYTES: usize = 2 << 20;
/// It does not enter, or stay in, a cgroup that has less memory to spare.
const LEAST_MEMORY: u64 = 16 << 20;
const LOOK_EVERY: Duration = Duration::from_millis(200);
/// Requests that a quiet job has not paid for in this time are given up, since their files may be open.
const PATIENCE: Duration = Duration::from_secs(1);
const IDLE: Duration = Duration::from_secs(10);

/// Reads notes from standard input and writes reports to standard output, until the input ends.
pub fn serve(exclusions: &[PathBuf]) -> Result<()> {
    rustix::thread::set_name(&CString::new(format!("{WORKER_PREFIX}worker"))?)?;
    // A signal to the whole group is the daemon's to act on, and it will want the last counts.
    for signal in [libc::SIGINT, libc::SIGHUP] {
        // SAFETY: It installs no handler.
        unsafe { libc::signal(signal, libc::SIG_IGN) };
    }
    let files = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: files.maximum, ..files })?;
    reserve_heap();
    let exclusions = Exclusions::new(exclusions)?;
    let input = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut output = File::from(io::stdout().as_fd().try_clone_to_owned()?);

    let mut inbox = Inbox::default();
    let (user, tids) = loop {
        if let Some(Note::Serve { user, tids }) = inbox.take().and_then(Note::parse) {
            break (user, tids);
        } else if inbox.fill(&input)? == 0 {
            return Ok(());
        }
    };
    let started =
        Worker::start(user, &tids, exclusions).with_context(|| format!("cannot help process {}", tids[0]));
    let Some(mut worker) = started? else {
        let mut report = Vec::new();
        Report::Tally(Tally { held_back: 1, ..Tally::default() }).write(&mut report);
        return Ok(output.write_all(&report)?);
    };
    loop {
        let now = Instant::now();
        while let Some(message) = inbox.take() {
            worker.hear(Note::parse(message).context("the daemon sent a note of no known kind")?, now);
        }
        let goes_on = worker.turn(now);
        output.write_all(&std::mem::take(&mut worker.reports))?;
        let mut ready =
            [PollFd::new(&input, PollFlags::IN), PollFd::from_borrowed_fd(worker.pool.news(), PollFlags::IN)];
        if goes_on {
            match poll(&mut ready, Some(&Timespec::try_from(LOOK_EVERY)?)) {
                Ok(_) | Err(Errno::INTR) => {}
                Err(error) => return Err(error.into()),
            }
        }
        if !goes_on || (!ready[0].revents().is_empty() && inbox.fill(&input)? == 0) {
            return Ok(output.write_all(&worker.finish())?);
        }
    }
}

fn reserve_heap() {
    #[cfg(target_env = "gnu")]
    // SAFETY: The calls take only numbers, and there is no other thread yet.
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::mallopt(libc::M_MMAP_THRESHOLD, 2 * OWN_HEAP_BYTES as libc::c_int);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 4 * OWN_HEAP_BYTES as libc::c_int);
    }
    let mut heap = Vec::<u8>::with_capacity(OWN_HEAP_BYTES);
    heap.spare_capacity_mut()
        .iter_mut()
        .step_by(rustix::param::page_size())
        .for_each(|byte| _ = byte.write(1));
    std::hint::black_box(&mut heap);
}

struct Worker {
    pool: Pool,
    memory: Memory,
    crowd: Crowd,
    has_arm: bool,
    /// With the time of the latest note of each.
    jobs: FxHashMap<u64, (Job, Instant)>,
    /// The model's guesses that have not ended.
    guesses: FxHashMap<u64, Ticket>,
    tags: u64,
    work: Work,
    tally: Tally,
    reported_bytes: u64,
    reported: Instant,
    active: Instant,
    reports: Vec<u8>,
}

impl Worker {
    /// `None` if the threads have all ended, or their cgroup has no room.
    fn start(user: u32, tids: &[u32], exclusions: Exclusions) -> Result<Option<Self>> {
        let Some((identity, view)) =
            tids.iter().find_map(|&tid| Identity::of(tid, user).transpose()).transpose()?
        else {
            return Ok(None);
        };
        let mut memory = Memory::of(identity.cgroup());
        let openers = identity.most_threads().saturating_sub(1 + Pool::READERS as u64).min(OPENERS);
        if openers == 0 || memory.spare() < LEAST_MEMORY {
            return Ok(None);
        }
        let gate = Gate::within(view, exclusions)?;
        let doorway = identity.assume()?;
        let pool = Pool::start(Arc::new(gate), openers as usize)?;
        doorway.enter()?;
        let (crowd, jobs, guesses, work, tally, reports) = Default::default();
        let now = Instant::now();
        Ok(Some(Self {
            pool,
            memory,
            crowd,
            has_arm: false,
            jobs,
            guesses,
            tags: 0,
            work,
            tally,
            reported_bytes: 0,
            reported: now,
            active: now,
            reports,
        }))
    }

    fn hear(&mut self, note: Note<'_>, now: Instant) {
        match note {
            Note::Serve { .. } => {}
            Note::Cancel { guess } => {
                self.guesses.remove(&guess).inspect(|ticket| ticket.end(Progress::Cancelled));
                self.work.has_changed = true;
            }
            Note::Exit { pid } => {
                self.crowd.exited(pid);
                self.jobs.values_mut().for_each(|(job, _)| job.exited(pid));
            }
            Note::DiskRead { pid, disk } => {
                self.has_arm |= self.crowd.disk_read(pid, disk, now) && Device::new(disk).has_arm;
            }
            Note::Job(id, Act::End) => self.end(id),
            Note::Job(id, act) => self.act(id, act, now),
        }
    }

    fn act(&mut self, id: u64, act: Act<'_>, now: Instant) {
        let (job, heard) = self.jobs.entry(id).or_insert_with(|| (Job::default(), now));
        (*heard, self.active) = (now, now);
        match act {
            Act::LookedUp => job.looked_up(),
            Act::Open { thread, size, path } => {
                self.crowd.serves(thread.pid, now);
                job.opened(thread, path, size);
            }
            Act::Stats { thread, run, path } => {
                self.crowd.serves(thread.pid, now);
                job.statted(thread, path, run);
            }
            Act::Read { pid, pages, waited_ns, path } => {
                if job.read(path, pages, waited_ns) {
                    self.crowd.serves(pid, now);
                }
            }
            Act::Guess { guess, request } => {
                _ = self.guesses.insert(guess, job.learned(request, &mut self.work))
            }
            Act::End => {}
        }
    }

    fn end(&mut self, id: u64) {
        if let Some((mut job, _)) = self.jobs.remove(&id) {
            job.ledger.close_all();
            self.tally += job.ledger.tally;
            self.work.has_changed = true;
        }
    }

    /// Returns whether to go on.
    fn turn(&mut self, now: Instant) -> bool {
        for (tag, listed) in self.pool.take_listed() {
            if let Some((job, _)) = self.jobs.values_mut().find(|(job, _)| job.awaits(tag)) {
                job.listed(tag, listed);
            }
        }
        self.pool.describe_disks(self.crowd.is_crowded(now), self.has_arm);
        // The jobs share the memory.
        let spare = self.memory.spare() / self.jobs.len().max(1) as u64;
        let mut warm = Vec::new();
        for (&id, (job, heard)) in &mut self.jobs {
            job.advance(spare, &mut self.tags, &mut self.work);
            if now - *heard > PATIENCE && job.ledger.account.purse.is_empty() && job.ledger.under_way() > 0 {
                job.ledger.cancel_under_way();
                self.work.has_changed = true;
                self.tally.held_back += 1;
            }
            self.tally += std::mem::take(&mut job.ledger.tally);
            warm.extend(job.is_warm().then_some(id));
        }
        for job in warm {
            self.end(job);
            Report::Warm { job }.write(&mut self.reports);
        }

        let Work { fetches, listings, is_awaited, is_walking, has_changed } = std::mem::take(&mut self.work);
        self.pool.set_walking(is_walking);
        if is_awaited {
            self.pool.hurry();
        }
        if !listings.is_empty() {
            self.pool.list(listings);
        }
        if !fetches.is_empty() {
            self.pool.submit(fetches);
        }
        if has_changed {
            self.pool.reconsider();
        }
        self.report_guesses();
        if now - self.reported >= LOOK_EVERY {
            self.reported = now;
            self.report_tally();
        }
        now - self.active < IDLE && self.memory.available() >= LEAST_MEMORY / 2
    }

    fn report_guesses(&mut self) {
        if !self.guesses.is_empty()
            && let Some(ns) = self.pool.take_latency()
        {
            Report::Latency { ns }.write(&mut self.reports);
        }
        for (guess, ticket) in self.guesses.extract_if(|_, ticket| !ticket.is_waiting()) {
            Report::Ended { guess, progress: ticket.progress() }.write(&mut self.reports);
        }
    }

    fn report_tally(&mut self) {
        let fetched_bytes = self.pool.fetched_bytes();
        self.tally.fetched_bytes = fetched_bytes - std::mem::replace(&mut self.reported_bytes, fetched_bytes);
        if self.tally != Tally::default() {
            Report::Tally(std::mem::take(&mut self.tally)).write(&mut self.reports);
        }
    }

    /// Returns the last reports.
    fn finish(mut self) -> Vec<u8> {
        Vec::from_iter(self.jobs.keys().copied()).into_iter().for_each(|id| self.end(id));
        self.report_tally();
        // Waking each thread to end it would only keep the cgroup occupied for longer.
        std::mem::forget(self.pool);
        self.reports
    }
}
