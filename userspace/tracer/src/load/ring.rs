//! Reads the probes' records.

use std::{os::fd::OwnedFd, time::Duration};

use anyhow::Result;
use aya::maps::{MapData, RingBuf};
use bytemuck::Pod;
use forerun_events::{Event, Name, Process, kind};
use rustix::{
    event::{Timespec, epoll},
    io::Errno,
};

pub enum Record<'a> {
    Name(Name, &'a [u8]),
    Process(Process),
    Event(Event),
}

impl<'a> Record<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        fn split<T: Pod>(bytes: &[u8]) -> Option<(T, &[u8])> {
            let (head, rest) = bytes.split_at_checked(size_of::<T>())?;
            Some((bytemuck::pod_read_unaligned(head), rest))
        }
        match u16::from_ne_bytes(*bytes.first_chunk()?) {
            kind::NAME => split(bytes).map(|(name, path)| Self::Name(name, path)),
            kind::PROCESS => split(bytes).map(|(process, _)| Self::Process(process)),
            _ => split(bytes).map(|(event, _)| Self::Event(event)),
        }
    }
}

pub struct Ring {
    buffer: RingBuf<MapData>,
    bytes: usize,
    wakeups: OwnedFd,
    /// The last drain stopped before the ring was empty.
    behind: bool,
}

impl Ring {
    pub fn new(buffer: RingBuf<MapData>, bytes: u32) -> Result<Self> {
        let wakeups = epoll::create(epoll::CreateFlags::CLOEXEC)?;
        // By level, a ring is ready as soon as it holds one record, and nothing would be batched.
        epoll::add(
            &wakeups,
            &buffer,
            epoll::EventData::new_u64(0),
            epoll::EventFlags::IN | epoll::EventFlags::ET,
        )?;
        Ok(Self { buffer, bytes: bytes as usize, wakeups, behind: false })
    }

    /// Sleeps until the probes send a wake-up, a signal arrives or the time is up.
    pub fn wait(&self, timeout: Duration) -> Result<()> {
        if self.behind {
            return Ok(());
        }
        let timeout = Timespec::try_from(timeout.min(Duration::from_secs(3600)))?;
        let mut ready = [std::mem::MaybeUninit::uninit()];
        match epoll::wait(&self.wakeups, &mut ready, Some(&timeout)) {
            Ok(_) | Err(Errno::INTR) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }

    /// Visits all that was queued when it was called, and returns however fast more arrives.
    pub fn drain(&mut self, mut visit: impl FnMut(Record<'_>) -> Result<()>) -> Result<()> {
        let mut taken = 0;
        while taken < self.bytes
            && let Some(item) = self.buffer.next()
        {
            taken += item.len();
            Record::parse(&item).map_or(Ok(()), &mut visit)?;
        }
        self.behind = taken >= self.bytes;
        Ok(())
    }
}
