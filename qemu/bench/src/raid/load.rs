//! The requests that are replayed: public traces, and loads that need no file.

use std::fs::File;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use forerun_guest::{GIB, KIB, MIB};
use forerun_traces::{Kind, Options, Trace};
use serde::{Deserialize, Serialize};

/// The paper's disks hold 250 GB.
pub const DISK_BYTES: u64 = 232 * GIB;

/// The part of the array that loads may use.
pub const ARRAY_BYTES: u64 = 4 * (DISK_BYTES - GIB);

const SECOND: u64 = 1_000_000_000;
/// The generated loads have this many clients, each of which waits for one request before it makes the next.
const CLIENTS: usize = 8;

/// Nanoseconds from the start, offset, length, and whether it writes.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Request(pub u64, pub u64, pub u32, pub bool);

#[derive(Clone, Serialize, Deserialize)]
pub enum Load {
    /// Each is made at its time, however many are in flight.
    Paced(Vec<Request>),
    /// A list for each client.
    Clients(Vec<Vec<Request>>),
}

impl Load {
    /// The first `limit` requests of a trace. Its devices are laid end to end.
    pub fn from_trace(path: &Path, limit: usize) -> Result<Self> {
        let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
        let options = Options { block_size: Some(512), ..Options::default() };
        let mut trace = Trace::new(&path.to_string_lossy(), file, &options)?;
        let mut found = Vec::new();
        while found.len() < limit && trace.advance(1)? {
            found.extend(trace.batch().iter().filter(|request| request.is_reference()));
        }
        found.truncate(limit);

        let mut sizes = vec![0; trace.files().len().max(1)];
        for request in &found {
            let &forerun_traces::Request { file, block, blocks, .. } = request;
            let end = block.saturating_add(blocks.into()).saturating_mul(512).min(2 * ARRAY_BYTES);
            sizes[file as usize] = sizes[file as usize].max(end.next_multiple_of(GIB));
        }
        ensure!(sizes.iter().sum::<u64>() <= ARRAY_BYTES, "{} does not fit the array", path.display());
        let mut requests: Vec<_> = found
            .iter()
            .map(|request| {
                let start: u64 = sizes[..request.file as usize].iter().sum();
                Request(
                    request.time,
                    start + request.block * 512,
                    request.blocks * 512,
                    request.kind == Kind::Write,
                )
            })
            .collect();
        if !trace.has_clock() {
            return Ok(Self::Clients(vec![requests]));
        }
        // A clock of whole seconds would make each second one burst.
        if requests.iter().all(|request| request.0 % SECOND == 0) {
            for second in requests.chunk_by_mut(|a, b| a.0 == b.0) {
                let step = SECOND / second.len() as u64;
                second.iter_mut().zip(0..).for_each(|(request, index)| request.0 += index * step);
            }
        }
        Ok(Self::Paced(requests))
    }

    /// The paper's way to raise the rate: cut into equal fragments, which all start at once.
    pub fn scaled(&self, fragments: usize) -> Self {
        match self {
            Self::Paced(requests) => {
                let span = requests.last().map_or(0, |last| last.0) / fragments as u64 + 1;
                let mut requests = requests.clone();
                requests.iter_mut().for_each(|request| request.0 %= span);
                requests.sort_by_key(|request| request.0);
                Self::Paced(requests)
            }
            Self::Clients(clients) => {
                let parts = clients.iter().flat_map(|list| list.chunks(list.len().div_ceil(fragments)));
                Self::Clients(parts.map(<[_]>::to_vec).collect())
            }
        }
    }

    /// Nine reads in ten fall anywhere in one of 8 zones of 2 MiB, and the rest anywhere at all. A zone moves
    /// after as many reads as it has 8 KiB blocks, so a cache that does not prefetch gains little.
    pub fn hot_zones(count: usize) -> Self {
        const ZONE: u64 = 2 * MIB;
        const READ: u64 = 8 * KIB;
        let mut random = Rng::with_seed(1);
        let mut zones = [(0, 0); 8];
        Self::dealt(count, || {
            if random.u8(..10) == 0 {
                return Request(0, anywhere(&mut random, READ), READ as u32, false);
            }
            let (start, reads_left) = &mut zones[random.usize(..8)];
            if *reads_left == 0 {
                (*start, *reads_left) = (anywhere(&mut random, ZONE), ZONE / READ);
            }
            *reads_left -= 1;
            Request(0, *start + random.u64(..ZONE / READ) * READ, READ as u32, false)
        })
    }

    /// Each client reads its own part of the array in steps of 32 KiB.
    pub fn streams(count: usize, backward: bool) -> Self {
        const READ: u64 = 32 * KIB;
        let mut random = Rng::with_seed(2);
        let stream = |_| {
            let start = anywhere(&mut random, GIB) + random.u64(..1024) * READ;
            let mut list: Vec<_> = (0..(count / CLIENTS) as u64)
                .map(|step| Request(0, start + step * READ, READ as u32, false))
                .collect();
            if backward {
                list.reverse();
            }
            list
        };
        Self::Clients((0..CLIENTS).map(stream).collect())
    }

    /// Requests of 8 KiB, anywhere.
    pub fn uniform(count: usize, is_write: bool) -> Self {
        let mut random = Rng::with_seed(3);
        Self::dealt(count, || Request(0, anywhere(&mut random, 8 * KIB), 8 * KIB as u32, is_write))
    }

    fn dealt(count: usize, mut next: impl FnMut() -> Request) -> Self {
        let mut clients = vec![Vec::new(); CLIENTS];
        (0..count).for_each(|index| clients[index % CLIENTS].push(next()));
        Self::Clients(clients)
    }

    pub fn requests(&self) -> impl Iterator<Item = &Request> {
        match self {
            Self::Paced(requests) => std::slice::from_ref(requests),
            Self::Clients(clients) => clients,
        }
        .iter()
        .flatten()
    }
}

fn anywhere(random: &mut Rng, size: u64) -> u64 {
    random.u64(..ARRAY_BYTES / size) * size
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn fragments_start_together() {
        let load = Load::Paced([0, 10, 50, 60, 99].map(|time| Request(time, time, 512, false)).into());
        let scaled: Vec<_> = load.scaled(2).requests().map(|request| (request.0, request.1)).collect();
        assert_eq!(scaled, [(0, 0), (0, 50), (10, 10), (10, 60), (49, 99)]);
    }
}
