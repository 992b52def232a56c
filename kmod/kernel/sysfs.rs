// SPDX-License-Identifier: GPL-2.0

//! Directories and text files under `/sys/kernel`.

use core::ffi::c_char;
use core::{fmt, ptr, slice, str};

use super::sys;
use crate::facade::{EINVAL, ENOMEM, EPERM, GFP_KERNEL, KBox, KVec, Opaque, Result, to_result};

/// A file that everyone may read.
pub(crate) const READABLE: u16 = 0o444;
/// A file that everyone may read and root may write.
pub(crate) const SETTABLE: u16 = 0o644;
/// A file that only root may read.
pub(crate) const PRIVATE: u16 = 0o400;
/// A file that root may write, and whose `store` may remove files of the other modes.
pub(crate) const COMMAND: u16 = 0o200;

/// What a file does. Both calls run in process context and may sleep.
pub(crate) trait Attribute: Send + Sync + 'static {
    /// Writes the file's content.
    fn show(&self, page: &mut Page<'_>);

    /// Handles the text of one `write`.
    fn store(&self, _text: &str) -> Result {
        Err(EPERM)
    }
}

impl<F: Fn(&mut Page<'_>) + Send + Sync + 'static> Attribute for F {
    fn show(&self, page: &mut Page<'_>) {
        self(page);
    }
}

/// The one page that sysfs gives a file.
pub(crate) struct Page<'a> {
    bytes: &'a mut [u8],
    used: usize,
}

impl Page<'_> {
    /// Adds a whole line, or nothing if it does not fit. Returns whether it fitted.
    pub(crate) fn line(&mut self, line: impl fmt::Display) -> bool {
        let before = self.used;
        let fits = fmt::write(self, format_args!("{line}\n")).is_ok();
        if !fits {
            self.used = before;
        }
        fits
    }
}

impl fmt::Write for Page<'_> {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        let end = self.used.saturating_add(text.len());
        let room = self.bytes.get_mut(self.used..end).ok_or(fmt::Error)?;
        room.iter_mut().zip(text.bytes()).for_each(|(slot, byte)| *slot = byte);
        self.used = end;
        Ok(())
    }
}

/// Room for a name and its terminator. A disk's name has at most `DISK_NAME_LEN`, 32 bytes, and ours are shorter.
const NAME_BYTES: usize = 48;

/// A NUL-terminated name.
struct Name([u8; NAME_BYTES]);

impl Name {
    fn new(text: impl fmt::Display) -> Result<Self> {
        let mut name = Self([0; NAME_BYTES]);
        let [bytes @ .., _terminator] = &mut name.0;
        fmt::write(&mut Page { bytes, used: 0 }, format_args!("{text}")).map_err(|_| EINVAL)?;
        Ok(name)
    }
}

#[repr(C)]
struct Node<A> {
    /// First, so that a pointer to it is a pointer to the whole.
    raw: Opaque<sys::kobj_attribute>,
    name: Name,
    attribute: A,
}

/// A [`Node`] of any type, from `KBox::into_raw`, and the function that frees it.
struct File {
    raw: *mut sys::kobj_attribute,
    free: unsafe fn(*mut sys::kobj_attribute),
}

/// A directory. Dropping it removes its files, and waits for the calls on them that are under way.
///
/// # Invariants
///
/// We own a reference to `kobject`, and each of `files`.
pub(crate) struct Directory {
    kobject: *mut sys::kobject,
    files: KVec<File>,
}

// SAFETY: Kobjects may be used from any thread, and every attribute is `Send`.
unsafe impl Send for Directory {}
// SAFETY: A shared reference only makes children, which sysfs serialises.
unsafe impl Sync for Directory {}

impl Directory {
    /// Makes `/sys/kernel/NAME`.
    pub(crate) fn in_kernel(name: &str) -> Result<Self> {
        // SAFETY: `kernel_kobj` is set once, before any module loads, and never released.
        unsafe { Self::under(sys::kernel_kobj, name) }
    }

    /// Makes a directory in this one. Drop it before this one, or this one stays until then.
    pub(crate) fn child(&self, name: &str) -> Result<Self> {
        // SAFETY: By the invariant.
        unsafe { Self::under(self.kobject, name) }
    }

    /// # Safety
    ///
    /// `parent` must be live.
    unsafe fn under(parent: *mut sys::kobject, name: &str) -> Result<Self> {
        let name = Name::new(name)?;
        // SAFETY: `name` ends in zero and is copied; `parent` is live by this function's contract.
        let kobject = unsafe { sys::kobject_create_and_add(name.0.as_ptr().cast(), parent) };
        if kobject.is_null() {
            return Err(ENOMEM);
        }
        Ok(Self { kobject, files: KVec::new() })
    }

    pub(super) fn as_raw(&self) -> *mut sys::kobject {
        self.kobject
    }

    /// Adds a file.
    pub(crate) fn file<A: Attribute>(&mut self, name: impl fmt::Display, mode: u16, attribute: A) -> Result {
        self.files.reserve(1, GFP_KERNEL)?;
        let node = Node { raw: Opaque::new(Default::default()), name: Name::new(name)?, attribute };
        let node = KBox::into_raw(KBox::new(node, GFP_KERNEL)?);
        let raw = node.cast::<sys::kobj_attribute>();
        // SAFETY: `node` is ours alone until sysfs has it, and stays in place until `drop` has taken it back.
        let added = unsafe {
            (*raw).attr.name = ptr::addr_of!((*node).name).cast();
            (*raw).attr.mode = mode;
            sys::forerun_sysfs_set_calls(raw, Some(show::<A>), Some(store::<A>));
            // Each helper has its own lockdep class.
            match mode {
                COMMAND => sys::forerun_sysfs_command_init(raw.cast()),
                _ => sys::forerun_sysfs_attr_init(raw.cast()),
            }
            to_result(sys::sysfs_create_file_ns(self.kobject, raw.cast(), ptr::null()))
        };
        if added.is_err() {
            // SAFETY: sysfs refused it, so it is still ours alone.
            unsafe { free::<A>(raw) };
            return added;
        }
        // There is room, so this cannot fail.
        Ok(self.files.push(File { raw, free: free::<A> }, GFP_KERNEL)?)
    }
}

impl Drop for Directory {
    fn drop(&mut self) {
        for file in &self.files {
            // SAFETY: By the invariant. Removal waits for `show` and `store`, so nobody else has the node.
            unsafe {
                sys::sysfs_remove_file_ns(self.kobject, file.raw.cast(), ptr::null());
                (file.free)(file.raw);
            }
        }
        // SAFETY: By the invariant.
        unsafe { sys::kobject_put(self.kobject) };
    }
}

/// # Safety
///
/// `raw` must be a `Node<A>` from `KBox::into_raw` that nobody uses any more.
unsafe fn free<A>(raw: *mut sys::kobj_attribute) {
    // SAFETY: By this function's contract.
    drop(unsafe { KBox::from_raw(raw.cast::<Node<A>>()) });
}

/// # Safety
///
/// `raw` must be a live `Node<A>`, and `buffer` a zeroed page that is the caller's alone.
unsafe extern "C" fn show<A: Attribute>(
    _: *mut sys::kobject,
    raw: *mut sys::kobj_attribute,
    buffer: *mut c_char,
) -> isize {
    // sysfs keeps the last byte for a terminator.
    const ROOM: usize = sys::FORERUN_PAGE_SIZE as usize - 1;
    // SAFETY: By this function's contract.
    let (node, bytes) = unsafe { (&*raw.cast::<Node<A>>(), slice::from_raw_parts_mut(buffer.cast(), ROOM)) };
    let mut page = Page { bytes, used: 0 };
    node.attribute.show(&mut page);
    page.used as isize
}

/// # Safety
///
/// `raw` must be a live `Node<A>`, and `buffer` hold `length` bytes.
unsafe extern "C" fn store<A: Attribute>(
    _: *mut sys::kobject,
    raw: *mut sys::kobj_attribute,
    buffer: *const c_char,
    length: usize,
) -> isize {
    // SAFETY: By this function's contract.
    let (node, bytes) = unsafe { (&*raw.cast::<Node<A>>(), slice::from_raw_parts(buffer.cast(), length)) };
    match str::from_utf8(bytes).map_err(|_| EINVAL).and_then(|text| node.attribute.store(text)) {
        Ok(()) => length as isize,
        Err(error) => error.to_errno() as isize,
    }
}
