//! What the daemon and a worker tell each other. Both are one program, so none of this is stable.
//!
//! A message is its length, then numbers of 64 bits, then perhaps a path.

use std::{
    ffi::OsStr,
    io::{self, Read},
    ops::{AddAssign, Range},
    os::unix::ffi::OsStrExt,
    path::Path,
};

use forerun_recording::DeviceId;

use super::walkers::Thread;
use crate::disk::{Progress, Request};

/// From the daemon. A job is a process tree.
#[derive(Debug)]
pub enum Note<'a> {
    /// The first: any of these threads shows whom to serve.
    Serve {
        user: u32,
        tids: Vec<u32>,
    },
    Job(u64, Act<'a>),
    Cancel {
        guess: u64,
    },
    Exit {
        pid: u32,
    },
    DiskRead {
        pid: u32,
        disk: DeviceId,
    },
}

#[derive(Debug)]
pub enum Act<'a> {
    LookedUp,
    Open { thread: Thread, size: u64, path: &'a Path },
    Stats { thread: Thread, run: u32, path: &'a Path },
    Read { pid: u32, pages: Range<u32>, waited_ns: u64, path: &'a Path },
    Guess { guess: u64, request: Request },
    End,
}

/// From a worker.
#[derive(Debug, PartialEq, Eq)]
pub enum Report {
    Ended {
        guess: u64,
        progress: Progress,
    },
    /// It needs to hear no more of this job.
    Warm {
        job: u64,
    },
    Latency {
        ns: u64,
    },
    /// Since the last one.
    Tally(Tally),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub made: u64,
    pub used: u64,
    pub late: u64,
    pub wasted: u64,
    pub walks: u64,
    pub fetched_bytes: u64,
    pub wasted_bytes: u64,
    pub held_back: u64,
}

impl Tally {
    fn figures(&mut self) -> [&mut u64; 8] {
        let Self { made, used, late, wasted, walks, fetched_bytes, wasted_bytes, held_back } = self;
        [made, used, late, wasted, walks, fetched_bytes, wasted_bytes, held_back]
    }
}

impl AddAssign for Tally {
    fn add_assign(&mut self, mut more: Self) {
        self.figures().into_iter().zip(more.figures()).for_each(|(total, more)| *total += *more);
    }
}

fn put(output: &mut Vec<u8>, numbers: &[u64], path: &Path) {
    let path = path.as_os_str().as_bytes();
    output.extend_from_slice(&((size_of_val(numbers) + path.len()) as u32).to_ne_bytes());
    numbers.iter().for_each(|number| output.extend_from_slice(&number.to_ne_bytes()));
    output.extend_from_slice(path);
}

struct Fields<'a>(&'a [u8]);

impl<'a> Fields<'a> {
    fn number<T: TryFrom<u64>>(&mut self) -> Option<T> {
        let (number, rest) = self.0.split_first_chunk()?;
        self.0 = rest;
        u64::from_ne_bytes(*number).try_into().ok()
    }

    fn thread(&mut self) -> Option<Thread> {
        Some(Thread { pid: self.number()?, tid: self.number()? })
    }

    fn path(&self) -> &'a Path {
        Path::new(OsStr::from_bytes(self.0))
    }
}

impl<'a> Note<'a> {
    pub fn write(&self, output: &mut Vec<u8>) {
        let none = Path::new("");
        match *self {
            Self::Serve { user, ref tids } => {
                put(output, &Vec::from_iter([0, user].iter().chain(tids).map(|&id| id.into())), none);
            }
            Self::Cancel { guess } => put(output, &[1, guess], none),
            Self::Exit { pid } => put(output, &[2, pid.into()], none),
            Self::DiskRead { pid, disk } => {
                put(output, &[3, pid.into(), disk.major.into(), disk.minor.into()], none)
            }
            Self::Job(job, Act::LookedUp) => put(output, &[4, job], none),
            Self::Job(job, Act::End) => put(output, &[5, job], none),
            Self::Job(job, Act::Open { thread, size, path }) => {
                put(output, &[6, job, thread.pid.into(), thread.tid.into(), size], path);
            }
            Self::Job(job, Act::Stats { thread, run, path }) => {
                put(output, &[7, job, thread.pid.into(), thread.tid.into(), run.into()], path);
            }
            Self::Job(job, Act::Read { pid, ref pages, waited_ns, path }) => {
                put(output, &[8, job, pid.into(), pages.start.into(), pages.end.into(), waited_ns], path);
            }
            Self::Job(job, Act::Guess { guess, ref request }) => {
                let ranges = request.ranges.as_slice();
                let mut numbers = vec![
                    9,
                    job,
                    guess,
                    request.follows_end.into(),
                    request.is_mapped.into(),
                    ranges.len() as u64,
                ];
                numbers.extend(ranges.iter().flat_map(|range| [range.start, range.end]).map(u64::from));
                put(output, &numbers, &request.path);
            }
        }
    }

    pub fn parse(message: &'a [u8]) -> Option<Self> {
        let fields = &mut Fields(message);
        Some(match fields.number::<u8>()? {
            0 => {
                Self::Serve { user: fields.number()?, tids: std::iter::from_fn(|| fields.number()).collect() }
            }
            1 => Self::Cancel { guess: fields.number()? },
            2 => Self::Exit { pid: fields.number()? },
            3 => Self::DiskRead {
                pid: fields.number()?,
                disk: DeviceId { major: fields.number()?, minor: fields.number()? },
            },
            kind => Self::Job(fields.number()?, Act::parse(kind, fields)?),
        })
    }
}

impl<'a> Act<'a> {
    fn parse(kind: u8, fields: &mut Fields<'a>) -> Option<Self> {
        Some(match kind {
            4 => Self::LookedUp,
            5 => Self::End,
            6 => Self::Open { thread: fields.thread()?, size: fields.number()?, path: fields.path() },
            7 => Self::Stats { thread: fields.thread()?, run: fields.number()?, path: fields.path() },
            8 => Self::Read {
                pid: fields.number()?,
                pages: fields.number()?..fields.number()?,
                waited_ns: fields.number()?,
                path: fields.path(),
            },
            9 => {
                let guess = fields.number()?;
                let (follows_end, is_mapped) = (fields.number::<u8>()? != 0, fields.number::<u8>()? != 0);
                let ranges = (0..fields.number::<u16>()?)
                    .map(|_| Some(fields.number()?..fields.number()?))
                    .collect::<Option<_>>()?;
                let request =
                    Request { follows_end, is_mapped, ..Request::new(fields.path().into(), ranges) };
                Self::Guess { guess, request }
            }
            _ => return None,
        })
    }
}

impl Report {
    pub fn write(&self, output: &mut Vec<u8>) {
        let numbers: &[u64] = match *self {
            Self::Ended { guess, progress } => &[0, guess, progress as u64],
            Self::Warm { job } => &[1, job],
            Self::Latency { ns } => &[2, ns],
            Self::Tally(mut tally) => &[&[3], &tally.figures().map(|figure| *figure)[..]].concat(),
        };
        put(output, numbers, Path::new(""));
    }

    pub fn parse(message: &[u8]) -> Option<Self> {
        let mut fields = Fields(message);
        Some(match fields.number::<u8>()? {
            0 => Self::Ended {
                guess: fields.number()?,
                progress: *Progress::ALL.get(fields.number::<usize>()?)?,
            },
            1 => Self::Warm { job: fields.number()? },
            2 => Self::Latency { ns: fields.number()? },
            3 => {
                let mut tally = Tally::default();
                tally
                    .figures()
                    .into_iter()
                    .try_for_each(|figure| fields.number().map(|number| *figure = number))?;
                Self::Tally(tally)
            }
            _ => return None,
        })
    }
}

/// Cuts a stream into messages.
pub struct Inbox {
    bytes: Vec<u8>,
    unread: Range<usize>,
}

impl Default for Inbox {
    /// A pipe's worth, which is far more than the longest message.
    fn default() -> Self {
        Self { bytes: vec![0; 64 << 10], unread: 0..0 }
    }
}

impl Inbox {
    /// Reads once, and returns how many bytes came: none at the stream's end.
    pub fn fill(&mut self, mut input: impl Read) -> io::Result<usize> {
        self.bytes.copy_within(self.unread.clone(), 0);
        self.unread = 0..self.unread.len();
        let read = input.read(&mut self.bytes[self.unread.end..])?;
        self.unread.end += read;
        Ok(read)
    }

    pub fn take(&mut self) -> Option<&[u8]> {
        let (length, rest) = self.bytes[self.unread.clone()].split_first_chunk()?;
        let message = rest.get(..u32::from_ne_bytes(*length) as usize)?;
        self.unread.start += length.len() + message.len();
        Some(message)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn notes_survive_a_stream_that_is_cut_anywhere() {
        let (thread, path) = (Thread { pid: 1, tid: 2 }, Path::new("/a/b"));
        let request =
            Request { is_mapped: true, ..Request::new(path.into(), [1..2, 7..9].into_iter().collect()) };
        let notes = [
            Note::Serve { user: 3, tids: vec![4, 5] },
            Note::Job(6, Act::Open { thread, size: 7, path }),
            Note::Job(6, Act::Stats { thread, run: 4, path }),
            Note::Job(6, Act::Read { pid: 1, pages: 2..3, waited_ns: 8, path }),
            Note::Job(6, Act::Guess { guess: 9, request }),
            Note::DiskRead { pid: 1, disk: DeviceId { major: 8, minor: 16 } },
        ];
        let (mut stream, mut inbox, mut arrived) = (Vec::new(), Inbox::default(), Vec::new());
        notes.iter().for_each(|note| note.write(&mut stream));
        for piece in stream.chunks(5) {
            inbox.fill(piece).unwrap();
            arrived.extend(inbox.take().map(|message| format!("{:?}", Note::parse(message).unwrap())));
        }
        assert_eq!(arrived, notes.map(|note| format!("{note:?}")));
    }
}
