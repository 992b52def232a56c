// SPDX-License-Identifier: GPL-2.0

//! A disk's data, in memory that QEMU provides beyond the guest's RAM.

use core::arch::asm;

use crate::block::model_disk_map_gigabyte;
use crate::facade::{EINVAL, EIO, GFP_KERNEL, KVVec, Result};

const PAGE: u64 = 4096;
const GIGABYTE: u64 = 1 << 30;
const ADDRESS_LIMIT: u64 = 20 << 40;

/// # Invariants
///
/// `base` maps `bytes` bytes that nothing else uses, and `erased` has a bit for each page of them.
pub(crate) struct Store {
    base: *mut u8,
    bytes: u64,
    /// Pages that read as zeroes whatever they hold. mkfs discards a whole disk, and that must not touch it all.
    erased: KVVec<u64>,
}

// SAFETY: The mapping is the same in every task.
unsafe impl Send for Store {}

impl Store {
    /// Trusts root that the memory is there and unused.
    pub(crate) fn new(address: u64, bytes: u64) -> Result<Self> {
        let end = address.checked_add(bytes).filter(|&end| end <= ADDRESS_LIMIT).ok_or(EINVAL)?;
        if (address & (GIGABYTE - 1)) | (bytes & (PAGE - 1)) != 0 {
            return Err(EINVAL);
        }
        let erased = KVVec::from_elem(0, bytes.div_ceil(PAGE * 64) as usize, GFP_KERNEL)?;
        // SAFETY: The addresses are aligned and in range, and control commands come from a user's process.
        let map = |physical| unsafe { model_disk_map_gigabyte(physical) };
        let base = (address..end).step_by(GIGABYTE as usize).map(map).min().ok_or(EINVAL)?.cast();
        Ok(Self { base, bytes, erased })
    }

    /// # Safety
    ///
    /// `buffer` is valid for `length` bytes.
    pub(crate) unsafe fn copy(
        &mut self,
        offset: u64,
        buffer: *mut u8,
        length: u64,
        is_write: bool,
    ) -> Result {
        let (mut at, end) = (offset, self.end_of(offset, length)?);
        while at < end {
            let (page, count) = (at / PAGE, (PAGE - at % PAGE).min(end - at));
            let (stored, given) = (self.address(at), buffer.wrapping_add((at - offset) as usize));
            if is_write && self.is_erased(page) {
                self.erased[page as usize / 64] &= !(1 << (page % 64));
                if count < PAGE {
                    self.clear(page * PAGE, (page + 1) * PAGE);
                }
            }
            // SAFETY: `count` bytes are within the store, by `end_of`, and within the buffer.
            unsafe {
                match (is_write, self.is_erased(page)) {
                    (true, _) => copy_bytes(given, stored, count),
                    (false, true) => clear_bytes(given, count),
                    (false, false) => copy_bytes(stored, given, count),
                }
            }
            at += count;
        }
        Ok(())
    }

    pub(crate) fn erase(&mut self, offset: u64, length: u64) -> Result {
        let end = self.end_of(offset, length)?;
        let whole_start = offset.next_multiple_of(PAGE).min(end);
        let whole_end = (end - end % PAGE).max(whole_start);
        self.clear(offset, whole_start);
        self.clear(whole_end, end);
        let (mut page, end_page) = (whole_start / PAGE, whole_end / PAGE);
        while page < end_page {
            let count = (64 - page % 64).min(end_page - page);
            self.erased[page as usize / 64] |= (u64::MAX >> (64 - count)) << (page % 64);
            page += count;
        }
        Ok(())
    }

    fn end_of(&self, offset: u64, length: u64) -> Result<u64> {
        offset.checked_add(length).filter(|&end| end <= self.bytes).ok_or(EIO)
    }

    fn is_erased(&self, page: u64) -> bool {
        (self.erased[page as usize / 64] >> (page % 64)) & 1 == 1
    }

    fn address(&self, offset: u64) -> *mut u8 {
        self.base.wrapping_add(offset as usize)
    }

    fn clear(&mut self, start: u64, end: u64) {
        // SAFETY: The range is cut to the mapping, which is ours by the type's invariant.
        unsafe { clear_bytes(self.address(start), end.min(self.bytes).saturating_sub(start)) };
    }
}

// The store has no KASAN shadow, so memcpy and memset, which check it, are of no use. These also take the fewest
// instructions, which virtual time counts.

/// # Safety
///
/// Both are valid for `count` bytes, and do not overlap.
unsafe fn copy_bytes(from: *const u8, to: *mut u8, count: u64) {
    // SAFETY: By this function's contract.
    unsafe {
        asm!("rep movsq", "mov rcx, {rest}", "rep movsb", rest = in(reg) count % 8,
            inout("rcx") count / 8 => _, inout("rsi") from => _, inout("rdi") to => _, options(nostack));
    }
}

/// # Safety
///
/// `to` is valid for `count` bytes.
unsafe fn clear_bytes(to: *mut u8, count: u64) {
    // SAFETY: By this function's contract.
    unsafe {
        asm!("rep stosq", "mov rcx, {rest}", "rep stosb", rest = in(reg) count % 8,
            in("rax") 0u64, inout("rcx") count / 8 => _, inout("rdi") to => _, options(nostack));
    }
}
