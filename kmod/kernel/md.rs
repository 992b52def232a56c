// SPDX-License-Identifier: GPL-2.0

//! md arrays, and the hooks on their requests.
//!
//! md's own header is private, and most distributions leave it out of their header packages. So nothing
//! here knows `struct mddev` or links against md: an array is its `gendisk` and its sysfs attributes.

use core::ffi::{CStr, c_char, c_int, c_void};
use core::ptr;

use super::bio::{Bio, DiskId, Origin, SECTOR_SHIFT};
use super::ftrace::Route;
use super::gate::{Entered, Gate, Open};
use super::{page::PAGE_BYTES, sys};
use crate::facade::{ENODEV, ENOTBLK, ENOTSUPP, GFP_KERNEL, KBox, KVec, Result, from_err_ptr};

/// How many of its attributes an [`Array`] can read.
pub(crate) const ATTRIBUTES: usize = 5;
/// Room for an attribute's name and its terminator. The longest that we read has 10 bytes.
const NAME_BYTES: usize = 32;
/// The bytes kept of an attribute's value: enough for two 32-bit numbers, as md shows during a reshape.
const VALUE_BYTES: usize = 32;

/// A block device that is held open.
///
/// # Invariants
///
/// It came from `forerun_open_device`, and has not been closed.
pub(crate) struct OpenDevice(*mut c_void);

impl OpenDevice {
    pub(crate) fn new(major: u32, minor: u32) -> Result<Self> {
        // SAFETY: We are in process context. The kernel checks the number.
        from_err_ptr(unsafe { sys::forerun_open_device(major, minor) }).map(Self)
    }

    /// The array that this is, able to read the attributes at `paths` below its `md` directory. Fails with
    /// `ENOTBLK` for a partition, and for a disk that is not md's or whose blocks exceed a page.
    pub(crate) fn array(&self, paths: [&'static str; ATTRIBUTES]) -> Result<Array> {
        // SAFETY: By the invariant the device is open, so its disk is live.
        let (disk, directory) = unsafe {
            let device = sys::forerun_opened_device(self.0);
            if !sys::forerun_is_whole_md_device(device) {
                return Err(ENOTBLK);
            }
            ((*device).bd_disk, sys::forerun_get_disk_directory((*device).bd_disk))
        };
        // Linux 7.3 can delete a read-only array that is open.
        if directory.is_null() {
            return Err(ENODEV);
        }
        // SAFETY: We have a reference to the directory. A sysfs directory's private data is its kobject.
        let kobject = unsafe { private_data(directory, "") }.cast::<sys::kobject>();
        if kobject.is_null() {
            // SAFETY: That reference is ours.
            unsafe { sys::kernfs_put(directory) };
            return Err(ENOTBLK);
        }
        // SAFETY: The disk is live.
        unsafe { sys::forerun_get_disk(disk) };
        Ok(Array { disk, directory, kobject, paths })
    }
}

impl Drop for OpenDevice {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_close_device(self.0) };
    }
}

/// The private data of the kernfs node at `md/PATH` below `directory`, or null.
///
/// # Safety
///
/// `directory` must be live.
unsafe fn private_data(directory: *mut sys::kernfs_node, path: &str) -> *mut c_void {
    let mut node = directory;
    // SAFETY: We hold a reference to each node while we use it, and each name ends in zero.
    unsafe {
        sys::kernfs_get(node);
        for part in ["md"].into_iter().chain(path.split_terminator('/')) {
            let mut name = [0u8; NAME_BYTES];
            name.iter_mut().take(NAME_BYTES - 1).zip(part.bytes()).for_each(|(slot, byte)| *slot = byte);
            let child = sys::kernfs_find_and_get_ns(node, name.as_ptr().cast(), ptr::null());
            sys::kernfs_put(node);
            if child.is_null() {
                return ptr::null_mut();
            }
            node = child;
        }
        let data = (*node).priv_;
        sys::kernfs_put(node);
        data
    }
}

/// A reference to an array. It does not keep it from stopping, but md cannot reuse the name of a stopped
/// array until the last is dropped. Dropping one may sleep.
///
/// # Invariants
///
/// We own a reference to `disk` and one to its sysfs `directory`. `kobject` is part of its `mddev`, which is
/// freed with the disk.
pub(crate) struct Array {
    disk: *mut sys::gendisk,
    kobject: *mut sys::kobject,
    directory: *mut sys::kernfs_node,
    /// Looked up each time, because files come and go: a bitmap's appear when one is added.
    paths: [&'static str; ATTRIBUTES],
}

// SAFETY: The count is atomic, and md's attributes do their own locking.
unsafe impl Send for Array {}

impl Array {
    pub(crate) fn id(&self) -> DiskId {
        self.disk as DiskId
    }

    /// Such as `md0`.
    pub(crate) fn name(&self) -> &str {
        // SAFETY: By the invariant; the name is a C string that never changes.
        unsafe { CStr::from_ptr((*self.disk).disk_name.as_ptr().cast()) }.to_str().unwrap_or("md")
    }

    pub(crate) fn sectors(&self) -> u64 {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_get_capacity(self.disk) }
    }

    /// Whether every write's completion reaches `block_bio_complete`. Without a clone, RAID 0 remaps the bio itself to a
    /// member, so it never completes on the array.
    pub(crate) fn reports_writes(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_md_clones_requests(self.disk) }
    }

    /// Gives `reader` the first bytes of each attribute; none for one that is missing. Sleeps.
    pub(crate) fn read_attributes<R>(&self, reader: impl FnOnce([&str; ATTRIBUTES]) -> R) -> Result<R> {
        // `sysfs_emit` wants an aligned page, which is what kmalloc gives for this size.
        let mut page = KVec::from_elem(0u8, PAGE_BYTES, GFP_KERNEL)?;
        let texts = self.paths.map(|path| {
            // SAFETY: By the invariant. A sysfs file's private data is its attribute, and md's are static.
            let attribute = unsafe { private_data(self.directory, path) }.cast::<sys::attribute>();
            let mut text = [b' '; VALUE_BYTES];
            if !attribute.is_null() {
                // SAFETY: By the invariant. md's `show` pins the array first, and fails if it is being deleted.
                let length =
                    unsafe { sys::forerun_show_attribute(self.kobject, attribute, page.as_mut_ptr().cast()) };
                let shown = page.iter().take(usize::try_from(length).unwrap_or(0));
                text.iter_mut().zip(shown).for_each(|(slot, byte)| *slot = *byte);
            }
            text
        });
        Ok(reader(texts.each_ref().map(|text| core::str::from_utf8(text).unwrap_or(""))))
    }
}

impl Clone for Array {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant.
        unsafe {
            sys::forerun_get_disk(self.disk);
            sys::kernfs_get(self.directory);
        }
        Self { ..*self }
    }
}

impl Drop for Array {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe {
            sys::kernfs_put(self.directory);
            sys::forerun_put_disk(self.disk);
        }
    }
}

/// Receives the events of every md array, and some of other disks.
pub(crate) trait Listener: Sized + Send + Sync + 'static {
    /// Where the hooks find it.
    fn gate() -> &'static Gate<Self>;

    /// A request for an array. Returns the bio, or a part of it, to pass to md now. Must not sleep.
    fn submitted(&self, bio: Bio, origin: &Origin<'_>) -> Option<Bio>;

    /// A write, discard or write-zeroes has completed, and its `bi_end_io` has yet to run. Any context.
    fn written(&self, disk: DiskId, sector: u64, sectors: u64);

    /// A disk has a new size. md sets 0 whenever it stops an array, and when told to by `array_size`. May sleep.
    fn resized(&self, disk: DiskId, sectors: u64);

    /// A disk is to be synced, as md does before it stops an array and after it has blocked new opens. May sleep.
    fn syncing(&self, disk: DiskId);

    /// An array is to be stopped through sysfs, by calling `stop`. Linux 7.3 then neither syncs a read-only array
    /// nor blocks opens. None of md's locks is held yet. May sleep.
    fn stopping<R>(&self, disk: DiskId, stop: impl FnOnce() -> R) -> R;
}

/// The hooks. Dropping them waits for every task that is inside one, and for all who entered the gate.
pub(crate) struct Hooks<L: Listener> {
    _open: Open<L>,
    _md: ModuleReference,
}

impl<L: Listener> Hooks<L> {
    /// md's functions are found through `array`. Fails with `EBUSY` if something else redirects the same functions.
    pub(crate) fn new(listener: L, array: &Array) -> Result<Self> {
        // The probe runs with preemption off, where that kernel's spinlocks may not be taken.
        if cfg!(CONFIG_PREEMPT_RT) {
            return Err(ENOTSUPP);
        }
        // SAFETY: By `Array`'s invariant the disk is live. Its operations are md's, and static.
        let operations = unsafe { &*(*array.disk).fops };
        // SAFETY: The disk's operations are part of their owner, so that is live too.
        let md = unsafe { ModuleReference::new(operations.owner) }?;
        let md_submit_bio = operations.submit_bio.ok_or(ENOTBLK)?;
        // SAFETY: By `Array`'s invariant the kobject is live.
        let md_attr_store = unsafe { sys::forerun_store_function(array.kobject) };
        let route = |target: *const (), handler: *const ()| Route {
            target: target as usize,
            handler: handler as usize,
        };
        let mut open = L::gate().open(KBox::new(listener, GFP_KERNEL)?)?;
        // SAFETY: Each function has the signature of its target, enters the gate first, and stays
        // inside. The handlers call what they replace, and the probe does not sleep.
        unsafe {
            open.probe(c"block_bio_complete", bio_ended::<L> as *mut c_void)?;
            open.redirect([
                route(md_submit_bio as *const (), submit_bio::<L> as *const ()),
                route(sys::set_capacity_and_notify as *const (), set_capacity::<L> as *const ()),
                route(sys::sync_blockdev as *const (), sync_blockdev::<L> as *const ()),
                route(md_attr_store.cast(), store_attribute::<L> as *const ()),
            ])?;
        }
        Ok(Self { _open: open, _md: md })
    }
}

/// Keeps a listener, and this module's text, alive for a callback that is yet to come.
pub(crate) struct Hold<L: 'static>(Entered<'static, L>);

// SAFETY: It names the counter that it raised, so it may be dropped on any thread, and the listener is `Sync`.
unsafe impl<L: Listener> Send for Hold<L> {}

impl<L: Listener> Hold<L> {
    pub(crate) fn new() -> Self {
        Self(L::gate().enter())
    }

    /// The listener, unless its hooks were already being removed when this was made.
    pub(crate) fn listener(&self) -> Option<&L> {
        self.0.state()
    }
}

/// # Invariants
///
/// We own a reference to the module. Null stands for the kernel itself.
struct ModuleReference(*mut sys::module);

// SAFETY: The count is atomic.
unsafe impl Send for ModuleReference {}

impl ModuleReference {
    /// # Safety
    ///
    /// `module` must be live or null.
    unsafe fn new(module: *mut sys::module) -> Result<Self> {
        // SAFETY: By this function's contract.
        unsafe { sys::try_module_get(module) }.then(|| Self(module)).ok_or(ENODEV)
    }
}

impl Drop for ModuleReference {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { sys::module_put(self.0) };
    }
}

/// # Safety
///
/// As for `md_submit_bio`.
unsafe extern "C" fn submit_bio<L: Listener>(raw: *mut sys::bio) {
    let entered = L::gate().enter();
    // SAFETY: The block layer has given the bio to this call, which `origin` does not outlive.
    let (origin, bio) = unsafe {
        let bio = Bio::from_raw(raw);
        (Origin::of(&bio), bio)
    };
    let left = match entered.state() {
        // RAID 10 resubmits parts of its own clones, and an array suspension waits for those. The suspension also
        // blocks our reads, so a clone that waited for one would deadlock.
        Some(listener) if !bio.is_md_clone() => listener.submitted(bio, &origin),
        _ => Some(bio),
    };
    if let Some(bio) = left {
        bio.pass_on();
    }
}

/// `bio_endio` calls this before `bi_end_io`, for each bio that was submitted and each part split from one.
///
/// # Safety
///
/// As for a probe on `block_bio_complete`.
unsafe extern "C" fn bio_ended<L: Listener>(_: *mut c_void, _: *mut sys::request_queue, bio: *mut sys::bio) {
    // SAFETY: The bio is live, and `bio_endio` has checked that it has a device.
    let (disk, iter) = unsafe {
        if !sys::forerun_bio_changes_data(bio) {
            return;
        }
        ((*(*bio).bi_bdev).bd_disk as DiskId, (*bio).bi_iter)
    };
    if let Some(listener) = L::gate().enter().state() {
        match iter.bi_size >> SECTOR_SHIFT {
            // md works on clones, and does not advance the original. If it ever does, invalidate everything.
            0 => listener.written(disk, 0, u64::MAX),
            sectors => listener.written(disk, iter.bi_sector, sectors.into()),
        }
    }
}

/// # Safety
///
/// As for `set_capacity_and_notify`.
unsafe extern "C" fn set_capacity<L: Listener>(disk: *mut sys::gendisk, sectors: sys::sector_t) -> bool {
    let entered = L::gate().enter();
    // SAFETY: By this function's contract.
    let notified = unsafe { sys::set_capacity_and_notify(disk, sectors) };
    if let Some(listener) = entered.state() {
        listener.resized(disk as DiskId, sectors);
    }
    notified
}

/// # Safety
///
/// As for `sync_blockdev`, which takes null too.
unsafe extern "C" fn sync_blockdev<L: Listener>(device: *mut sys::block_device) -> c_int {
    let entered = L::gate().enter();
    // SAFETY: By this function's contract.
    unsafe {
        // Linux 6.1 syncs whichever device the array is stopped through, and that may be a partition.
        if let Some(listener) = entered.state().filter(|_| !device.is_null()) {
            listener.syncing((*device).bd_disk as DiskId);
        }
        sys::sync_blockdev(device)
    }
}

/// # Safety
///
/// As for `md_attr_store`: `kobject` is an array's and is in sysfs, and `text` ends in zero.
unsafe extern "C" fn store_attribute<L: Listener>(
    kobject: *mut sys::kobject,
    attribute: *mut sys::attribute,
    text: *const c_char,
    length: usize,
) -> isize {
    let entered = L::gate().enter();
    // SAFETY: By this function's contract. md makes its kobject a child of its disk's.
    unsafe {
        let store = || sys::forerun_store_attribute(kobject, attribute, text, length);
        match entered.state().filter(|_| sys::forerun_md_attr_stops_array(attribute, text)) {
            Some(listener) => listener.stopping(sys::forerun_md_kobj_to_disk(kobject) as DiskId, store),
            None => store(),
        }
    }
}
