// SPDX-License-Identifier: GPL-2.0

//! The strip cache's pages, which are read into once and never change afterwards.

use core::{ptr::NonNull, slice};

use super::sys;

pub(crate) const PAGE_BYTES: usize = sys::FORERUN_PAGE_SIZE as usize;

/// A counted reference to a page. It may be cloned and dropped in any context.
///
/// # Invariants
///
/// We own a reference to the page, which is in the direct map. Outside `bio.rs` it has been filled, and
/// nobody writes to it.
pub(crate) struct Page(NonNull<sys::page>);

// SAFETY: The count is atomic and the content constant.
unsafe impl Send for Page {}

impl Page {
    /// Neither reclaims nor uses the emergency reserves.
    pub(super) fn unfilled() -> Option<Self> {
        // SAFETY: It may be called in any context.
        NonNull::new(unsafe { sys::forerun_alloc_page() }).map(Self)
    }

    pub(super) fn as_raw(&self) -> *mut sys::page {
        self.0.as_ptr()
    }

    pub(super) fn bytes(&self) -> &[u8] {
        // SAFETY: By the invariant.
        unsafe { slice::from_raw_parts(sys::forerun_page_address(self.as_raw()).cast(), PAGE_BYTES) }
    }
}

impl Clone for Page {
    fn clone(&self) -> Self {
        // SAFETY: By the invariant the count is not zero.
        unsafe { sys::forerun_get_page(self.as_raw()) };
        Self(self.0)
    }
}

impl Drop for Page {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_put_page(self.as_raw()) };
    }
}

/// The machine's memory in bytes.
pub(crate) fn memory_bytes() -> u64 {
    // SAFETY: It reads a counter.
    (unsafe { sys::forerun_totalram_pages() } as u64).saturating_mul(PAGE_BYTES as u64)
}
