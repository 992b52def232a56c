//! Makes a load's requests with direct, asynchronous I/O from one thread, and times each.

use std::fs::File;
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::time::Instant;

use anyhow::{Result, ensure};

use super::load::{Load, Request};

/// Beyond this, requests wait their turn here. That wait counts towards their response time.
const DEPTH: usize = 1024;

/// Nanoseconds.
pub struct Times {
    pub reads: Vec<u64>,
    pub writes: Vec<u64>,
    pub elapsed: u64,
}

/// The kernel's `struct io_event`.
#[repr(C)]
#[derive(Clone, Copy, Default)]
struct Event {
    data: u64,
    object: u64,
    result: i64,
    second_result: i64,
}

struct Player {
    device: File,
    context: libc::c_ulong,
    /// The data is unused, so all reads share one half and all writes the other. It is never freed, as
    /// requests may still be in flight after an error.
    buffer: &'static mut [u8],
    longest: usize,
    start: Instant,
    /// Each request so far, with the time when it was due, and its client.
    made: Vec<(Request, u64, usize)>,
    in_flight: usize,
    times: Times,
}

fn checked(result: libc::c_long) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

impl Player {
    fn now(&self) -> u64 {
        self.start.elapsed().as_nanos() as u64
    }

    fn submit(&mut self, request: Request, due: u64, client: usize) -> Result<()> {
        let Request(_, offset, length, is_write) = request;
        let part = self.buffer.as_ptr().align_offset(4096) + usize::from(is_write) * self.longest;
        // SAFETY: All zeroes is a valid control block.
        let mut block: libc::iocb = unsafe { std::mem::zeroed() };
        block.aio_data = self.made.len() as u64;
        block.aio_lio_opcode = is_write.into();
        block.aio_fildes = self.device.as_raw_fd() as u32;
        block.aio_buf = self.buffer[part..].as_mut_ptr() as u64;
        (block.aio_nbytes, block.aio_offset) = (length.into(), offset as i64);
        // SAFETY: The kernel copies the block at once, and the buffer is long enough and lives forever.
        checked(unsafe { libc::syscall(libc::SYS_io_submit, self.context, 1, &mut &mut block) })?;
        self.made.push((request, due, client));
        self.in_flight += 1;
        Ok(())
    }

    /// Waits up to `nanos` for a request to end, and gives its client.
    fn reap(&mut self, nanos: u64) -> Result<Option<usize>> {
        let limit =
            libc::timespec { tv_sec: (nanos / 1_000_000_000) as _, tv_nsec: (nanos % 1_000_000_000) as _ };
        let mut event = Event::default();
        // SAFETY: There is room for the one event that is asked for.
        if checked(unsafe { libc::syscall(libc::SYS_io_getevents, self.context, 1, 1, &mut event, &limit) })?
            == 0
        {
            return Ok(None);
        }
        let (Request(_, offset, length, is_write), due, client) = self.made[event.data as usize];
        ensure!(event.result == i64::from(length), "the request at {offset} ended with {}", event.result);
        self.times.elapsed = self.now();
        let times = if is_write { &mut self.times.writes } else { &mut self.times.reads };
        times.push(self.times.elapsed - due);
        self.in_flight -= 1;
        Ok(Some(client))
    }
}

impl Drop for Player {
    fn drop(&mut self) {
        // SAFETY: The context is ours.
        unsafe { libc::syscall(libc::SYS_io_destroy, self.context) };
    }
}

pub fn replay(device: &str, load: &Load) -> Result<Times> {
    const A_WHILE: u64 = 1_000_000_000;
    let device = File::options().read(true).write(true).custom_flags(libc::O_DIRECT).open(device)?;
    let longest = load.requests().map(|request| request.2 as usize).max().unwrap_or(0).next_multiple_of(4096);
    let mut context: libc::c_ulong = 0;
    // SAFETY: The kernel writes one word to `context`. Timer slack would be counted as response time.
    unsafe {
        checked(libc::syscall(libc::SYS_io_setup, DEPTH, &mut context))?;
        libc::prctl(libc::PR_SET_TIMERSLACK, 1);
    }
    let mut player = Player {
        device,
        context,
        buffer: vec![1; 2 * longest + 4096].leak(),
        longest,
        made: Vec::with_capacity(load.requests().count()),
        in_flight: 0,
        times: Times { reads: Vec::new(), writes: Vec::new(), elapsed: 0 },
        start: Instant::now(),
    };

    let mut clients = Vec::new();
    match load {
        Load::Paced(requests) => {
            for &request in requests {
                // Reap completions first, so that a backlog of submissions does not add to their response
                // times.
                loop {
                    let (wait, is_full) = (request.0.saturating_sub(player.now()), player.in_flight >= DEPTH);
                    if player.reap(if is_full { A_WHILE } else { wait })?.is_none() && !is_full {
                        break;
                    }
                }
                player.submit(request, request.0.min(player.now()), 0)?;
            }
        }
        Load::Clients(lists) => {
            clients.extend(lists.iter().map(|list| list.iter()));
            for (client, list) in clients.iter_mut().enumerate() {
                list.next().map_or(Ok(()), |&request| player.submit(request, player.now(), client))?;
            }
        }
    }
    while player.in_flight > 0 {
        let Some(client) = player.reap(A_WHILE)? else { continue };
        if let Some(&request) = clients.get_mut(client).and_then(Iterator::next) {
            player.submit(request, player.now(), client)?;
        }
    }
    let Times { reads, writes, elapsed } = &mut player.times;
    Ok(Times { reads: std::mem::take(reads), writes: std::mem::take(writes), elapsed: *elapsed })
}
