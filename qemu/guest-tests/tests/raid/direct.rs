//! Direct I/O to a device.

use std::{
    fs::File,
    io,
    os::unix::fs::{FileExt, OpenOptionsExt},
    path::Path,
};

use anyhow::{Result, ensure};

/// Memory that direct I/O accepts. It starts 512 bytes into a page, so that segments and pages do not line up.
pub struct Buffer {
    bytes: Vec<u8>,
}

impl Buffer {
    pub fn new(capacity: usize) -> Self {
        Self { bytes: vec![0; capacity + 8192] }
    }

    pub fn first(&mut self, length: usize) -> &mut [u8] {
        let start = self.bytes.as_ptr().align_offset(4096) + 512;
        &mut self.bytes[start..][..length]
    }
}

/// A device, opened for direct I/O.
pub struct Direct(pub File);

impl Direct {
    pub fn open(device: impl AsRef<Path>) -> Result<Self> {
        Ok(Self(File::options().read(true).write(true).custom_flags(libc::O_DIRECT).open(device)?))
    }

    pub fn read(&self, offset: u64, length: usize) -> io::Result<Vec<u8>> {
        let mut buffer = Buffer::new(length);
        self.0.read_exact_at(buffer.first(length), offset)?;
        Ok(buffer.first(length).to_vec())
    }

    pub fn fill(&self, offset: u64, length: usize, byte: u8) -> io::Result<()> {
        let mut buffer = Buffer::new(length);
        buffer.first(length).fill(byte);
        self.0.write_all_at(buffer.first(length), offset)
    }

    pub fn discard(&self, offset: u64, length: u64) -> io::Result<()> {
        self.range_ioctl(0x1277, offset, length)
    }

    pub fn write_zeroes(&self, offset: u64, length: u64) -> io::Result<()> {
        self.range_ioctl(0x127f, offset, length)
    }

    fn range_ioctl(&self, request: libc::Ioctl, offset: u64, length: u64) -> io::Result<()> {
        use std::os::fd::AsRawFd;
        // SAFETY: BLKDISCARD and BLKZEROOUT read two 64-bit numbers.
        match unsafe { libc::ioctl(self.0.as_raw_fd(), request, [offset, length].as_ptr()) } {
            0 => Ok(()),
            _ => Err(io::Error::last_os_error()),
        }
    }

    /// Fails unless the range holds only `byte`.
    pub fn expect(&self, offset: u64, length: usize, byte: u8) -> Result<()> {
        let wrong = self.read(offset, length)?.into_iter().find(|&found| found != byte);
        ensure!(
            wrong.is_none(),
            "stale or wrong data: {wrong:?} and not {byte}, in {length} bytes at {offset}"
        );
        Ok(())
    }
}
