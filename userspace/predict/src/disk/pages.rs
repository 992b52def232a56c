//! Two questions about a file's pages: are they cached, and where on the disk are they?

use std::{fs::File, ops::Range, os::fd::AsRawFd, ptr};

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

/// The parts of a range of bytes that are not in the page cache: all of it, if the kernel will not say.
pub fn missing(file: &File, bytes: Range<u64>) -> Vec<Range<u64>> {
    let page = rustix::param::page_size() as u64;
    let start = bytes.start / page * page;
    let Some(cached) = residence(file, start, (bytes.end - start) as usize) else { return vec![bytes] };
    let mut runs = Vec::new();
    let mut offset = start;
    for run in cached.chunk_by(|a, b| a & 1 == b & 1) {
        let end = offset + run.len() as u64 * page;
        if run[0] & 1 == 0 {
            runs.push(offset..end.min(bytes.end));
        }
        offset = end;
    }
    runs
}

/// Whether the file has no page in the cache, by one call instead of three. False before Linux 6.5. It is wrong on
/// overlayfs, whose own inodes never have any.
pub fn has_none_cached(file: &File) -> bool {
    /// The same on every architecture.
    const SYS_CACHESTAT: libc::c_long = 451;
    let (whole_file, mut counts) = ([0u64; 2], [0u64; 5]);
    // SAFETY: The arrays have the layouts of `struct cachestat_range` and `struct cachestat`.
    let result =
        unsafe { libc::syscall(SYS_CACHESTAT, file.as_raw_fd(), &raw const whole_file, &raw mut counts, 0) };
    result == 0 && counts[0] == 0
}

fn residence(file: &File, start: u64, length: usize) -> Option<Vec<u8>> {
    let mut cached = vec![0; length.div_ceil(rustix::param::page_size())];
    // SAFETY: The kernel chooses the address, nothing is read through the mapping, and it is gone on return.
    // `cached` has a byte for each of its pages.
    unsafe {
        let address =
            mmap(ptr::null_mut(), length, ProtFlags::empty(), MapFlags::SHARED, file, start).ok()?;
        let result = libc::mincore(address, length, cached.as_mut_ptr());
        munmap(address, length).ok()?;
        (result == 0).then_some(cached)
    }
}

/// `struct fiemap`, with room for one `struct fiemap_extent`.
#[repr(C)]
#[derive(Default)]
struct ExtentQuery {
    start: u64,
    length: u64,
    flags: u32,
    mapped_extents: u32,
    extent_count: u32,
    reserved: u32,
    logical: u64,
    physical: u64,
    rest_of_extent: [u64; 5],
}

/// `_IOWR('f', 11, struct fiemap)`, which is the same on every architecture.
const FS_IOC_FIEMAP: u32 = 0xc020_660b;

/// Where a byte of a file lies on its device, if the file system says.
pub fn place_on_disk(file: &File, offset: u64) -> Option<u64> {
    let mut query = ExtentQuery { start: offset, length: 1, extent_count: 1, ..ExtentQuery::default() };
    // SAFETY: The kernel writes the header and at most `extent_count` extents, for which `query` has room.
    let result = unsafe { libc::ioctl(file.as_raw_fd(), FS_IOC_FIEMAP as _, &raw mut query) };
    (result == 0 && query.mapped_extents == 1)
        .then(|| query.physical.saturating_add(offset.saturating_sub(query.logical)))
}
