//! Each thread's scan position in each file that it has mapped.

use core::ops::Range;

use aya_ebpf::{macros::map, maps::Array};
use forerun_events::Scan;

use crate::{
    bpf::{mix, setting},
    kernel::{Inode, current_tid},
    shared::{Lookup, Shared, Tearable, Value, Word},
};

const SLOTS: u32 = 4096;

#[repr(C)]
struct Slot {
    /// A hash of the thread and the file. A scan that loses its slot loses the pages up to its next fault.
    owner: Word,
    scan: Shared<Scan>,
    /// A folio that the running fault has mapped whole.
    folio_first: Word,
    folio_end: Word,
}

// SAFETY: it holds nothing but integers.
unsafe impl Tearable for Scan {}
// SAFETY: every member is `Shared`.
unsafe impl Value for Slot {}

#[map]
static SCANS: Array<Slot> = Array::with_max_entries(SLOTS, 0);

#[inline(always)]
fn slot(inode: Inode) -> Option<&'static Slot> {
    if setting!(track_pages) == 0 {
        return None;
    }
    let owner = mix(inode.key(), current_tid().into());
    let slot = SCANS.entry(owner as u32 % SLOTS)?;
    if slot.owner.get() != owner {
        slot.owner.set(owner);
        slot.scan.set(Scan::default());
        slot.folio_end.set(0);
    }
    Some(slot)
}

/// The pages that a fault on `page` shows to be used, if it mapped no other.
#[inline(always)]
pub fn fault(inode: Inode, page: u64) -> Range<u64> {
    let Some(slot) = slot(inode) else { return page..page + 1 };
    let mut scan = slot.scan.get();
    let used = scan.fault(page);
    slot.scan.set(scan);
    used
}

/// Likewise for fault-around. It widens `mapped` by what [`whole_folio`] has noted.
#[inline(always)]
pub fn fault_around(inode: Inode, page: u64, mapped: &mut Range<u64>, file_pages: u64) -> Range<u64> {
    let Some(slot) = slot(inode) else { return page..page + 1 };
    let folio = slot.folio_first.get()..slot.folio_end.get();
    slot.folio_end.set(0);
    if folio.contains(&page) {
        *mapped = mapped.start.min(folio.start)..mapped.end.max(folio.end);
    }
    let mut scan = slot.scan.get();
    let (passed, rest) = (scan.fault(page), scan.map(mapped.clone(), file_pages));
    slot.scan.set(scan);
    passed.start.min(rest.start)..passed.end.max(rest.end)
}

#[inline(always)]
pub fn whole_folio(inode: Inode, pages: Range<u64>) {
    if let Some(slot) = slot(inode) {
        slot.folio_first.set(pages.start);
        slot.folio_end.set(pages.end);
    }
}
