//! A fixed number of threads, with bounded queues between them.

use std::{
    collections::VecDeque,
    io,
    os::fd::{AsFd, BorrowedFd, OwnedFd},
    sync::{Arc, Condvar, Mutex, MutexGuard, atomic::Ordering::Relaxed},
    thread,
};

use forerun_recording::DeviceId;
use forerun_tracer::WORKER_PREFIX;
use rustix::event::{EventfdFlags, eventfd};

use super::{
    Gate, Progress, Request,
    folders::Folders,
    listing::{self, ListRequest, Listed, Stats},
    opener::{self, Device, Opened, Piece},
    reader::{Reader, Signals},
};

/// How many devices can be read at once.
const READERS: usize = 3;
const MAX_REQUESTS: usize = 8192;
/// Openers rest at this many open files, which leaves room under the usual limit of 1,024.
const MAX_OPEN_FILES: usize = 768;
const STACK_BYTES: usize = 256 << 10;

/// The work for one device.
struct Lane {
    device: Device,
    pieces: Vec<Piece>,
    /// Taken while a thread reads.
    reader: Option<Reader>,
}

/// What an opener does. Each may wait for a disk or a server, so only threads can overlap them.
enum Task {
    List(ListRequest),
    Stat(Stats),
    /// A network file system tells its server of a close, and waits for the answer.
    Close(Opened),
    Open(Request, u64),
}

#[derive(Default)]
struct Queues {
    /// These go before the requests, which depend on them.
    errands: VecDeque<Task>,
    requests: VecDeque<Request>,
    listed: Vec<(u64, Listed)>,
    /// How many requests the openers have taken.
    turns: u64,
    lanes: Vec<Lane>,
    opening: usize,
    open_files: usize,
    /// An opener has been woken and has not run yet.
    is_waking: bool,
    idle_openers: usize,
    is_closed: bool,
}

struct Shared {
    gate: Arc<Gate>,
    folders: Folders,
    signals: Signals,
    queues: Mutex<Queues>,
    wake_openers: Condvar,
    wake_readers: Condvar,
    news: OwnedFd,
}

/// Dropping it ends the threads, but does not wait for them: one may be stuck on a dead server.
pub struct Pool(Arc<Shared>);

impl Pool {
    /// The threads that there are besides the openers, at most.
    pub const READERS: usize = READERS;

    pub fn start(gate: Arc<Gate>, openers: usize) -> io::Result<Self> {
        let (folders, signals, queues, wake_openers, wake_readers) = Default::default();
        let news = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        let pool =
            Self(Arc::new(Shared { gate, folders, signals, queues, wake_openers, wake_readers, news }));
        for index in 0..openers + READERS {
            let shared = pool.0.clone();
            let (name, work): (_, fn(&Shared)) =
                if index < openers { ("open", Shared::open) } else { ("read", Shared::read) };
            thread::Builder::new().name(format!("{WORKER_PREFIX}{name}")).stack_size(STACK_BYTES).spawn(
                move || {
                    lower_disk_priority();
                    work(&shared);
                },
            )?;
        }
        Ok(pool)
    }

    /// Queues requests, the most urgent first. Those that do not fit are cancelled.
    pub fn submit(&self, requests: Vec<Request>) {
        let mut queues = self.0.lock();
        if queues.requests.is_empty() && queues.opening == 0 && queues.open_files == 0 {
            // Disks may come and go, and caches may be dropped, while there is no work.
            queues.lanes.retain(|lane| lane.reader.as_ref().is_some_and(Reader::is_recent));
            self.0.folders.forget();
        }
        for request in requests {
            match queues.requests.len() < MAX_REQUESTS {
                true => queues.requests.push_back(request),
                false => request.ticket.end(Progress::Cancelled),
            }
        }
        self.0.wake_opener(&mut queues);
    }

    pub fn list(&self, requests: Vec<ListRequest>) {
        let mut queues = self.0.lock();
        queues.errands.extend(requests.into_iter().map(Task::List));
        self.0.wake_opener(&mut queues);
    }

    /// The answers to [`Self::list`] since the last call, with their tags.
    pub fn take_listed(&self) -> Vec<(u64, Listed)> {
        // It fails only if there is no news.
        let _ = rustix::io::read(&self.0.news, &mut [0; 8]);
        std::mem::take(&mut self.0.lock().listed)
    }

    /// Readable once a listing has come or requests have ended, until [`Self::take_listed`].
    pub fn news(&self) -> BorrowedFd<'_> {
        self.0.news.as_fd()
    }

    /// Call it when a purse has been refilled, or requests have been cancelled.
    pub fn reconsider(&self) {
        self.0.wake_readers.notify_one();
        self.0.wake_opener(&mut self.0.lock());
    }

    /// Says that a program is waiting for what is queued, so that the readers do not give way to it.
    pub fn hurry(&self) {
        self.0.signals.is_awaited.store(true, Relaxed);
    }

    pub fn set_walking(&self, is_walking: bool) {
        self.0.signals.is_walking.store(is_walking, Relaxed);
    }

    /// Says whether other programs are reading the same disks, and whether any of those has an arm.
    pub fn describe_disks(&self, are_crowded: bool, have_arm: bool) {
        self.0.signals.is_crowded.store(are_crowded, Relaxed);
        self.0.signals.has_arm.store(have_arm, Relaxed);
    }

    pub fn fetched_bytes(&self) -> u64 {
        self.0.signals.fetched_bytes.load(Relaxed)
    }

    /// How long the disk last took, in nanoseconds, if it has been measured since the last call.
    pub fn take_latency(&self) -> Option<u64> {
        Some(self.0.signals.latency_ns.swap(0, Relaxed)).filter(|&latency| latency > 0)
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        self.0.lock().is_closed = true;
        self.0.wake_openers.notify_all();
        self.0.wake_readers.notify_all();
    }
}

impl Queues {
    fn lane(&mut self, id: DeviceId) -> &mut Lane {
        let index = self.lanes.iter().position(|lane| lane.device.id == id).unwrap_or_else(|| {
            let device = Device::new(id);
            self.lanes.push(Lane { device, pieces: Vec::new(), reader: Some(Reader::new(device)) });
            self.lanes.len() - 1
        });
        &mut self.lanes[index]
    }

    /// The first request that can be paid for. Looking a file up reads the disk too.
    fn next_request(&mut self) -> Option<usize> {
        while self.requests.front().is_some_and(|request| !request.ticket.is_waiting()) {
            self.requests.pop_front();
        }
        let is_due = |request: &Request| request.ticket.can_pay();
        (self.open_files < MAX_OPEN_FILES).then(|| self.requests.iter().position(is_due))?
    }

    fn take_task(&mut self) -> Option<Task> {
        self.errands.pop_front().or_else(|| {
            let index = self.next_request()?;
            self.turns += 1;
            Some(Task::Open(self.requests.remove(index)?, self.turns))
        })
    }
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Queues> {
        self.queues.lock().expect("no holder panics")
    }

    /// Beside other readers of the disk, one look-up at a time is all that the program itself would make.
    fn may_open(&self, queues: &Queues) -> bool {
        queues.opening == 0 || !self.signals.is_crowded.load(Relaxed)
    }

    /// One opener wakes the next, so that no more run than it takes to cover those that wait.
    fn wake_opener(&self, queues: &mut Queues) {
        if !queues.is_waking
            && queues.idle_openers > 0
            && self.may_open(queues)
            && (!queues.errands.is_empty() || queues.next_request().is_some())
        {
            queues.is_waking = true;
            self.wake_openers.notify_one();
        }
    }

    fn tell_news(&self) {
        // It fails only if the count is about to overflow, and then there is news already.
        let _ = rustix::io::write(&self.news, &1u64.to_ne_bytes());
    }

    fn open(&self) {
        let mut queues = self.lock();
        while !queues.is_closed {
            let Some(task) = self.may_open(&queues).then(|| queues.take_task()).flatten() else {
                queues.idle_openers += 1;
                queues = self.wake_openers.wait(queues).expect("no holder panics");
                (queues.idle_openers, queues.is_waking) = (queues.idle_openers - 1, false);
                continue;
            };
            queues.opening += 1;
            self.wake_opener(&mut queues);
            drop(queues);
            self.carry_out(task);
            queues = self.lock();
            queues.opening -= 1;
            if queues.opening == 0 && queues.requests.is_empty() && queues.open_files == 0 {
                self.tell_news();
            }
        }
    }

    fn carry_out(&self, task: Task) {
        match task {
            Task::List(request) => {
                let (listed, stats) = listing::list(&self.gate, &request);
                let mut queues = self.lock();
                queues.listed.push((request.tag, listed));
                queues.errands.extend(stats.into_iter().map(Task::Stat));
                drop(queues);
                self.tell_news();
            }
            Task::Stat(stats) => stats.run(),
            Task::Close(opened) => {
                // A read makes NFS doubt the access time, and the program's next `stat` would wait for the server.
                let _ = opened.file.metadata();
                drop(opened);
                self.lock().open_files -= 1;
            }
            Task::Open(request, turn) => match self.queue_pieces(&request, turn) {
                Some(()) if request.warms_folders => self.folders.warm_around(&self.gate, &request.path),
                Some(()) => {}
                None => request.ticket.end(Progress::Needless),
            },
        }
    }

    fn queue_pieces(&self, request: &Request, turn: u64) -> Option<()> {
        let found = request.ticket.is_waiting().then(|| self.gate.find(&request.path))??;
        let id = DeviceId { major: found.stat.stx_dev_major, minor: found.stat.stx_dev_minor };
        let mut device = self.lock().lane(id).device;
        // overlayfs and Btrfs name no disk, so the one that the reads have gone to stands in.
        device.has_arm |= id.major == 0 && self.signals.has_arm.load(Relaxed);
        let pieces = opener::pieces(&self.gate, request, turn, &found, device);
        if pieces.is_empty() {
            return None;
        }
        let mut queues = self.lock();
        queues.open_files += 1;
        let lane = queues.lane(id);
        lane.pieces.extend(pieces);
        if lane.reader.is_some() {
            self.wake_readers.notify_one();
        }
        Some(())
    }

    fn read(&self) {
        let is_due = |piece: &Piece| !piece.opened.ticket.is_waiting() || piece.opened.ticket.can_pay();
        let mut queues = self.lock();
        while !queues.is_closed {
            let mut due = queues.lanes.iter_mut().filter(|lane| lane.pieces.iter().any(is_due));
            let Some((mut reader, lane)) = due.find_map(|lane| Some((lane.reader.take()?, lane))) else {
                queues = self.wake_readers.wait(queues).expect("no holder panics");
                continue;
            };
            let (id, window) = (lane.device.id, reader.take_window(&mut lane.pieces, &self.signals));
            drop(queues);
            let mut done = reader.read(window, &self.signals);
            let remote = if id.major == 0 { std::mem::take(&mut done) } else { Vec::new() };
            let closed = done.len();
            drop(done);
            self.tell_news();
            reader.give_way();
            queues = self.lock();
            queues.errands.extend(remote.into_iter().map(Task::Close));
            queues.lane(id).reader = Some(reader);
            queues.open_files -= closed;
            self.wake_opener(&mut queues);
        }
    }
}

/// The lowest best-effort priority. Not the idle class: a program that waits for a page that we are reading
/// would be starved along with us.
fn lower_disk_priority() {
    const THIS_THREAD: (libc::c_int, libc::c_int) = (1, 0);
    const BEST_EFFORT_LEVEL_7: libc::c_int = 2 << 13 | 7;
    // SAFETY: The call takes only numbers.
    unsafe { libc::syscall(libc::SYS_ioprio_set, THIS_THREAD.0, THIS_THREAD.1, BEST_EFFORT_LEVEL_7) };
}
