// SPDX-License-Identifier: GPL-2.0

//! The three functions that start readahead and the tracepoint that informs it, as one safe trait.

use core::ffi::{c_ulong, c_void};
use core::ops::Range;

use super::file::File;
use super::folio::Folio;
use super::ftrace::Route;
use super::gate::{Gate, Open};
use super::inode::Inode;
use super::sys;
use super::task_set::TaskSet;
use crate::facade::Result;

/// The redirected functions, for messages.
pub(crate) const FUNCTIONS: &str = "page_cache_sync_ra, page_cache_async_ra or filemap_fault";

/// Tasks in a fault on a mapping that is locked or has advice. `filemap_fault` reads ahead for those through the
/// other two functions, whose arguments do not show the mapping.
static IN_ADVISED_FAULT: TaskSet = TaskSet::new();

/// What to do in each hook. A file is absent where advice or a setting says that stock Linux decides.
pub(crate) trait Hooks: Send + Sync + Sized + 'static {
    /// What a fault is to read once it has let go of its address space.
    type FaultPlan;

    /// Where the hooks find the one instance.
    fn gate() -> &'static Gate<Self>;

    /// A read missed. Returns whether it was dealt with. May sleep.
    fn miss(&self, file: Option<File<'_>>, wanted: Range<u64>) -> bool;
    /// A read or a fault reached a marked folio. Returns whether it was dealt with. May sleep.
    fn mark(&self, file: Option<File<'_>>, folio: &Folio, wanted: Range<u64>) -> bool;
    /// A fault missed. Nothing leaves it to stock Linux. Must not sleep.
    fn plan_fault(&self, file: Option<File<'_>>, page: u64) -> Option<Self::FaultPlan>;
    /// Reads for a fault. May sleep.
    fn read_for_fault(&self, file: File<'_>, plan: Self::FaultPlan);

    /// A folio is leaving the page cache. Interrupts are off.
    fn removing(&self, inode: &Inode, folio: &Folio);
}

/// Places the hooks. They stay until `open` is dropped, also if this fails halfway.
pub(crate) fn place<T: Hooks>(open: &mut Open<T>) -> Result {
    // Typed, so that a kernel with other signatures fails to compile.
    let sync: [unsafe extern "C" fn(_, _); 2] = [sys::page_cache_sync_ra, on_sync::<T>];
    let asynchronous: [unsafe extern "C" fn(_, _, _); 2] = [sys::page_cache_async_ra, on_async::<T>];
    let fault: [unsafe extern "C" fn(_) -> _; 2] = [sys::filemap_fault, on_fault::<T>];
    let routes = [sync.map(|f| f as usize), asynchronous.map(|f| f as usize), fault.map(|f| f as usize)];
    // SAFETY: Each handler has its target's signature and keeps its contract, and holds the gate from first
    // to last. The probe has its tracepoint's arguments, and does not sleep.
    unsafe {
        open.redirect(routes.map(|[target, handler]| Route { target, handler }))?;
        open.probe(c"mm_filemap_delete_from_page_cache", on_removal::<T> as *mut c_void)
    }
}

/// The file and the pages of a call. File systems also call for their own metadata, with no file or with
/// another's cache or state; those calls are not ours, and neither are reads that want nothing cached, nor
/// those of an advised fault.
///
/// # Safety
///
/// `control` must be the argument of a readahead call that is under way for `'a`.
unsafe fn request<'a>(
    control: *mut sys::readahead_control,
    count: c_ulong,
) -> (Option<File<'a>>, Range<u64>) {
    // SAFETY: By this function's contract; its caller holds the file, if there is one.
    unsafe {
        let sys::readahead_control { file, mapping, ra, _index: first, .. } = *control;
        let is_plain = !file.is_null() && (*file).f_mapping == mapping && sys::forerun_file_ra(file) == ra;
        let is_plain = is_plain && !sys::forerun_drops_behind(control) && !IN_ADVISED_FAULT.has_current();
        (if is_plain { File::new(file) } else { None }, first..first.saturating_add(count))
    }
}

/// # Safety
///
/// As for `page_cache_sync_ra`.
unsafe extern "C" fn on_sync<T: Hooks>(control: *mut sys::readahead_control, count: c_ulong) {
    let entered = T::gate().enter();
    // SAFETY: By this function's contract.
    let (file, wanted) = unsafe { request(control, count) };
    if !entered.state().is_some_and(|hooks| hooks.miss(file, wanted)) {
        // SAFETY: Our caller's own arguments.
        unsafe { sys::page_cache_sync_ra(control, count) };
    }
}

/// # Safety
///
/// As for `page_cache_async_ra`, whose caller holds a reference to `folio`.
unsafe extern "C" fn on_async<T: Hooks>(
    control: *mut sys::readahead_control,
    folio: *mut sys::folio,
    count: c_ulong,
) {
    let entered = T::gate().enter();
    // SAFETY: By this function's contract.
    let ((file, wanted), marked) = unsafe { (request(control, count), Folio::from_raw(folio)) };
    if !entered.state().is_some_and(|hooks| hooks.mark(file, marked, wanted)) {
        // SAFETY: Our caller's own arguments.
        unsafe { sys::page_cache_async_ra(control, folio, count) };
    }
}

/// Read-around is inlined in `filemap_fault`, so for a miss we do what it does: let go of the address space,
/// read, wait, and have the fault retried. The retry goes to the original, which finds the page, or finds
/// it failed or gone and deals with that as it always does.
///
/// # Safety
///
/// As for `filemap_fault`.
unsafe extern "C" fn on_fault<T: Hooks>(fault: *mut sys::vm_fault) -> sys::vm_fault_t {
    let entered = T::gate().enter();
    // SAFETY: The fault's lock keeps its mapping, and so the file. We take our own reference before we let
    // the lock go, use no part of `fault` afterwards, and say so with `VM_FAULT_RETRY`, which its flags allow.
    unsafe {
        let (raw, page) = (sys::forerun_fault_file(fault), sys::forerun_fault_index(fault));
        let is_advised = sys::forerun_fault_is_advised(fault);
        if let Some(hooks) =
            entered.state().filter(|_| sys::forerun_fault_may_unlock(fault) && is_absent(raw, page))
        {
            let file = File::new(raw).filter(|_| !is_advised);
            if let Some((plan, file)) = hooks.plan_fault(file, page).zip(file) {
                sys::forerun_count_major_fault();
                sys::forerun_get_file(raw);
                sys::forerun_fault_unlock(fault);
                hooks.read_for_fault(file, plan);
                file.folio(page).inspect(|folio| folio.wait());
                sys::fput(raw);
                return sys::FORERUN_FAULT_RETRY_MAJOR;
            }
        }
        let stock = || sys::filemap_fault(fault);
        if is_advised { IN_ADVISED_FAULT.while_in(stock) } else { stock() }
    }
}

/// # Safety
///
/// `file` must be live.
unsafe fn is_absent(file: *mut sys::file, page: u64) -> bool {
    // SAFETY: By this function's contract.
    unsafe { super::file::slot((*file).f_mapping, page) != super::file::Slot::Folio }
}

/// # Safety
///
/// As for a probe of `mm_filemap_delete_from_page_cache`: the folio is locked and still has its mapping.
unsafe extern "C" fn on_removal<T: Hooks>(_: *mut c_void, folio: *mut sys::folio) {
    // SAFETY: By this function's contract. An inode is not freed before its last folio has left.
    let (inode, folio) = unsafe { (Inode::of(sys::forerun_folio_mapping(folio)), Folio::from_raw(folio)) };
    if let Some(inode) =
        inode.filter(|_| crate::policy::readahead::watches(&folio.pages(), folio.is_marked()))
    {
        T::gate().enter().state().inspect(|hooks| hooks.removing(inode, folio));
    }
}
