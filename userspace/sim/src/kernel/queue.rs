//! The block layer. A disk gets each request at once while its own queue has room. The rest wait, and are merged
//! and sorted if the disk has a scheduler.

use std::{cmp::Reverse, collections::BinaryHeap};

use forerun_disk_profiles::{Command, Drive, Scheduled};
use forerun_policy::readahead::Completion;
use rustc_hash::FxHashMap;

use super::{elevator::Elevator, ticket::Ticket};
use crate::{
    disk::{Disks, Place, Speed, parameters_of},
    replay::Wait,
    simulator::Machine,
};

#[derive(Clone, Copy)]
struct Request {
    place: Place,
    bytes: u64,
    is_write: bool,
    made: u64,
    /// Known once the disk has started the request.
    end: Option<u64>,
    /// A thread began to wait for the request before the disk started it.
    is_awaited: bool,
}

struct Device {
    drive: Drive,
    elevator: Elevator,
}

pub(super) struct Queue {
    pub disks: Disks,
    pub is_rotational: bool,
    speed: Speed,
    unfinished: FxHashMap<Ticket, Request>,
    ends: BinaryHeap<Reverse<(u64, Ticket)>>,
    devices: FxHashMap<u32, Box<Device>>,
    last_ticket: Ticket,
    /// Awaited requests that the disk has begun, with their ends.
    pub started: Vec<(Ticket, u64)>,
}

impl Queue {
    pub fn new(machine: Machine) -> Self {
        Self {
            disks: Disks::new(machine.speed, machine.block_size),
            is_rotational: matches!(machine.speed, Speed::Model { parameters, .. } if parameters.is_rotational()),
            speed: machine.speed,
            unfinished: FxHashMap::default(),
            ends: BinaryHeap::new(),
            devices: FxHashMap::default(),
            last_ticket: 0,
            started: Vec::new(),
        }
    }

    /// `None` once a read has finished. Until then, the earliest time at which it may have.
    #[inline]
    pub fn wait_for(&self, ticket: Ticket) -> Option<u64> {
        self.unfinished.get(&ticket)?.end.or_else(|| self.next_end())
    }

    /// What a thread that needs a request must wait for.
    #[inline]
    pub fn await_read(&mut self, ticket: Ticket) -> Option<Wait> {
        let request = self.unfinished.get_mut(&ticket)?;
        request.is_awaited = request.end.is_none();
        Some(request.end.map_or(Wait::Queued(ticket), Wait::Until))
    }

    pub fn next_end(&self) -> Option<u64> {
        self.ends.peek().map(|&Reverse((end, _))| end)
    }

    /// A read that is no longer than [`Disks::longest`].
    pub fn submit(&mut self, now: u64, place: Place, bytes: u64) -> Ticket {
        self.add(Request { place, bytes, is_write: false, made: now, end: None, is_awaited: false })
    }

    /// A read or write of any length, which is split at the disk's largest request.
    pub fn submit_split(
        &mut self,
        now: u64,
        place: Place,
        bytes: u64,
        is_write: bool,
        tickets: &mut Vec<Ticket>,
    ) {
        let most =
            if matches!(self.speed, Speed::Model { .. }) { self.disks.longest(1) } else { bytes.max(1) };
        for done in (0..bytes).step_by(most as usize) {
            let place = Place { offset: place.offset.wrapping_add(done), ..place };
            let bytes = most.min(bytes - done);
            tickets.push(self.add(Request {
                place,
                bytes,
                is_write,
                made: now,
                end: None,
                is_awaited: false,
            }));
        }
    }

    fn add(&mut self, request: Request) -> Ticket {
        if let Some(ticket) = self.merge(&request) {
            return ticket;
        }
        self.last_ticket += 1;
        let (ticket, Request { place, bytes, is_write, made, .. }) = (self.last_ticket, request);
        self.unfinished.insert(ticket, request);
        let Speed::Model { parameters, capacity } = self.speed else {
            self.disks.count(bytes, is_write);
            let end = self.disks.occupy(made, place, bytes).time;
            self.schedule(Some(Scheduled { tag: ticket, end }));
            return ticket;
        };
        let device = self.devices.entry(place.device).or_insert_with(|| {
            let drive = Drive::new(parameters_of(parameters, place.device), capacity);
            Box::new(Device { drive, elevator: Elevator::default() })
        });
        if device.drive.has_room() {
            self.dispatch(ticket, made);
        } else {
            device.elevator.add(ticket, place.offset, made, parameters.profile.has_scheduler());
        }
        ticket
    }

    fn merge(&mut self, new: &Request) -> Option<Ticket> {
        let elevator = &mut self.devices.get_mut(&new.place.device)?.elevator;
        let (start, end) = (new.place.offset, new.place.offset.checked_add(new.bytes)?);
        let ticket = elevator.neighbours(start, end).find(|ticket| {
            let Request { place, bytes, is_write, .. } = self.unfinished[ticket];
            (place.offset == end || place.offset.checked_add(bytes) == Some(start))
                && is_write == new.is_write
                && bytes + new.bytes <= self.disks.longest(1)
        })?;
        let request = self.unfinished.get_mut(&ticket)?;
        request.bytes += new.bytes;
        if start < request.place.offset {
            request.place.offset = start;
            elevator.move_to(ticket, start);
        }
        Some(ticket)
    }

    fn dispatch(&mut self, ticket: Ticket, now: u64) {
        let Request { place, bytes, is_write, .. } = self.unfinished[&ticket];
        self.disks.count(bytes, is_write);
        let drive = &mut self.devices.get_mut(&place.device).expect("`add` made the device").drive;
        let command = Command { tag: ticket, offset: place.offset, bytes, is_write };
        let scheduled = drive.submit(now, command).expect("the drive has room");
        self.schedule(scheduled);
    }

    fn schedule(&mut self, scheduled: Option<Scheduled>) {
        if let Some(Scheduled { tag: ticket, end }) = scheduled
            && let Some(request) = self.unfinished.get_mut(&ticket)
        {
            request.end = Some(end);
            self.started.extend(request.is_awaited.then_some((ticket, end)));
            self.ends.push(Reverse((end, ticket)));
        }
    }

    /// The next request to finish by `now`, with its device.
    #[inline]
    pub fn finish_one(&mut self, now: u64) -> Option<(u32, Completion)> {
        self.finish_ticket(now).map(|(_, device, completion)| (device, completion))
    }

    /// The next request to finish by `now`, with its ticket first.
    #[inline]
    pub fn finish_ticket(&mut self, now: u64) -> Option<(Ticket, u32, Completion)> {
        let &Reverse((done, ticket)) = self.ends.peek().filter(|next| next.0.0 <= now)?;
        self.ends.pop();
        let Request { place, bytes, is_write, made, .. } = self.unfinished.remove(&ticket)?;
        if let Some(device) = self.devices.get_mut(&place.device) {
            let (begun, admitted) = (device.drive.finish(), device.elevator.take_next(done));
            self.schedule(begun);
            if let Some(ticket) = admitted {
                self.dispatch(ticket, done);
            }
        }
        let (sector, sectors) = (place.offset / 512, (bytes / 512) as u32);
        Some((ticket, place.device, Completion { made, done, sector, sectors, is_read: !is_write }))
    }
}

#[cfg(test)]
mod tests {
    use forerun_disk_profiles::Profile;

    use super::*;
    use crate::pace::Pace;

    fn queue(profile: Profile) -> Queue {
        let speed = Speed::Model { parameters: profile.parameters(), capacity: 1 << 40 };
        Queue::new(Machine { cache_blocks: 1, block_size: 4096, speed, pace: Pace::Traced })
    }

    /// The length in KiB of each request, in order of completion.
    fn drain(mut queue: Queue) -> Vec<u32> {
        std::iter::from_fn(|| queue.finish_one(u64::MAX)).map(|(_, read)| read.sectors / 2).collect()
    }

    #[test]
    fn only_a_scheduler_merges_and_only_what_waits_beyond_the_queue_depth() {
        for (profile, requests) in [(Profile::Hdd, 32 + 2), (Profile::Ssd, 32 + 2), (Profile::Nvme, 400)] {
            for is_backward in [false, true] {
                let mut queue = queue(profile);
                for page in 0..400 {
                    let offset = 4096 * if is_backward { 400 - page } else { page };
                    queue.submit(0, Place { device: 0, offset }, 4096);
                }
                let lengths = drain(queue);
                assert_eq!((lengths.len(), lengths.iter().sum()), (requests, 1600), "{profile:?}");
            }
        }
    }

    #[test]
    fn a_long_request_is_split() {
        let (mut queue, mut tickets) = (queue(Profile::Cloud), Vec::new());
        queue.submit_split(0, Place::default(), 640 << 10, false, &mut tickets);
        assert_eq!((tickets.len(), drain(queue)), (3, vec![256, 256, 128]));
    }
}
