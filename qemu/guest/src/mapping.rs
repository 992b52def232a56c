//! A file read through page faults.

use std::ffi::c_void;
use std::fs::File;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::ptr::null_mut;

use anyhow::{Context, Result, ensure};
use rustix::mm::{Advice, MapFlags, ProtFlags, madvise, mmap, munmap};

/// A shared, read-only mapping of a whole file. Touching a page that cannot be read raises `SIGBUS`.
#[derive(Debug)]
pub struct Mapping {
    /// Valid for `length` bytes until the drop.
    start: *mut c_void,
    length: usize,
}

// SAFETY: A mapping belongs to the process, and nothing is written through it.
unsafe impl Send for Mapping {}
// SAFETY: Likewise.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Maps the file at its present length.
    pub fn new(file: &File) -> Result<Self> {
        Self::with(file, MapFlags::SHARED)
    }

    /// Likewise with `MAP_LOCKED`, which reads all of it.
    pub fn locked(file: &File) -> Result<Self> {
        Self::with(file, MapFlags::SHARED | MapFlags::LOCKED)
    }

    fn with(file: &File, flags: MapFlags) -> Result<Self> {
        let length = file.metadata()?.len() as usize;
        // SAFETY: The kernel chooses the address, so nothing is replaced.
        let start = unsafe { mmap(null_mut(), length, ProtFlags::READ, flags, file, 0) };
        Ok(Self { start: start.context("cannot map a file")?, length })
    }

    /// Gives `MADV_RANDOM`.
    pub fn advise_random(&self) -> Result<()> {
        self.advise(0..self.length as u64, Advice::Random)
    }

    /// Gives advice on the pages that hold `bytes`.
    pub fn advise(&self, bytes: Range<u64>, advice: Advice) -> Result<()> {
        let start = bytes.start - bytes.start % 4096;
        let length = (bytes.end - start) as usize;
        // SAFETY: `address` checks the range, and no reference into it was ever given out.
        Ok(unsafe { madvise(self.address(start, length).cast_mut().cast(), length, advice) }?)
    }

    /// Reads one byte.
    pub fn touch(&self, offset: u64) -> u8 {
        // SAFETY: `address` checks the range.
        unsafe { self.address(offset, 1).read_volatile() }
    }

    /// Fills `buffer` from `offset`.
    pub fn read(&self, buffer: &mut [u8], offset: u64) {
        // SAFETY: `address` checks the range, and a buffer that can be written is no part of this mapping.
        unsafe {
            self.address(offset, buffer.len()).copy_to_nonoverlapping(buffer.as_mut_ptr(), buffer.len())
        }
    }

    /// Fills `buffer` from `offset` with `process_vm_readv`, so that an unreadable page gives an error and
    /// not `SIGBUS`.
    pub fn try_read(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let source = self.start.wrapping_byte_add(offset as usize);
        let within = self.length.saturating_sub(offset as usize).min(buffer.len());
        let to = libc::iovec { iov_base: buffer.as_mut_ptr().cast(), iov_len: buffer.len() };
        let from = libc::iovec { iov_base: source, iov_len: within };
        // SAFETY: The kernel writes only to `buffer`, and checks what it reads.
        match unsafe { libc::process_vm_readv(libc::getpid(), &to, 1, &from, 1, 0) } {
            -1 => Err(io::Error::last_os_error()),
            copied if copied as usize == buffer.len() => Ok(()),
            _ => Err(io::ErrorKind::UnexpectedEof.into()),
        }
    }

    fn address(&self, offset: u64, bytes: usize) -> *const u8 {
        assert!((offset as usize).saturating_add(bytes) <= self.length, "{offset} is beyond the mapping");
        self.start.cast::<u8>().wrapping_add(offset as usize)
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: The range is this mapping, and no reference into it was ever given out.
        let _ = unsafe { munmap(self.start, self.length) };
    }
}

/// The indexes of a file's cached pages, from `mincore`. Nothing is read.
pub fn cached_pages(path: impl AsRef<Path>) -> Result<Vec<usize>> {
    let path = path.as_ref();
    let mapping =
        Mapping::new(&File::open(path).with_context(|| format!("cannot open {}", path.display()))?)?;
    let mut pages = vec![0_u8; mapping.length.div_ceil(4096)];
    // SAFETY: `pages` has a byte for each page of the mapping.
    let status = unsafe { libc::mincore(mapping.start, mapping.length, pages.as_mut_ptr()) };
    ensure!(status == 0, io::Error::last_os_error());
    Ok((0..pages.len()).filter(|&page| pages[page] & 1 == 1).collect())
}
