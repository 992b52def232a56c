// SPDX-License-Identifier: GPL-2.0

//! Folios of the page cache.

use core::ops::{Deref, Range};
use core::ptr::NonNull;

use super::sys;
use crate::facade::Opaque;

/// A folio that cannot be freed or split while this reference to it lasts.
#[repr(transparent)]
pub(crate) struct Folio(Opaque<sys::folio>);

impl Folio {
    /// # Safety
    ///
    /// For `'a`, the caller must hold a reference to the folio, or be the one who is removing it.
    pub(super) unsafe fn from_raw<'a>(raw: *mut sys::folio) -> &'a Self {
        // SAFETY: `Folio` is transparent, and the folio is live by this function's contract.
        unsafe { &*raw.cast() }
    }

    pub(super) fn raw(&self) -> *mut sys::folio {
        self.0.get()
    }

    /// Its place in its file.
    pub(crate) fn pages(&self) -> Range<u64> {
        // SAFETY: The folio is live.
        let (first, count) =
            unsafe { (sys::forerun_folio_index(self.raw()), sys::forerun_folio_pages(self.raw())) };
        first..first.saturating_add(count)
    }

    /// Whether it is dirty or being written. The mark's bit then belongs to reclaim.
    pub(crate) fn is_written(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_written(self.raw()) }
    }

    /// Whether it has been read from the disk.
    pub(crate) fn is_ready(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_ready(self.raw()) }
    }

    /// Whether a `read` has touched it.
    pub(crate) fn is_used(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_referenced(self.raw()) || self.is_hot() }
    }

    /// Whether it has been used more than once.
    pub(crate) fn is_hot(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_hot(self.raw()) }
    }

    /// Whether its next use will call for readahead.
    pub(crate) fn is_marked(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_marked(self.raw()) }
    }

    /// Sets or clears `PG_readahead`. It is only a hint, so losing a race with writeback does no harm.
    pub(crate) fn set_marked(&self, marked: bool) {
        match (self.is_written(), marked) {
            (true, _) => {}
            // SAFETY: The folio is live, and the flag is changed atomically.
            (false, true) => unsafe { sys::forerun_folio_mark(self.raw()) },
            // SAFETY: Likewise.
            (false, false) => unsafe { sys::forerun_folio_unmark(self.raw()) },
        }
    }

    pub(crate) fn frame(&self) -> Frame {
        // SAFETY: The folio is live.
        Frame(unsafe { sys::forerun_folio_pfn(self.raw()) })
    }

    /// Sleeps until the folio's read has ended, well or badly, or the task is killed.
    pub(crate) fn wait(&self) {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_wait(self.raw()) };
    }
}

/// Where a folio was in physical memory. Unlike a reference, it does not keep the folio from being dropped.
#[derive(Clone, Copy)]
pub(crate) struct Frame(u64);

/// How far the read into a [`Frame`] has come.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    UnderWay,
    Done,
    /// Or the folio has gone.
    Failed,
}

impl Frame {
    /// Goes by whatever is in the frame now. Any context.
    pub(crate) fn progress(self) -> Progress {
        // SAFETY: The helper checks that the frame exists, and reads only its flags.
        match unsafe { sys::forerun_pfn_flags(self.0) } {
            flags if flags & sys::FORERUN_UPTODATE != 0 => Progress::Done,
            flags if flags & sys::FORERUN_LOCKED != 0 => Progress::UnderWay,
            _ => Progress::Failed,
        }
    }
}

/// # Invariants
///
/// We own one reference to the folio.
pub(crate) struct FolioRef(NonNull<sys::folio>);

impl FolioRef {
    /// Looks up a page. Does not sleep.
    ///
    /// # Safety
    ///
    /// `mapping` must be live.
    pub(super) unsafe fn find(mapping: *mut sys::address_space, page: u64) -> Option<Self> {
        // SAFETY: By this function's contract. What is not an error comes with a reference.
        unsafe {
            let found = sys::forerun_find_folio(mapping, page);
            NonNull::new(found).filter(|_| !sys::forerun_is_error_or_null(found.cast())).map(Self)
        }
    }
}

impl Deref for FolioRef {
    type Target = Folio;

    fn deref(&self) -> &Folio {
        // SAFETY: By the invariant.
        unsafe { Folio::from_raw(self.0.as_ptr()) }
    }
}

impl Drop for FolioRef {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_folio_put(self.0.as_ptr()) };
    }
}
