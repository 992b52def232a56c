// SPDX-License-Identifier: GPL-2.0

//! The three functions that start readahead and the tracepoints that inform it, as one safe trait.

use core::ffi::{c_ulong, c_void};
use core::marker::PhantomData;
use core::ops::Range;

use super::file::{File, Slot};
use super::folio::{Folio, FolioRef};
use super::ftrace::Route;
use super::gate::{Gate, Open};
use super::inode::Inode;
use super::sys;
use super::task_set::TaskSet;
use crate::facade::{self, KBox};

/// The redirected functions, for messages.
pub(crate) const FUNCTIONS: &str = "page_cache_sync_ra, page_cache_async_ra or filemap_fault";

/// Tasks in the original `filemap_fault`. It calls the other two functions, whose arguments do not identify the VMA,
/// for a fault that has already been left to stock Linux.
static IN_STOCK_FAULT: TaskSet = TaskSet::new();

/// Why a call goes to stock Linux under every policy.
#[derive(Clone, Copy)]
pub(crate) enum Exempt {
    /// Readahead is off, or the call is not for a file's data.
    Off,
    /// The program has asked for something that only stock Linux does, on the device with this number.
    Advised { disk: u32 },
}

impl Exempt {
    fn advised(file: Option<File<'_>>) -> Self {
        file.map_or(Self::Off, |file| Self::Advised { disk: file.disk_number() })
    }
}

/// What to do in each hook. Only `read` and `fault` may sleep.
pub(crate) trait Hooks: Send + Sync + Sized + 'static {
    /// Where the hooks find the one instance.
    fn gate() -> &'static Gate<Self>;

    /// A read missed at the first of `wanted`, or reached a marked folio there. `stock` makes the original call.
    fn read(
        &self,
        file: Result<File<'_>, Exempt>,
        wanted: Range<u64>,
        marked: Option<&Folio>,
        stock: impl FnOnce(),
    );
    /// A fault missed, or reached a marked folio. It may wait for I/O only through `fault`.
    fn fault(
        &self,
        file: Result<File<'_>, Exempt>,
        page: u64,
        marked: Option<&Folio>,
        fault: Fault<'_>,
    ) -> Verdict;

    /// Whether to call [`Self::removing`] for a folio. It runs for every removal, before the gate is entered.
    fn watches(folio: &Folio) -> bool;
    /// A folio is leaving the page cache. Interrupts are off.
    fn removing(&self, inode: &Inode, folio: &Folio);
    /// The current task is about to wait for a request to this disk that readahead did not make.
    fn waiting_for(&self, disk: u32);
}

/// A page fault that has yet to be handled.
///
/// # Invariants
///
/// `raw` is the argument of a call to `filemap_fault` that is under way and still holds its lock on the address space.
/// Its flags allow a retry, and we hold a reference to `file`, whose page it is for.
pub(crate) struct Fault<'a> {
    raw: *mut sys::vm_fault,
    file: *mut sys::file,
    is_major: bool,
    _call: PhantomData<&'a ()>,
}

/// What `filemap_fault` returns. Only a [`Fault`] can make one.
pub(crate) struct Verdict(sys::vm_fault_t);

impl Fault<'_> {
    pub(crate) fn leave_to_stock(self) -> Verdict {
        // SAFETY: By the invariant, it is our caller's own argument.
        Verdict(IN_STOCK_FAULT.while_in(|| unsafe { sys::filemap_fault(self.raw) }))
    }

    /// Read-around is inlined in `filemap_fault`, so we do what it does: release the fault's lock, read, wait,
    /// and have the fault retried. The retry goes to the original, which finds the page, or finds it failed or
    /// gone and deals with that as it always does.
    pub(crate) fn read_and_retry(self, read: impl FnOnce()) -> Verdict {
        // SAFETY: By the invariant we may let the lock go if we say so with `VM_FAULT_RETRY`. We use no part of
        // `raw` afterwards, and our reference keeps the file and its page cache.
        unsafe {
            let page = sys::forerun_fault_index(self.raw);
            if self.is_major {
                sys::forerun_count_major_fault();
            }
            sys::forerun_release_fault_lock(self.raw);
            read();
            FolioRef::find((*self.file).f_mapping, page).inspect(|folio| folio.wait());
        }
        Verdict(sys::FORERUN_FAULT_RETRY | if self.is_major { sys::FORERUN_FAULT_MAJOR } else { 0 })
    }
}

/// Registers the hooks, until the result is dropped.
pub(crate) fn register<T: Hooks>(hooks: KBox<T>) -> facade::Result<Open<T>> {
    let mut open = T::gate().open(hooks)?;
    // Typed, so that a kernel with other signatures fails to compile.
    let sync: [unsafe extern "C" fn(_, _); 2] = [sys::page_cache_sync_ra, on_sync::<T>];
    let asynchronous: [unsafe extern "C" fn(_, _, _); 2] = [sys::page_cache_async_ra, on_async::<T>];
    let fault: [unsafe extern "C" fn(_) -> _; 2] = [sys::filemap_fault, on_fault::<T>];
    let routes = [sync.map(|f| f as usize), asynchronous.map(|f| f as usize), fault.map(|f| f as usize)];
    // SAFETY: Each handler has its target's signature and keeps its contract, and holds the gate from first
    // to last. Each probe has its tracepoint's arguments, and does not sleep.
    unsafe {
        open.redirect(routes.map(|[target, handler]| Route { target, handler }))?;
        open.probe(c"block_bio_queue", on_bio::<T> as *mut c_void)?;
        open.probe(c"mm_filemap_delete_from_page_cache", on_removal::<T> as *mut c_void)?;
    }
    Ok(open)
}

/// Passes a call of either readahead function to the hooks.
///
/// # Safety
///
/// `control` must be the argument of a readahead call that is under way.
unsafe fn on_read<T: Hooks>(
    control: *mut sys::readahead_control,
    count: c_ulong,
    marked: Option<&Folio>,
    stock: impl FnOnce(),
) {
    let entered = T::gate().enter();
    let Some(hooks) = entered.state().filter(|_| !IN_STOCK_FAULT.has_current()) else { return stock() };
    // SAFETY: By this function's contract; its caller holds the file, if there is one.
    let (file, first) = unsafe {
        let sys::readahead_control { file, mapping, ra, _index: first, .. } = *control;
        // File systems also call for their own metadata, with no file or with another's cache or state.
        let file = if file.is_null() || (*file).f_mapping != mapping || sys::forerun_file_ra(file) != ra {
            Err(Exempt::Off)
        } else if sys::forerun_ractl_dropbehind(control) {
            Err(Exempt::advised(File::new(file, false)))
        } else {
            File::new(file, sys::forerun_file_is_random(file)).ok_or(Exempt::Off)
        };
        (file, first)
    };
    hooks.read(file, first..first.saturating_add(count), marked, stock);
}

/// # Safety
///
/// As for `page_cache_sync_ra`.
unsafe extern "C" fn on_sync<T: Hooks>(control: *mut sys::readahead_control, count: c_ulong) {
    // SAFETY: By this function's contract, and the original gets our caller's own arguments.
    unsafe { on_read::<T>(control, count, None, || sys::page_cache_sync_ra(control, count)) }
}

/// # Safety
///
/// As for `page_cache_async_ra`, whose caller holds a reference to `folio`.
unsafe extern "C" fn on_async<T: Hooks>(
    control: *mut sys::readahead_control,
    folio: *mut sys::folio,
    count: c_ulong,
) {
    // SAFETY: By this function's contract, and the original gets our caller's own arguments.
    unsafe {
        let stock = || sys::page_cache_async_ra(control, folio, count);
        on_read::<T>(control, count, Some(Folio::from_raw(folio)), stock);
    }
}

/// # Safety
///
/// As for `filemap_fault`.
unsafe extern "C" fn on_fault<T: Hooks>(raw: *mut sys::vm_fault) -> sys::vm_fault_t {
    let entered = T::gate().enter();
    // SAFETY: The fault's lock keeps its mapping, and so the file, until we have a reference of our own. That lasts
    // for as long as the hook has the `File` and the `Fault`, whose other invariants are tested here.
    unsafe {
        let (file, page) = (sys::forerun_fault_file(raw), sys::forerun_fault_index(raw));
        let stock = || IN_STOCK_FAULT.while_in(|| sys::filemap_fault(raw));
        let Some(hooks) = entered.state().filter(|_| sys::forerun_fault_may_unlock(raw)) else {
            return stock();
        };
        let is_cached = super::file::slot((*file).f_mapping, page) == Slot::Folio;
        let marked = is_cached.then(|| FolioRef::find((*file).f_mapping, page)).flatten();
        let marked = marked.filter(|folio| folio.is_marked());
        if is_cached && marked.is_none() {
            return stock();
        }
        let is_random = sys::forerun_fault_is_random(raw);
        let checked =
            if sys::forerun_fault_is_advised(raw) || (sys::forerun_file_is_random(file) && !is_random) {
                Err(Exempt::advised(File::new(file, is_random)))
            } else {
                File::new(file, is_random).ok_or(Exempt::Off)
            };
        sys::forerun_get_file(file);
        let fault = Fault { raw, file, is_major: !is_cached, _call: PhantomData };
        let Verdict(verdict) = hooks.fault(checked, page, marked.as_deref(), fault);
        drop(marked);
        sys::fput(file);
        verdict
    }
}

/// # Safety
///
/// As for a probe of `block_bio_queue`: the bio is live, and its device is open.
unsafe extern "C" fn on_bio<T: Hooks>(_: *mut c_void, bio: *mut sys::bio) {
    // SAFETY: By this function's contract.
    let disk = unsafe { sys::forerun_sync_io_disk(bio) };
    if disk != 0 {
        T::gate().enter().state().inspect(|hooks| hooks.waiting_for(disk));
    }
}

/// # Safety
///
/// As for a probe of `mm_filemap_delete_from_page_cache`: the folio is locked and still has its mapping.
unsafe extern "C" fn on_removal<T: Hooks>(_: *mut c_void, folio: *mut sys::folio) {
    // SAFETY: By this function's contract. An inode is not freed before its last folio has left.
    let (inode, folio) = unsafe { (Inode::of(sys::forerun_folio_mapping(folio)), Folio::from_raw(folio)) };
    if let Some(inode) = inode.filter(|_| T::watches(folio)) {
        T::gate().enter().state().inspect(|hooks| hooks.removing(inode, folio));
    }
}
