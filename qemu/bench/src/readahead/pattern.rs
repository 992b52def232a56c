//! Access patterns: which bytes one thread reads, in what order, and how fast.

use std::time::Duration;

use fastrand::Rng;
use forerun_guest::{KIB, MIB};

use super::dataset::Files;

pub const PAGE: u64 = 4 * KIB;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Access {
    /// Which of the reader's files.
    pub file: u64,
    pub offset: u64,
    pub bytes: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Pace {
    Flat,
    /// Bytes a second. A reader that falls behind catches up, as a player refills its buffer.
    Rate(u64),
    /// A sleep after each read, which changes evenly from the first to the second.
    Pauses(Duration, Duration),
}

/// The work of one thread. Threads of one process that name the same file share its descriptor.
#[derive(Clone, Debug)]
pub struct Reader {
    pub files: Files,
    pub accesses: Vec<Access>,
    pub pace: Pace,
    /// Whether it touches pages of a mapping, where others call `pread`.
    pub is_mapped: bool,
}

fn run_of(file: u64, start: u64, length: u64, bytes: u64) -> impl Iterator<Item = Access> + Clone {
    (0..length / bytes).map(move |step| Access { file, offset: start + step * bytes, bytes })
}

impl Reader {
    fn new(files: Files, accesses: impl IntoIterator<Item = Access>) -> Self {
        Self { files, accesses: accesses.into_iter().collect(), pace: Pace::Flat, is_mapped: false }
    }

    pub fn paced(self, pace: Pace) -> Self {
        Self { pace, ..self }
    }

    /// `length` bytes from `start`, `bytes` at a time.
    pub fn range(files: Files, file: u64, start: u64, length: u64, bytes: u64) -> Self {
        Self::new(files, run_of(file, start, length, bytes))
    }

    pub fn forward(files: Files, file: u64, bytes: u64) -> Self {
        Self::range(files, file, 0, files.bytes, bytes)
    }

    pub fn backward(files: Files, bytes: u64) -> Self {
        let mut reader = Self::forward(files, 0, bytes);
        reader.accesses.reverse();
        reader
    }

    pub fn strided(files: Files, file: u64, bytes: u64, stride: u64) -> Self {
        Self::new(files, run_of(file, 0, files.bytes, stride).map(|access| Access { bytes, ..access }))
    }

    /// A page from each of the files in turn, `length` bytes in all.
    pub fn interleaved(files: Files, length: u64) -> Self {
        let access =
            |step| Access { file: step % files.count, offset: step / files.count * PAGE, bytes: PAGE };
        Self::new(files, (0..length / PAGE).map(access))
    }

    pub fn random(files: Files, bytes: u64, count: u64, seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let access = |_| Access { file: 0, offset: random.u64(..files.bytes / bytes) * bytes, bytes };
        Self::new(files, (0..count).map(access))
    }

    pub fn random_touches(files: Files, count: u64) -> Self {
        Self { is_mapped: true, ..Self::random(files, PAGE, count, 1) }
    }

    /// A PDF viewer: the header and the trailer, then chunk after chunk, each twice, with reads of fonts near
    /// the end.
    pub fn document(files: Files) -> Self {
        const TAIL: u64 = 256 * KIB;
        const READ: u64 = 16 * KIB;
        let (mut random, body) = (Rng::with_seed(1), files.bytes - TAIL);
        let mut accesses: Vec<_> = run_of(0, 0, PAGE, PAGE).collect();
        accesses.extend(run_of(0, files.bytes - 64 * KIB, 64 * KIB, READ));
        let mut start = 0;
        while start < body {
            let length = (random.u64(16..=64) * READ).min(body - start);
            let chunk = run_of(0, start, length, READ);
            for access in chunk.clone().chain(chunk) {
                accesses.push(access);
                if random.u8(..8) == 0 {
                    accesses.extend(run_of(0, body + random.u64(..TAIL / PAGE) * PAGE, PAGE, PAGE));
                }
            }
            start += length;
        }
        Self::new(files, accesses)
    }

    /// A query of Parquet files: the footer's length, the footer, then three of the 16 columns of each row
    /// group. It assembles rows, so it advances through the three together.
    pub fn columns(files: Files) -> Self {
        const READ: u64 = 64 * KIB;
        const GROUP: u64 = 16 * MIB;
        /// In reads. They leave room for the footer.
        const WIDTHS: [u64; 16] = [8, 32, 4, 16, 8, 24, 4, 16, 32, 8, 16, 4, 24, 32, 16, 11];
        const WANTED: [usize; 3] = [1, 4, 10];
        const WIDEST: u64 = 32;
        let mut accesses = Vec::new();
        for file in 0..files.count {
            accesses.push(Access { file, offset: files.bytes - 8, bytes: 8 });
            accesses.push(Access { file, offset: files.bytes - READ, bytes: READ - 8 });
            for group in (0..files.bytes).step_by(GROUP as usize) {
                for (step, column) in (0..WIDEST).flat_map(|step| WANTED.map(|column| (step, column))) {
                    let steps_a_read = WIDEST / WIDTHS[column];
                    if step % steps_a_read == 0 {
                        let reads_before = WIDTHS[..column].iter().sum::<u64>() + step / steps_a_read;
                        accesses.push(Access { file, offset: group + reads_before * READ, bytes: READ });
                    }
                }
            }
        }
        Self::new(files, accesses)
    }
}
