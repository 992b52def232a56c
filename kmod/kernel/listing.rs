// SPDX-License-Identifier: GPL-2.0

//! A sysfs file that may be longer than a page: its lines have equal length, so an offset maps to a line.

use core::ffi::{CStr, c_char};
use core::{fmt, slice};

use super::{sys, sysfs::Directory};
use crate::facade::{GFP_KERNEL, KBox, Opaque, Result, to_result};

/// The length of each line, with its padding and its newline. It divides a page, so no read splits a line.
const LINE_BYTES: usize = 64;

/// The content of a [`Listing`].
pub(crate) trait Lines: Send + Sync + 'static {
    /// The line at `index`, or `None` past the end. It is cut at 63 bytes.
    fn line(&self, index: usize) -> Option<impl fmt::Display>;
}

#[repr(C)]
struct Node<L> {
    /// First, so that a pointer to it is a pointer to the whole.
    raw: Opaque<sys::bin_attribute>,
    lines: L,
}

/// A file that only root may read. Dropping it removes it, and waits for the reads that are under way.
///
/// # Invariants
///
/// We own a reference to `directory`, where `node`, from `KBox::into_raw`, is a file.
pub(crate) struct Listing<L: Lines> {
    directory: *mut sys::kobject,
    node: *mut Node<L>,
}

// SAFETY: Kobjects may be used from any thread, and the lines are `Send`.
unsafe impl<L: Lines> Send for Listing<L> {}

impl<L: Lines> Listing<L> {
    pub(crate) fn new(directory: &Directory, name: &'static CStr, lines: L) -> Result<Self> {
        let node =
            KBox::into_raw(KBox::new(Node { raw: Opaque::new(Default::default()), lines }, GFP_KERNEL)?);
        let raw = node.cast::<sys::bin_attribute>();
        // SAFETY: `node` is ours alone until sysfs has it, and again if sysfs refuses it. The directory is live.
        unsafe {
            (*raw).attr.name = name.as_ptr().cast();
            (*raw).attr.mode = super::sysfs::PRIVATE;
            sys::forerun_sysfs_attr_init(raw.cast());
            sys::forerun_set_bin_reader(raw, read::<L> as *mut _);
            if let Err(error) = to_result(sys::sysfs_create_bin_file(directory.as_raw(), raw)) {
                drop(KBox::from_raw(node));
                return Err(error);
            }
            Ok(Self { directory: sys::kobject_get(directory.as_raw()), node })
        }
    }
}

impl<L: Lines> Drop for Listing<L> {
    fn drop(&mut self) {
        // SAFETY: By the invariant. After the removal nobody else has the node.
        unsafe {
            sys::sysfs_remove_bin_file(self.directory, self.node.cast());
            sys::kobject_put(self.directory);
            drop(KBox::from_raw(self.node));
        }
    }
}

/// Fills the start of a line, and drops what does not fit.
struct Cursor<'a>(slice::IterMut<'a, u8>);

impl fmt::Write for Cursor<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        text.bytes().zip(&mut self.0).for_each(|(byte, slot)| *slot = byte);
        Ok(())
    }
}

/// # Safety
///
/// `raw` must be a live `Node<L>`, and `buffer` have room for `length` bytes.
unsafe extern "C" fn read<L: Lines>(
    _: *mut sys::file,
    _: *mut sys::kobject,
    raw: *const sys::bin_attribute,
    buffer: *mut c_char,
    offset: sys::loff_t,
    length: usize,
) -> isize {
    // SAFETY: By this function's contract.
    let node = unsafe { &*raw.cast::<Node<L>>() };
    let offset = offset as usize;
    let bytes = (offset / LINE_BYTES..).map_while(|index| node.lines.line(index)).flat_map(|text| {
        let mut line = [b' '; LINE_BYTES];
        let _ = fmt::write(&mut Cursor(line.iter_mut()), format_args!("{text}"));
        line[LINE_BYTES - 1] = b'\n';
        line
    });
    let written = (0..length).zip(bytes.skip(offset % LINE_BYTES)).map(|(at, byte)| {
        // SAFETY: `at` is below `length`.
        unsafe { buffer.cast::<u8>().add(at).write(byte) }
    });
    written.fold(0, |count: isize, ()| count.saturating_add(1))
}
