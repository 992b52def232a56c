//! The workers, as the daemon sees them. It never waits for one: a worker's cgroup may be frozen or throttled.

use std::{
    ffi::OsString,
    io::{self, ErrorKind, Write},
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, ChildStdin, ChildStdout, Command, Stdio},
    time::{Duration, Instant},
};

use forerun_text::say;
use forerun_tracer::Access;
use rustc_hash::FxHashMap;
use rustix::io::ioctl_fionbio;

use super::messages::{Inbox, Note, Report};

const MOST_WORKERS: usize = 32;
/// So that no user but root can take them all.
const MOST_OF_A_USER: usize = MOST_WORKERS / 2;
/// A worker that falls this far behind is ended.
const MOST_UNSENT_BYTES: usize = 4 << 20;
/// How long one that was dismissed may take to end.
const LAST_WORDS: Duration = Duration::from_millis(100);
/// How long programs go without a worker after theirs could not stay, or failed and said why.
const AFTER_REFUSAL: Duration = Duration::from_secs(1);
const AFTER_FAILURE: Duration = Duration::from_secs(600);

struct Worker {
    child: Child,
    notes: Option<ChildStdin>,
    unsent: Vec<u8>,
    reports: ChildStdout,
    inbox: Inbox,
    /// The threads whose identity it was told to take.
    examples: Vec<u32>,
    /// When it was last hired or dismissed.
    since: Instant,
}

impl Worker {
    fn start(exclusions: &[PathBuf]) -> io::Result<Self> {
        // This very file, even if an upgrade has replaced it.
        let mut command = Command::new("/proc/self/exe");
        command.arg0("forerun").args(["predict", "--worker"]).stdin(Stdio::piped()).stdout(Stdio::piped());
        for exclusion in exclusions {
            command.arg(OsString::from_iter(["--exclude=".as_ref(), exclusion.as_os_str()]));
        }
        let mut child = command.spawn()?;
        let (notes, reports) = child.stdin.take().zip(child.stdout.take()).expect("both are piped");
        ioctl_fionbio(&notes, true)?;
        ioctl_fionbio(&reports, true)?;
        let (unsent, inbox, examples) = Default::default();
        Ok(Self { child, notes: Some(notes), unsent, reports, inbox, examples, since: Instant::now() })
    }

    fn flush(&mut self) {
        if let Some(notes) = self.notes.as_mut().filter(|_| !self.unsent.is_empty()) {
            // One that has ended shows by the end of its reports.
            let sent = notes.write(&self.unsent).unwrap_or(0);
            self.unsent.drain(..sent);
        }
        if self.unsent.len() > MOST_UNSENT_BYTES {
            self.unsent = Vec::new();
            self.kill();
        }
    }

    /// Returns whether there may be more.
    fn listen(&mut self, visit: &mut impl FnMut(Report)) -> bool {
        loop {
            match self.inbox.fill(&mut self.reports) {
                Ok(0) => return false,
                Ok(_) => {}
                Err(error) => return matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted),
            }
            while let Some(message) = self.inbox.take() {
                Report::parse(message).into_iter().for_each(&mut *visit);
            }
        }
    }

    fn kill(&mut self) {
        // It fails only for one that has ended.
        let _ = self.child.kill();
    }
}

pub struct Crew {
    exclusions: Vec<PathBuf>,
    /// Started ahead of need, so that no program waits for that.
    spare: Option<Worker>,
    hired: FxHashMap<Access, Worker>,
    leaving: Vec<(Access, Worker)>,
    /// Until when there is no new worker for these.
    refused: FxHashMap<Access, Instant>,
    /// The probes show a worker until it has named itself.
    pids: Vec<u32>,
}

impl Crew {
    pub fn new(exclusions: &[PathBuf]) -> Self {
        let (spare, hired, leaving, refused, pids) = Default::default();
        Self { exclusions: exclusions.into(), spare, hired, leaving, refused, pids }
    }

    pub fn is_empty(&self) -> bool {
        self.hired.is_empty()
    }

    pub fn is_worker(&self, pid: u32) -> bool {
        self.pids.contains(&pid)
    }

    pub fn keep_a_spare(&mut self) {
        if self.spare.is_none() {
            self.spare = self.start().ok();
        }
    }

    /// Returns whether these programs have a worker now. `tids` gives threads of theirs.
    pub fn hire(&mut self, access: Access, tids: impl FnOnce() -> Vec<u32>) -> bool {
        if self.hired.contains_key(&access) {
            return true;
        }
        let now = Instant::now();
        self.refused.retain(|_, until| now < *until);
        // One that is stuck on a dead server outlives SIGKILL, so those that are leaving count too.
        let living = self.hired.keys().chain(self.leaving.iter().map(|(access, _)| access));
        if !has_room(living.map(|access| access.user), access.user) || self.refused.contains_key(&access) {
            return false;
        }
        match self.spare.take().map_or_else(|| self.start(), Ok) {
            Ok(mut worker) => {
                let examples = tids();
                Note::Serve { user: access.user, tids: examples.clone() }.write(&mut worker.unsent);
                self.hired.insert(access, Worker { examples, since: now, ..worker });
                true
            }
            Err(error) => {
                say(format_args!("cannot start a worker: {error}"));
                self.refused.insert(access, now + AFTER_FAILURE);
                false
            }
        }
    }

    /// The programs whose workers may have taken this process's identity after it had changed to `access`.
    pub fn misled_by(&self, pid: u32, access: Access) -> Vec<Access> {
        let others = self.hired.iter().filter(|&(&other, _)| other != access);
        others.filter(|(_, worker)| worker.examples.contains(&pid)).map(|(&other, _)| other).collect()
    }

    /// Where to put notes for the worker of these programs.
    pub fn outbox(&mut self, access: Access) -> Option<&mut Vec<u8>> {
        self.hired.get_mut(&access).map(|worker| &mut worker.unsent)
    }

    pub fn tell_all(&mut self, note: &Note<'_>) {
        self.hired.values_mut().for_each(|worker| note.write(&mut worker.unsent));
    }

    pub fn flush(&mut self) {
        self.hired.values_mut().for_each(Worker::flush);
    }

    /// Returns whether there was such a worker.
    pub fn dismiss(&mut self, access: Access) -> bool {
        let Some(mut worker) = self.hired.remove(&access) else { return false };
        worker.flush();
        self.leaving.push((access, Worker { notes: None, since: Instant::now(), ..worker }));
        true
    }

    /// Visits the reports that have come. Returns the programs whose workers have left by themselves.
    pub fn listen(&mut self, mut visit: impl FnMut(Access, Report)) -> Vec<Access> {
        let mut gone = Vec::new();
        for (&access, worker) in &mut self.hired {
            if !worker.listen(&mut |report| visit(access, report)) {
                gone.push(access);
                if worker.since.elapsed() < AFTER_REFUSAL {
                    self.refused.insert(access, Instant::now() + AFTER_REFUSAL);
                }
            }
        }
        gone.iter().for_each(|&access| _ = self.dismiss(access));
        self.leaving.retain_mut(|(access, worker)| {
            let status = worker.child.try_wait();
            worker.listen(&mut |report| visit(*access, report));
            if worker.since.elapsed() > LAST_WORDS {
                worker.kill();
            }
            if matches!(status, Ok(Some(status)) if status.code() == Some(1)) {
                self.refused.insert(*access, Instant::now() + AFTER_FAILURE);
            }
            let is_running = matches!(status, Ok(None));
            self.pids.retain(|&pid| is_running || pid != worker.child.id());
            is_running
        });
        gone
    }

    /// Ends all workers, and waits a moment for their last reports and for them to close their files.
    pub fn disband(&mut self, mut visit: impl FnMut(Access, Report)) {
        Vec::from_iter(self.hired.keys().copied()).into_iter().for_each(|access| _ = self.dismiss(access));
        self.leaving.extend(self.spare.take().map(|mut spare| {
            spare.kill();
            (Access::default(), spare)
        }));
        let start = Instant::now();
        while !self.leaving.is_empty() && start.elapsed() < 2 * LAST_WORDS {
            std::thread::sleep(Duration::from_micros(500));
            self.listen(&mut visit);
        }
    }

    fn start(&mut self) -> io::Result<Worker> {
        Worker::start(&self.exclusions).inspect(|worker| self.pids.push(worker.child.id()))
    }
}

/// Whether `user` may have one more worker. `users` has the user of each that there is.
fn has_room(users: impl Iterator<Item = u32> + Clone, user: u32) -> bool {
    let own = users.clone().filter(|&other| other == user).count();
    users.count() < MOST_WORKERS && (user == 0 || own < MOST_OF_A_USER)
}

#[cfg(test)]
mod tests {
    use std::iter::repeat_n;

    use super::*;

    #[test]
    fn one_user_leaves_workers_for_the_others() {
        assert!(has_room(repeat_n(1000, 15), 1000) && !has_room(repeat_n(1000, 16), 1000));
        assert!(has_room(repeat_n(1000, 16), 1001));
        assert!(has_room(repeat_n(0, 31), 0) && !has_room(repeat_n(0, 32), 0));
    }
}
