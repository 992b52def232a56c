//! The container: a magic number, a version, then frames that are each compressed and checksummed.

use std::io::{self, Read, Write};

use anyhow::{Context, Result, bail};

/// The first bytes of every recording.
pub const MAGIC: [u8; 8] = *b"\x89FORERUN";
/// Version 1 lacks advice, direct reads and the costs of devices.
const VERSION: u32 = 2;
/// Of a frame, packed or unpacked. It bounds what a damaged length can make a reader allocate.
const LARGEST_FRAME: usize = 4 << 20;
/// The recorder shares the CPU with what it measures.
const ZSTD_LEVEL: i32 = 1;

pub struct FrameWriter<W> {
    output: W,
    compressor: zstd::bulk::Compressor<'static>,
    /// A frame after a torn one could never be read, so the first failure is final.
    failed: Option<io::ErrorKind>,
}

impl<W: Write> FrameWriter<W> {
    pub fn new(mut output: W) -> io::Result<Self> {
        output.write_all(&[&MAGIC[..], &VERSION.to_le_bytes()].concat())?;
        Ok(Self { output, compressor: zstd::bulk::Compressor::new(ZSTD_LEVEL)?, failed: None })
    }

    pub fn write(&mut self, content: &[u8]) -> io::Result<()> {
        if let Some(kind) = self.failed {
            return Err(kind.into());
        }
        self.pack(content).inspect_err(|error| self.failed = Some(error.kind()))
    }

    fn pack(&mut self, content: &[u8]) -> io::Result<()> {
        let packed = self.compressor.compress(content)?;
        if content.len().max(packed.len()) > LARGEST_FRAME {
            return Err(io::Error::other("a frame is larger than 4 MiB"));
        }
        let lengths = [packed.len(), content.len()].map(|length| (length as u32).to_le_bytes()).concat();
        let checksum = checksum(&lengths, &packed).to_le_bytes();
        self.output.write_all(&[&lengths[..], &checksum, &packed].concat())?;
        self.output.flush()
    }

    pub fn into_inner(self) -> W {
        self.output
    }
}

#[derive(PartialEq, Eq)]
pub enum Frame {
    Whole,
    /// The input ends before the frame does.
    Torn,
    Damaged,
}

pub struct FrameReader<R> {
    input: R,
    decompressor: zstd::bulk::Decompressor<'static>,
    packed: Vec<u8>,
    pub version: u32,
    /// Where the latest frame starts.
    pub start: u64,
    next: u64,
}

impl<R: Read> FrameReader<R> {
    pub fn new(mut input: R) -> Result<Self> {
        let mut opening = Vec::new();
        input.by_ref().take(MAGIC.len() as u64 + 4).read_to_end(&mut opening)?;
        if opening.is_empty() {
            bail!("it is empty");
        }
        let version = opening
            .strip_prefix(&MAGIC)
            .and_then(|rest| rest.try_into().ok())
            .map(u32::from_le_bytes)
            .context("it is not a recording: make one with `forerun record`")?;
        if !(1..=VERSION).contains(&version) {
            bail!(
                "it is in format {version}, and this release reads formats 1 to {VERSION}: upgrade forerun"
            );
        }
        let decompressor = zstd::bulk::Decompressor::new()?;
        Ok(Self { input, decompressor, packed: Vec::new(), version, start: 0, next: opening.len() as u64 })
    }

    /// Replaces `content` with that of the next frame.
    pub fn read(&mut self, content: &mut Vec<u8>) -> io::Result<Frame> {
        self.start = self.next;
        let mut head = [0; 12];
        match self.input.read_exact(&mut head) {
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => return Ok(Frame::Torn),
            outcome => outcome?,
        }
        let word = |at: usize| u32::from_le_bytes([head[at], head[at + 1], head[at + 2], head[at + 3]]);
        let (packed_length, length) = (word(0) as usize, word(4) as usize);
        if packed_length.max(length) > LARGEST_FRAME {
            return Ok(Frame::Damaged);
        }
        self.packed.clear();
        if self.input.by_ref().take(packed_length as u64).read_to_end(&mut self.packed)? < packed_length {
            return Ok(Frame::Torn);
        }
        self.next += (head.len() + packed_length) as u64;
        content.resize(length, 0);
        let whole = checksum(&head[..8], &self.packed) == word(8)
            && self.decompressor.decompress_to_buffer(&self.packed, &mut content[..]).ok() == Some(length);
        Ok(if whole { Frame::Whole } else { Frame::Damaged })
    }
}

fn checksum(lengths: &[u8], packed: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    hasher.update(lengths);
    hasher.update(packed);
    hasher.finalize()
}
