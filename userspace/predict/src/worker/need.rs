//! Whether a job is worth a worker, which takes a few milliseconds of CPU to start and to end.

use std::{
    os::unix::ffi::OsStrExt,
    path::Path,
    time::{Duration, Instant},
};

/// This many files or folders in a row must be cold, and each near the one before.
const COLD_RUN: u32 = 3;
/// Near means that at most this many folders lie on the way from one to the other.
const NEAR: usize = 4;
/// Statting this many files of one folder, some of them cold, is as good as such a run.
const COLD_STATS: u32 = 16;
/// The run must have waited for this long.
const WAITED: Duration = Duration::from_millis(2);
/// Waits for names and attributes do not show, so they are taken to be all the time off the CPU. That is measured
/// over at most this much time on it.
const LONGEST_BUSY: Duration = Duration::from_millis(50);

#[derive(Clone, Copy)]
pub enum Sign {
    Waited(Duration),
    LookedUp,
    Stats(u32),
}

#[derive(Default)]
pub struct Need {
    latest: Vec<u8>,
    run: u32,
    waited: Duration,
    /// A process of the run, and a moment with its time on the CPU until then.
    start: Option<(u32, Instant, Duration)>,
}

impl Need {
    pub fn is_growing(&self) -> bool {
        self.run > 0
    }

    /// Returns whether the job now needs a worker.
    pub fn saw(&mut self, pid: u32, path: &Path, sign: Sign) -> bool {
        let path = path.as_os_str().as_bytes();
        if matches!(sign, Sign::Stats(run) if run < COLD_STATS) {
            return false;
        }
        if path != self.latest {
            if distance(&self.latest, path) > NEAR {
                (self.run, self.waited, self.start) = Default::default();
            }
            self.run += 1;
            path.clone_into(&mut self.latest);
        }
        let mut is_stalled = false;
        match sign {
            Sign::Waited(waited) => self.waited += waited,
            Sign::LookedUp => is_stalled = self.is_mostly_off_cpu(pid),
            Sign::Stats(_) => (self.run, is_stalled) = (self.run.max(COLD_RUN), self.is_mostly_off_cpu(pid)),
        }
        let is_needed = self.run >= COLD_RUN && (is_stalled || self.waited >= WAITED);
        if is_needed {
            *self = Self::default();
        }
        is_needed
    }

    /// Fetching names ahead does their work twice, so it pays only if the walker waits for longer than it works.
    fn is_mostly_off_cpu(&mut self, pid: u32) -> bool {
        let Some(cpu) = cpu_time(pid) else { return false };
        let is_recent =
            |&(first, _, then): &(u32, Instant, Duration)| first == pid && cpu < then + LONGEST_BUSY;
        let (_, start, then) =
            *self.start.insert(self.start.filter(is_recent).unwrap_or((pid, Instant::now(), cpu)));
        let busy = cpu.saturating_sub(then);
        start.elapsed().saturating_sub(busy) >= WAITED.max(busy)
    }
}

/// How many folders lie on the way from one path to the other.
fn distance(a: &[u8], b: &[u8]) -> usize {
    let shared = a.iter().zip(b).take_while(|(a, b)| a == b).count();
    a[shared..].iter().chain(&b[shared..]).filter(|&&byte| byte == b'/').count()
}

fn cpu_time(pid: u32) -> Option<Duration> {
    let (mut clock, mut time) = (0, libc::timespec { tv_sec: 0, tv_nsec: 0 });
    // SAFETY: Each call writes only through its last argument, which points to a value of the right type.
    let is_known = unsafe {
        libc::clock_getcpuclockid(pid as libc::pid_t, &raw mut clock) == 0
            && libc::clock_gettime(clock, &raw mut time) == 0
    };
    is_known.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_takes_cold_files_that_are_near_each_other_and_slow_enough() {
        let files_until_needed = |folders: &[&str], waited_us| {
            let (mut need, sign) = (Need::default(), Sign::Waited(Duration::from_micros(waited_us)));
            (1..100).find(|index| {
                need.saw(1, format!("{}/{index}", folders[index % folders.len()]).as_ref(), sign)
            })
        };
        assert_eq!(files_until_needed(&["/a/b", "/a/c"], 10_000), Some(3));
        assert_eq!(files_until_needed(&["/a/b"], 100), Some(20));
        assert_eq!(files_until_needed(&["/usr/lib/x", "/home/ann/y"], 10_000), None);
    }
}
