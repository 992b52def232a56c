//! Entry and exit probes for activities. None is on the path of a cached read.

use aya_ebpf::{
    macros::{fentry, fexit},
    programs::{FEntryContext, FExitContext},
};
use forerun_events::{Event, advice, kind, trigger};

use super::{argument, frame};
use crate::{
    activity::{self, Doing},
    bpf::{address, setting},
    kernel::{Fault, File, Inode, Readahead, Waiter},
    names,
    pages::Span,
    rows, scope, stream,
};

/// Insertions know only the inode, so the file is named here, where its path is available.
#[inline(always)]
fn begin_reading(frame: u64, doing: Doing, file: File, inode: Inode, first: u64, pages: u64) {
    if !scope::includes_current() {
        return;
    }
    let key = inode.key();
    if address(file.0) != 0 && (stream::is_streaming() || rows::is_by_file()) {
        names::name_file(file, key);
    }
    activity::begin(frame, doing, Span { file: key, first, end: first + pages });
}

#[inline(always)]
fn begin_readahead(context: &FEntryContext, doing: Doing, pages: u64) {
    let control: Readahead = argument(context, 0);
    begin_reading(frame(context), doing, control.file(), control.mapping().inode(), control.index(), pages);
}

/// `page_cache_sync_ra(ractl, req_count)`
#[fentry]
fn sync_begin(context: FEntryContext) {
    begin_readahead(&context, Doing::SyncReadahead, argument(&context, 1));
}

/// `page_cache_async_ra(ractl, folio, req_count)`
#[fentry]
fn async_begin(context: FEntryContext) {
    begin_readahead(&context, Doing::AsyncReadahead, argument(&context, 2));
}

/// `__do_fault(vmf)`
#[fentry]
fn fault_begin(context: FEntryContext) {
    let fault: Fault = argument(&context, 0);
    let file = fault.area().file();
    if file.mapping().is_disk_cache() {
        begin_reading(frame(&context), Doing::Fault, file, file.mapping().inode(), fault.page(), 1);
    }
}

/// `generic_fadvise(file, offset, len, advice)`, where `madvise` and `readahead` also arrive.
#[fentry]
fn advice_begin(context: FEntryContext) {
    let file: File = argument(&context, 0);
    let detail = argument::<u64>(&context, 3) as u16;
    if !matches!(detail, advice::WILL_NEED | advice::DONT_NEED) || !file.mapping().is_disk_cache() {
        return;
    }
    if stream::is_streaming() && scope::includes_current() {
        let (key, start, extra) =
            (file.mapping().inode().key(), argument(&context, 1), argument(&context, 2));
        names::name_file(file, key);
        stream::send(&Event { kind: kind::ADVICE, detail, file: key, start, extra, ..Event::default() });
    }
    if detail == advice::WILL_NEED {
        begin_reading(frame(&context), Doing::Advice, file, file.mapping().inode(), 0, 0);
    }
}

/// `io_schedule()`. The function that waits for a folio cannot be traced, so only the wake-up identifies the
/// folio.
#[fentry]
fn wait_begin(context: FEntryContext) {
    if scope::includes_current() {
        activity::begin(frame(&context), Doing::Wait, Span::nothing_of(0));
    }
}

/// `wake_page_function(wait, ...)`, often in an interrupt, and before the waiter can run.
#[fentry]
fn waking(context: FEntryContext) {
    let waiter = Waiter(address(argument(&context, 0)));
    let faults_are_bare_waits = setting!(track_pages) == 0;
    if waiter.awaits_unlock()
        && let Some(activity) = activity::of_thread(waiter.tid()).filter(|activity| activity.is_running())
        && (activity.doing.get() != Doing::Wait || !waiter.wants_lock() || faults_are_bare_waits)
        && let Some((key, device)) = waiter.file()
    {
        if activity.doing.get() == Doing::Wait {
            activity.demand.set(Span { file: key, ..activity.demand.get() });
        }
        if activity.demand.get().file == key {
            activity.stall(device);
        }
    }
}

/// `invalidate_inode_pages2_range(...)`, which direct I/O and network file systems call.
#[fentry]
fn invalidation_begin(context: FEntryContext) {
    activity::begin(frame(&context), Doing::Invalidation, Span::nothing_of(0));
}

#[inline(always)]
pub fn end(context: &FExitContext) {
    if let Some((activity, waited_ns)) = activity::end(frame(context))
        && !stream::is_streaming()
        && let Some(row) = rows::row(rows::group(activity.demand.get().file, || activity.device.get()))
    {
        rows::name_process();
        row.waited_ns.atomic_add(waited_ns);
    }
}

/// A program is loaded for one function, so each needs a copy.
macro_rules! ends {
    ($($name:ident),*) => {$(
        #[fexit]
        fn $name(context: FExitContext) {
            end(&context);
        }
    )*};
}
ends!(sync_end, async_end, advice_end, wait_end, invalidation_end);

/// `read_pages(rac)`: new folios go to the file system, whoever chose them.
#[fentry]
fn window(context: FEntryContext) {
    let control: Readahead = argument(&context, 0);
    let (start, length) = (control.index(), control.pages());
    if length == 0 || !control.mapping().is_disk_cache() || !scope::includes_current() {
        return;
    }
    let file = control.mapping().inode().key();
    let activity =
        activity::latest().filter(|activity| activity.is_running() && activity.demand.get().file == file);
    let detail = activity.map_or(trigger::UNKNOWN, |activity| match activity.doing.get() {
        Doing::SyncReadahead => trigger::SYNC,
        Doing::Fault if activity.missed.get() => trigger::FAULT,
        Doing::Fault | Doing::AsyncReadahead => trigger::ASYNC,
        Doing::Advice => trigger::ADVICE,
        Doing::Wait | Doing::Invalidation => trigger::UNKNOWN,
    });
    stream::send(&Event { kind: kind::WINDOW, detail, file, start, length, ..Event::default() });
}
