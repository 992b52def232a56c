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

    /// Its page indices in its file.
    pub(crate) fn pages(&self) -> Range<u64> {
        // SAFETY: The folio is live.
        let (first, count) =
            unsafe { (sys::forerun_folio_index(self.raw()), sys::forerun_folio_nr_pages(self.raw())) };
        first..first.saturating_add(count)
    }

    /// While this holds, the `PG_readahead` bit means `PG_reclaim`.
    pub(crate) fn is_dirty_or_writeback(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_dirty_or_writeback(self.raw()) }
    }

    pub(crate) fn is_uptodate(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_test_uptodate(self.raw()) }
    }

    /// Whether a `read` has touched it.
    pub(crate) fn is_used(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_test_referenced(self.raw()) || self.is_hot() }
    }

    /// Whether it has been used more than once.
    pub(crate) fn is_hot(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_is_hot(self.raw()) }
    }

    /// Whether it has `PG_readahead`, so that the next access starts asynchronous readahead.
    pub(crate) fn is_marked(&self) -> bool {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_test_readahead(self.raw()) }
    }

    /// Sets or clears `PG_readahead`. It is only a hint, so losing a race with writeback does no harm.
    pub(crate) fn set_marked(&self, marked: bool) {
        match (self.is_dirty_or_writeback(), marked) {
            (true, _) => {}
            // SAFETY: The folio is live, and the flag is changed atomically.
            (false, true) => unsafe { sys::forerun_folio_set_readahead(self.raw()) },
            // SAFETY: Likewise.
            (false, false) => unsafe { sys::forerun_folio_clear_readahead(self.raw()) },
        }
    }

    pub(crate) fn frame(&self) -> Frame {
        // SAFETY: The folio is live.
        Frame(unsafe { sys::forerun_folio_pfn(self.raw()) })
    }

    /// Sleeps until the folio is unlocked, or the task is killed.
    pub(crate) fn wait(&self) {
        // SAFETY: The folio is live.
        unsafe { sys::forerun_folio_wait_locked_killable(self.raw()) };
    }
}

/// A folio's page frame number. Unlike a reference, it does not prevent reclaim or invalidation.
#[derive(Clone, Copy)]
pub(crate) struct Frame(u64);

/// The state of the read into a [`Frame`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Progress {
    InFlight,
    Done,
    /// The read failed, or the folio was freed.
    Failed,
}

impl Frame {
    /// Reads the flags of the frame's page, which may have been reused. Any context.
    pub(crate) fn progress(self) -> Progress {
        // SAFETY: The helper checks that the frame exists, and reads only its flags.
        match unsafe { sys::forerun_pfn_flags(self.0) } {
            flags if flags & sys::FORERUN_UPTODATE != 0 => Progress::Done,
            flags if flags & sys::FORERUN_LOCKED != 0 => Progress::InFlight,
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
        // SAFETY: By this function's contract. A folio is returned with a reference.
        NonNull::new(unsafe { sys::forerun_filemap_get_folio(mapping, page) }).map(Self)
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
