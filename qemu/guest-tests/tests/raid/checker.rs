//! Readers and writers on the same sectors, where each read is checked against the writes that had finished.
//!
//! fio cannot detect a stale block unless the reading job wrote it, and stale reads are the bug to look for.

use std::{
    io::IoSliceMut,
    os::unix::fs::FileExt,
    sync::{
        Mutex,
        atomic::{AtomicBool, AtomicU64, Ordering::SeqCst},
    },
    thread,
};

use anyhow::{Result, ensure};
use forerun_guest::wait_until;
use rustix::io::{Errno, ReadWriteFlags, preadv2};

use crate::direct::{Buffer, Direct};

const SECTOR: usize = 512;
/// 3 MiB, of which each of two writers takes one zone at a time.
const SECTORS: usize = 6144;
const ZONE: usize = 1024;
const LONGEST: usize = 384;

/// Versions only grow. Version 0, which the device starts with, is zeroes.
#[derive(Default)]
struct History {
    begun: AtomicU64,
    finished: AtomicU64,
    zeroed: AtomicU64,
}

pub struct Checker {
    device: Direct,
    /// Whether a discarded sector reads as zeroes.
    discards: bool,
    sectors: Vec<History>,
    zones: Vec<Mutex<()>>,
    version: AtomicU64,
    reads: AtomicU64,
    is_over: AtomicBool,
}

fn stamp(sector: usize, version: u64) -> [u8; 8] {
    ((version << 32) | sector as u64).to_le_bytes()
}

impl Checker {
    /// `device` must start with 3 MiB of zeroes.
    pub fn new(device: &str, discards: bool) -> Result<Self> {
        Ok(Self {
            device: Direct::open(device)?,
            discards,
            sectors: (0..SECTORS).map(|_| History::default()).collect(),
            zones: (0..SECTORS / ZONE).map(|_| Mutex::new(())).collect(),
            version: AtomicU64::new(1),
            reads: AtomicU64::new(0),
            is_over: AtomicBool::new(false),
        })
    }

    /// Runs two writers and four readers for as long as `meanwhile` takes.
    pub fn run(&self, meanwhile: impl FnOnce() -> Result<()>) -> Result<()> {
        self.is_over.store(false, SeqCst);
        thread::scope(|scope| {
            let threads: Vec<_> = (0..6).map(|role| scope.spawn(move || self.work(role))).collect();
            let outcome = meanwhile();
            self.is_over.store(true, SeqCst);
            threads
                .into_iter()
                .try_for_each(|thread| thread.join().expect("a checker thread panicked"))
                .and(outcome)
        })
    }

    /// Waits until `count` more reads have been checked.
    pub fn await_reads(&self, count: u64) -> Result<()> {
        let goal = self.reads.load(SeqCst) + count;
        wait_until("enough was read", || Ok(self.reads.load(SeqCst) >= goal || self.is_over.load(SeqCst)))
    }

    fn work(&self, role: u64) -> Result<()> {
        let mut random = fastrand::Rng::with_seed(role + self.version.load(SeqCst));
        let (mut buffer, mut next) = (Buffer::new(LONGEST * SECTOR), 0);
        while !self.is_over.load(SeqCst) {
            let count = if random.u8(..8) == 0 { random.usize(1..LONGEST) } else { random.usize(1..32) };
            let anywhere = random.usize(..SECTORS - count);
            let outcome = match role {
                0 | 1 => self.write(anywhere, count, random.u8(..8), &mut buffer),
                2 => {
                    let first = if next + count > SECTORS { 0 } else { next };
                    next = first + count;
                    self.read(first, count, ReadWriteFlags::empty(), &mut buffer)
                }
                3 => self.read(anywhere, count, ReadWriteFlags::NOWAIT, &mut buffer),
                _ => self.read(anywhere, count, ReadWriteFlags::empty(), &mut buffer),
            };
            outcome.inspect_err(|_| self.is_over.store(true, SeqCst))?;
        }
        Ok(())
    }

    fn write(&self, first: usize, count: usize, kind: u8, buffer: &mut Buffer) -> Result<()> {
        let (is_discard, is_zeroing) = (kind == 0 && self.discards, kind <= 1);
        let (first, count) =
            if is_discard { (first / 8 * 8, count.next_multiple_of(8)) } else { (first, count) };
        let count = count.min(ZONE - first % ZONE);
        let _zone = self.zones[first / ZONE].lock();
        let (version, sectors) = (self.version.fetch_add(1, SeqCst), &self.sectors[first..][..count]);
        for history in sectors {
            history.begun.store(version, SeqCst);
            if is_zeroing {
                history.zeroed.store(version, SeqCst);
            }
        }
        let (offset, bytes) = ((first * SECTOR) as u64, buffer.first(count * SECTOR));
        if is_discard {
            self.device.discard(offset, bytes.len() as u64)?;
        } else if is_zeroing {
            self.device.write_zeroes(offset, bytes.len() as u64)?;
        } else {
            for (sector, data) in (first..).zip(bytes.chunks_mut(SECTOR)) {
                data[..8].copy_from_slice(&stamp(sector, version));
                data[SECTOR - 8..].copy_from_slice(&stamp(sector, version));
            }
            self.device.0.write_all_at(bytes, offset)?;
        }
        sectors.iter().for_each(|history| history.finished.store(version, SeqCst));
        Ok(())
    }

    fn read(&self, first: usize, count: usize, flags: ReadWriteFlags, buffer: &mut Buffer) -> Result<()> {
        let sectors = &self.sectors[first..][..count];
        let oldest: Vec<_> = sectors.iter().map(|history| history.finished.load(SeqCst)).collect();
        let bytes = buffer.first(count * SECTOR);
        bytes.fill(0xee);
        match preadv2(&self.device.0, &mut [IoSliceMut::new(bytes)], (first * SECTOR) as u64, flags) {
            // Later kernels refuse the flag on RAID 5, 6 and 10.
            Err(Errno::AGAIN | Errno::OPNOTSUPP) if !flags.is_empty() => return Ok(()),
            length => ensure!(length? == count * SECTOR, "a short read"),
        }
        for (((sector, data), history), oldest) in
            (first..).zip(bytes.chunks(SECTOR)).zip(sectors).zip(oldest)
        {
            let (zeroed, newest) = (history.zeroed.load(SeqCst), history.begun.load(SeqCst));
            for word in [&data[..8], &data[SECTOR - 8..]] {
                let found = u64::from_le_bytes(word.try_into()?);
                let version = if found == 0 { zeroed } else { found >> 32 };
                ensure!(
                    (found == 0 || word == stamp(sector, version)) && (oldest..=newest).contains(&version),
                    "stale or wrong data: sector {sector} holds {found:#x}, and not version {oldest} to {newest}"
                );
            }
        }
        self.reads.fetch_add(1, SeqCst);
        Ok(())
    }
}
