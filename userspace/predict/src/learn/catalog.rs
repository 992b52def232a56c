//! What is known of each file. Files go by path, which outlasts a remount and a replacement.

use std::{
    ffi::{OsStr, OsString},
    io::{self, Read, Write},
    iter,
    ops::Range,
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
};

use forerun_models::{Decoder, Symbol, Weigh};
use forerun_recording::PAGE_SIZE;

use crate::{disk::Request, ranges::Ranges};

/// Each run of a program touches other parts of its code, so a mapped file keeps the ranges of a few uses.
const MAPPED_USES: u8 = 8;
/// A file keeps the ranges of this many programs.
const MOST_PROGRAMS: usize = 4;

/// FNV-1a of the path. Saved models depend on it.
pub fn symbol(path: &Path) -> Symbol {
    let mix = |hash: u64, &byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    path.as_os_str().as_bytes().iter().fold(0xcbf2_9ce4_8422_2325, mix)
}

/// A hash of a process's name. The default stands for any program, as in a model of version 1.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Program(u32);

impl Program {
    pub fn named(name: &OsStr) -> Self {
        Self((symbol(Path::new(name)) >> 32) as u32 | 1)
    }

    fn may_be(self, other: Self) -> bool {
        self == other || self == Self::default() || other == Self::default()
    }
}

/// What one program used of a file.
#[derive(Default)]
struct Usage {
    program: Program,
    ranges: Ranges,
    reached_end: bool,
    /// For a mapped file: how many more uses add to the ranges before one replaces them.
    uses_left: u8,
}

pub struct Entry {
    pub path: Box<Path>,
    latest: Usage,
    earlier: Box<[Usage]>,
}

impl Entry {
    pub fn new(path: &Path) -> Self {
        Self { path: path.into(), latest: Usage::default(), earlier: Box::default() }
    }

    /// Whether programs have read it, and this one is not among them.
    pub fn is_new_to(&self, program: Program) -> bool {
        self.usage_of(program).is_none()
    }

    pub fn is_read(&self) -> bool {
        self.latest.ranges.pages() > 0
    }

    /// A process tree is about to read the file for the first time.
    pub fn begin_use(&mut self, program: Program) {
        let usage = self.make_latest(program);
        usage.uses_left = usage.uses_left.saturating_sub(1);
        if usage.uses_left == 0 {
            (usage.ranges, usage.reached_end) = Default::default();
        }
    }

    pub fn touch(&mut self, program: Program, pages: Range<u32>, is_mapped: bool, file_bytes: u64) {
        let usage = self.make_latest(program);
        usage.reached_end |= !is_mapped && u64::from(pages.end) * PAGE_SIZE >= file_bytes;
        if is_mapped && usage.uses_left == 0 {
            usage.uses_left = MAPPED_USES;
        }
        usage.ranges.add(pages);
    }

    /// The program's own ranges, or else the latest: the file may be for a child that it has yet to start.
    pub fn request(&self, program: Program, most_pages: u32) -> Request {
        let usage = self.usage_of(program).unwrap_or(&self.latest);
        Request {
            follows_end: usage.reached_end && usage.ranges.pages() <= most_pages.into(),
            is_mapped: usage.uses_left > 0,
            ..Request::new(self.path.to_path_buf(), usage.ranges.first(most_pages))
        }
    }

    pub fn write(&self, output: &mut impl Write) -> io::Result<()> {
        let path = self.path.as_os_str().as_bytes();
        output.write_all(&u16::try_from(path.len()).map_err(io::Error::other)?.to_le_bytes())?;
        output.write_all(path)?;
        self.latest.write(output)?;
        output.write_all(&[self.earlier.len() as u8])?;
        self.earlier.iter().try_for_each(|usage| usage.write(output))
    }

    /// Version 1 has one usage, and names no program.
    pub fn read(input: &mut Decoder<impl Read>, version: u32) -> io::Result<Self> {
        let mut path = vec![0; input.u16()?.into()];
        input.0.read_exact(&mut path)?;
        let latest = Usage::read(input, version)?;
        let earlier = if version > 1 { input.u8()? } else { 0 };
        let earlier = (0..earlier).map(|_| Usage::read(input, version)).collect::<io::Result<_>>()?;
        Ok(Self { path: PathBuf::from(OsString::from_vec(path)).into(), latest, earlier })
    }

    fn usages(&self) -> impl Iterator<Item = &Usage> {
        iter::once(&self.latest).chain(&self.earlier)
    }

    fn usage_of(&self, program: Program) -> Option<&Usage> {
        self.usages().find(|usage| usage.program.may_be(program))
    }

    fn make_latest(&mut self, program: Program) -> &mut Usage {
        if !self.latest.program.may_be(program) {
            let mut earlier = std::mem::take(&mut self.earlier).into_vec();
            let own = earlier.extract_if(.., |usage| usage.program == program).next().unwrap_or_default();
            earlier.insert(0, std::mem::replace(&mut self.latest, own));
            earlier.truncate(MOST_PROGRAMS - 1);
            self.earlier = earlier.into();
        }
        self.latest.program = program;
        &mut self.latest
    }
}

impl Usage {
    fn write(&self, output: &mut impl Write) -> io::Result<()> {
        output.write_all(&self.program.0.to_le_bytes())?;
        output.write_all(&[self.reached_end.into(), self.uses_left])?;
        output.write_all(&(self.ranges.as_slice().len() as u16).to_le_bytes())?;
        let mut bounds = self.ranges.as_slice().iter().flat_map(|range| [range.start, range.end]);
        bounds.try_for_each(|page| output.write_all(&page.to_le_bytes()))
    }

    fn read(input: &mut Decoder<impl Read>, version: u32) -> io::Result<Self> {
        let program = if version > 1 { Program(input.u32()?) } else { Program::default() };
        let (reached_end, uses_left) = (input.u8()? != 0, input.u8()?);
        let ranges = (0..input.u16()?).map(|_| Ok(input.u32()?..input.u32()?)).collect::<io::Result<_>>()?;
        Ok(Self { program, ranges, reached_end, uses_left })
    }
}

impl Weigh for Entry {
    fn heap_bytes(&self) -> usize {
        /// What the allocator adds to a block.
        const OVERHEAD: usize = 20;
        let ranges: usize = self.usages().map(|usage| size_of_val(usage.ranges.as_slice()) + OVERHEAD).sum();
        self.path.as_os_str().len() + OVERHEAD + size_of_val(&*self.earlier) + ranges
    }
}
