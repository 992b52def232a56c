//! Whether other programs are reading the disks that a worker's own programs read.

use std::time::{Duration, Instant};

use forerun_recording::DeviceId;
use rustc_hash::FxHashMap;

/// A neighbour that has read in two different moments is expected again for this long, and otherwise for less.
const REGULAR: Duration = Duration::from_secs(1);
const ONCE: Duration = Duration::from_millis(50);
/// A process is one of ours for this long after it has opened a file or read one that was fetched for it.
/// Being in the job is not enough: a script may start a backup beside a database.
const OURS: Duration = Duration::from_millis(250);

struct Reader {
    last: Instant,
    is_regular: bool,
}

#[derive(Default)]
pub struct Crowd {
    /// When each process was last one that we work for.
    ours: FxHashMap<u32, Instant>,
    disks: Vec<DeviceId>,
    others: FxHashMap<(u32, DeviceId), Reader>,
}

impl Crowd {
    pub fn serves(&mut self, pid: u32, now: Instant) {
        self.ours.insert(pid, now);
    }

    /// Returns whether the disk has newly proved to be one of ours.
    pub fn disk_read(&mut self, pid: u32, disk: DeviceId, now: Instant) -> bool {
        let is_ours = pid == std::process::id() || self.ours.get(&pid).is_some_and(|&seen| now - seen < OURS);
        if !is_ours {
            let is_regular = self.others.contains_key(&(pid, disk));
            self.others.insert((pid, disk), Reader { last: now, is_regular });
        }
        let is_new = is_ours && !self.disks.contains(&disk);
        self.disks.extend(is_new.then_some(disk));
        is_new
    }

    pub fn exited(&mut self, pid: u32) {
        self.ours.remove(&pid);
        self.others.retain(|&(other, _), _| other != pid);
    }

    pub fn is_crowded(&mut self, now: Instant) -> bool {
        self.ours.retain(|_, seen| now - *seen < OURS);
        // A process reads its program and its first folder before any event shows it to be ours.
        self.others.retain(|(pid, _), reader| now - reader.last < REGULAR && !self.ours.contains_key(pid));
        let mut expected =
            self.others.iter().filter(|(_, reader)| reader.is_regular || now - reader.last < ONCE);
        expected.any(|((_, disk), _)| self.disks.contains(disk))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_stranger_on_our_own_disk_is_a_crowd() {
        let [ours, another] = [0, 16].map(|minor| DeviceId { major: 8, minor });
        let (mut crowd, now) = (Crowd::default(), Instant::now());
        crowd.serves(1, now);
        assert!(crowd.disk_read(1, ours, now));
        crowd.disk_read(2, another, now);
        assert!(!crowd.is_crowded(now));
        crowd.disk_read(2, ours, now);
        assert!(crowd.is_crowded(now) && !crowd.is_crowded(now + ONCE));
        crowd.disk_read(2, ours, now + ONCE);
        assert!(crowd.is_crowded(now + REGULAR) && !crowd.is_crowded(now + 2 * REGULAR));
    }
}
