//! Folios entering and leaving the page cache.

use aya_ebpf::{
    macros::{btf_tracepoint, fentry},
    programs::{BtfTracePointContext, FEntryContext},
};
use aya_log_ebpf::warn;
use forerun_events::{Event, UNKNOWN_OWNER, cause, kind};

use super::argument;
use crate::{
    activity::{self, Doing},
    bpf::{losses, setting, unknown_zero},
    kernel::{Folio, Inode, S_IFREG, Task},
    names,
    pages::{self, Departure, Span},
    rows, scope, stream,
};

#[inline(always)]
fn span_of(folio: Folio, inode: Inode) -> Span {
    let first = folio.index();
    Span { file: inode.key(), first, end: first + folio.pages() }
}

#[inline(always)]
fn name(inode: Inode, key: u64) {
    if stream::is_streaming() || rows::is_by_file() {
        names::name_inode(inode, key);
    }
}

#[inline(always)]
fn send(kind: u16, detail: u16, span: &Span, extra: u64) {
    let Span { file, first: start, .. } = *span;
    stream::send(&Event {
        kind,
        detail,
        file,
        start,
        length: span.pages() as u32,
        extra,
        ..Event::default()
    });
}

/// `mm_filemap_add_to_page_cache(folio)`
#[btf_tracepoint]
fn added(context: BtfTracePointContext) {
    let folio: Folio = argument(&context, 0);
    let Some(inode) = folio.cached_file().filter(|_| scope::includes_current()) else { return };
    let span = span_of(folio, inode);
    let group = rows::current_group(inode, span.file);
    name(inode, span.file);

    let (mut demand, mut asked) = (None, 0..0);
    if let Some(activity) = activity::latest().filter(|activity| activity.reads(span.file, span.first)) {
        let place = |page: u64| page.saturating_sub(span.first).min(span.pages());
        let wanted = demand.insert(activity.demand.get());
        asked = place(wanted.first)..place(wanted.end);
        activity.stall(inode.device());
        activity.missed.set(activity.missed.get() | !asked.is_empty());
    }
    let untracked = pages::insert(&span, demand.as_ref(), group as u32);

    if stream::is_streaming() {
        let cause = match demand {
            Some(_) => cause::READ,
            None if inode.file_type() == S_IFREG => cause::WRITE,
            None => cause::UNKNOWN,
        };
        send(kind::ADD, cause, &span, asked.end << 32 | asked.start);
    } else if let Some(row) = rows::row(group) {
        rows::name_process();
        row.inserted.atomic_add(span.pages());
        if demand.is_some() {
            row.prefetched.atomic_add(span.pages() - (asked.end - asked.start));
        }
        // No probe will see the read return.
        if setting!(is_light) != 0 {
            row.misses.atomic_add(asked.end - asked.start);
        }
    }
    if untracked != 0 {
        count_untracked(&context, untracked);
    }
}

#[inline(never)]
fn count_untracked(context: &BtfTracePointContext, pages: u64) {
    let Some(losses) = losses() else { return };
    if losses.pages.get() == 0 {
        warn!(context, "no room to track more pages, so their use and lifetime are unknown: raise --track");
    }
    losses.pages.atomic_add(pages);
}

#[inline(always)]
fn eviction_cause(folio: Folio, inode: Inode) -> u16 {
    // Reclaim and best-effort invalidation freeze the reference count. Truncation does not.
    let frozen = folio.references() == 0;
    let leaving_memory = folio.mapping().is_exiting() && inode.links() != 0;
    if frozen || leaving_memory {
        if Task::current().is_reclaiming() { cause::RECLAIM } else { cause::INVALIDATE }
    } else if activity::latest()
        .is_some_and(|activity| activity.is_running() && activity.doing.get() != Doing::Wait)
    {
        cause::INVALIDATE
    } else {
        cause::TRUNCATE
    }
}

/// `mm_filemap_delete_from_page_cache(folio)`. Interrupts are off.
#[btf_tracepoint]
fn removed(context: BtfTracePointContext) {
    let folio: Folio = argument(&context, 0);
    let Some(inode) = folio.cached_file() else { return };
    let span = span_of(folio, inode);
    // The verifier would otherwise check all that follows once for each cause.
    let cause = eviction_cause(folio, inode) | unknown_zero() as u16;
    let mut departure = Departure {
        file_group: rows::current_group(inode, span.file),
        reclaimed: u64::from(cause == cause::RECLAIM),
        timed: cause != cause::TRUNCATE,
        tracked: unknown_zero(),
        unused: unknown_zero(),
    };
    pages::remove(&span, &mut departure);

    // Any task may reclaim a page, so the filter applies to the task that inserted it.
    let untracked = span.pages() - departure.tracked;
    let in_scope = !scope::is_filtered()
        || (cause != cause::RECLAIM && scope::includes_current())
        || (stream::is_streaming() && names::is_named(span.file));
    if departure.tracked == 0 && !in_scope {
        return;
    }
    name(inode, span.file);
    if stream::is_streaming() {
        send(
            kind::EVICT,
            cause,
            &span,
            if untracked == 0 { span.pages() - departure.unused } else { u64::MAX },
        );
    } else if untracked != 0
        && let Some(row) =
            rows::row(if rows::is_by_owner() { UNKNOWN_OWNER.into() } else { departure.file_group })
    {
        row.evicted.atomic_add(untracked);
        row.reclaimed.atomic_add(untracked * departure.reclaimed);
    }
}

/// `workingset_refault(folio, shadow)`: a reclaimed folio is read again.
#[fentry]
fn refaulted(context: FEntryContext) {
    let folio: Folio = argument(&context, 0);
    if scope::includes_current()
        && let Some(inode) = folio.cached_file()
        && let Some(row) = rows::row(rows::current_group(inode, inode.key()))
    {
        row.refaults.atomic_add(folio.pages());
    }
}
