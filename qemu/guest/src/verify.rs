//! Reads a file with each access pattern and method that readahead distinguishes, and checks every byte.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use rustix::fs::{Advice, fadvise};

use crate::Mapping;

/// The order in which a file's pieces are read. Each order reads every piece.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Order {
    /// From the start to the end.
    Forward,
    /// From the end to the start.
    Backward,
    /// Every seventh piece, in seven passes.
    Strided,
    /// Four streams on one descriptor.
    Interleaved,
    /// Forward, with occasional reads of the last piece.
    Chunked,
    /// Shuffled.
    Random,
}

impl Order {
    /// Every order.
    pub const ALL: [Self; 6] =
        [Self::Forward, Self::Backward, Self::Strided, Self::Interleaved, Self::Chunked, Self::Random];

    /// Cuts `length` bytes into pieces of `piece` bytes.
    pub fn pieces(self, length: usize, piece: usize) -> Vec<Range<usize>> {
        let count = length.div_ceil(piece);
        let mut indexes: Vec<_> = (0..count).collect();
        match self {
            Self::Forward => {}
            Self::Backward => indexes.reverse(),
            Self::Strided => indexes.sort_by_key(|index| index % 7),
            Self::Interleaved => indexes.sort_by_key(|index| index % count.div_ceil(4)),
            Self::Chunked => {
                indexes = indexes.chunks(10).flat_map(|run| [run, &[count - 1]].concat()).collect()
            }
            Self::Random => Rng::with_seed(piece as u64).shuffle(&mut indexes),
        }
        indexes.into_iter().map(|index| index * piece..length.min((index + 1) * piece)).collect()
    }
}

/// How bytes are fetched.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// With `pread`.
    Read,
    /// By faults in user mode. A page that cannot be read ends the process.
    Map,
    /// By faults in kernel mode. A page that cannot be read is an error.
    MapInKernel,
}

impl Way {
    /// Every way.
    pub const ALL: [Self; 3] = [Self::Read, Self::Map, Self::MapInKernel];

    /// Gives `take` each piece with its bytes, or with the error that reading it met.
    pub fn read(
        self,
        file: &File,
        pieces: Vec<Range<usize>>,
        mut take: impl FnMut(Range<usize>, io::Result<&[u8]>) -> Result<()>,
    ) -> Result<()> {
        let mapping = (self != Self::Read).then(|| Mapping::new(file)).transpose()?;
        let mut buffer = vec![0; pieces.iter().map(Range::len).max().unwrap_or(0)];
        for piece in pieces {
            let (buffer, offset) = (&mut buffer[..piece.len()], piece.start as u64);
            let result = match &mapping {
                None => file.read_exact_at(buffer, offset),
                Some(mapping) if self == Self::MapInKernel => mapping.try_read(buffer, offset),
                Some(mapping) => {
                    mapping.read(buffer, offset);
                    Ok(())
                }
            };
            take(piece, result.map(|()| &*buffer))?;
        }
        Ok(())
    }
}

/// Drops those of a file's cached pages that are clean and not mapped.
pub fn evict(file: &File) -> Result<()> {
    Ok(fadvise(file, 0, None, Advice::DontNeed)?)
}

/// Fails unless every read succeeds and the file holds `expected`.
pub fn verify(file: &File, expected: &[u8], order: Order, way: Way, piece: usize) -> Result<()> {
    let checked = way.read(file, order.pieces(expected.len(), piece), |piece, bytes| {
        let bytes = bytes.with_context(|| format!("cannot read bytes {piece:?}"))?;
        ensure!(*bytes == expected[piece.clone()], "wrong bytes within {piece:?}");
        Ok(())
    });
    checked.with_context(|| format!("{order:?} by {way:?} in pieces of {piece}, of {file:?}"))
}

#[cfg(test)]
mod tests {
    use std::io::Write;

    use super::*;
    use crate::random_bytes;

    #[test]
    fn one_wrong_byte_anywhere_is_found_in_every_order() {
        let (mut file, written) = (tempfile::tempfile().unwrap(), random_bytes(101, 1));
        file.write_all(&written).unwrap();
        for (order, way) in Order::ALL.into_iter().flat_map(|order| [(order, Way::Read), (order, Way::Map)]) {
            verify(&file, &written, order, way, 3).unwrap();
            for wrong in 0..written.len() {
                let mut expected = written.clone();
                expected[wrong] ^= 1;
                assert!(verify(&file, &expected, order, way, 3).is_err(), "{order:?} misses {wrong}");
            }
        }
    }
}
