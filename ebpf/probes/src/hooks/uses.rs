//! Reads and faults, probed on return, so that a retried or short one counts only the bytes that it got.

use aya_ebpf::{
    helpers::bpf_probe_read_kernel,
    macros::{fentry, fexit},
    programs::{FEntryContext, FExitContext},
};
use forerun_events::{Event, advice, kind};

use super::{activities, argument, returned};
use crate::{
    activity,
    bpf::{address, setting},
    kernel::{Fault, File, Folio, IoIterator, Kiocb, Task},
    muting, names,
    pages::{self, Span},
    rows, scans, scope, stream,
};

const VM_FAULT_NOPAGE: u64 = 0x100;
/// `VM_FAULT_ERROR` and `VM_FAULT_RETRY`.
const VM_FAULT_UNFINISHED: u64 = 0x873 | 0x400;

/// Marks pages `first..end` as used. `asked` of them count as hits or misses. The event's `extra` is the advice.
#[inline(always)]
fn used(file: File, first: u64, end: u64, asked: u64, event: impl FnOnce() -> Event) {
    if setting!(is_light) != 0 || muting::is_current_muted() {
        return;
    }
    let inode = file.mapping().inode();
    let key = inode.key();
    let group = rows::current_group(inode, key);
    // A prefetched page is not wasted if a process outside the filter uses it.
    let first_uses = pages::touch(&Span { file: key, first, end }, group);
    if !scope::includes_current() {
        return;
    }
    if stream::is_streaming() {
        names::name_file(file, key);
        let waited_ns = if setting!(track_waits) == 0 { 0 } else { activity::take_waited_ns(key) };
        let event = event();
        let advice = if setting!(track_pages) == 0 { 0 } else { event.extra << advice::SHIFT };
        stream::send(&Event { file: key, extra: advice | waited_ns, ..event });
    } else {
        rows::count_use(file, key, group, asked, first_uses);
    }
}

#[inline(always)]
fn was_read(file: File, end: u64, bytes: u64, kind: impl FnOnce() -> u16) {
    let (start, shift) = (end - bytes, setting!(page_shift));
    let (first, end) = (start >> shift, ((end - 1) >> shift) + 1);
    used(file, first, end, end - first, || Event {
        kind: kind(),
        detail: Task::current().syscall(),
        start,
        length: bytes as u32,
        extra: file.advice(),
        ..Event::default()
    });
}

/// `filemap_read(iocb, iter, already_read)`
#[fexit]
fn read(context: FExitContext) {
    let bytes = (returned(&context) as i64).wrapping_sub(argument(&context, 2));
    if bytes > 0 {
        let request: Kiocb = argument(&context, 0);
        let kind = || if request.is_queued() { kind::QUEUED_READ } else { kind::READ };
        was_read(request.file(), request.position(), bytes as u64, kind);
    }
}

/// `filemap_splice_read(file, ppos, ...)`. Kernels without it splice through `filemap_read`.
#[fexit]
fn splice(context: FExitContext) {
    let bytes = returned(&context) as i64;
    if bytes > 0
        // SAFETY: the helper is safe for any address.
        && let Ok(end) = unsafe { bpf_probe_read_kernel(address(argument(&context, 1)) as *const u64) }
    {
        was_read(argument(&context, 0), end, bytes as u64, || kind::READ);
    }
}

/// `__iomap_dio_rw(iocb, iter, ...)`, through which ext4, XFS and Btrfs do direct I/O.
#[fentry]
fn direct(context: FEntryContext) {
    let (request, buffer): (Kiocb, IoIterator) = (argument(&context, 0), argument(&context, 1));
    if buffer.is_source() == 0 && scope::includes_current() {
        let (file, start, length) =
            (request.file().mapping().inode().key(), request.position(), buffer.bytes() as u32);
        names::name_file(request.file(), file);
        stream::send(&Event { kind: kind::DIRECT_READ, file, start, length, ..Event::default() });
    }
}

/// `__do_fault(vmf)`
#[fexit]
fn fault(context: FExitContext) {
    let fault: Fault = argument(&context, 0);
    let (file, start) = (fault.area().file(), fault.page());
    if !file.mapping().is_disk_cache() {
        return;
    }
    if setting!(track_pages) != 0 {
        activities::end(&context);
    }
    if returned(&context) & VM_FAULT_UNFINISHED == 0 {
        let pages = scans::fault(file.mapping().inode(), start);
        let event = || Event { kind: kind::FAULT, start, extra: fault.area().advice(), ..Event::default() };
        used(file, pages.start, pages.end, 1, event);
    }
}

/// `filemap_map_pages(vmf, start_pgoff, end_pgoff)`. If it maps the page that faulted, that ends the fault.
#[fexit]
fn fault_around(context: FExitContext) {
    let fault: Fault = argument(&context, 0);
    let (file, start) = (fault.area().file(), fault.page());
    if returned(&context) & VM_FAULT_NOPAGE == 0 || !file.mapping().is_disk_cache() {
        return;
    }
    let inode = file.mapping().inode();
    let last_of_file = inode.size().wrapping_sub(1) >> setting!(page_shift);
    let mut mapped = argument(&context, 1)..argument::<u64>(&context, 2).min(last_of_file).max(start) + 1;
    let pages = scans::fault_around(inode, start, &mut mapped, last_of_file + 1);
    let (detail, length) = ((start - mapped.start) as u16, (mapped.end - mapped.start) as u32);
    used(file, pages.start, pages.end, 1, || {
        let extra = fault.area().advice();
        Event { kind: kind::FAULT, start, detail, length, extra, ..Event::default() }
    });
}

/// `set_pte_range(vmf, folio, page, nr, addr)`. Later kernels map all of a large folio, even past the bounds
/// that `filemap_map_pages` was given.
#[fentry]
fn whole_folio(context: FEntryContext) {
    let folio: Folio = argument(&context, 1);
    let pages = folio.index()..folio.index() + u64::from(argument::<u64>(&context, 3) as u32);
    if pages.end - pages.start == folio.pages()
        && pages.contains(&argument::<Fault>(&context, 0).page())
        && let Some(inode) = folio.cached_file()
    {
        scans::whole_folio(inode, pages);
    }
}
