// SPDX-License-Identifier: GPL-2.0

//! Bios: those that others submit, and our own reads into newly allocated pages.

use core::ffi::{c_int, c_uint, c_void};
use core::iter;
use core::marker::PhantomData;
use core::ptr::{self, NonNull};

use super::page::{PAGE_BYTES, Page};
use super::sys;
use crate::facade::{GFP_NOWAIT, KBox, KVec};

/// A sector is 512 bytes.
pub(super) const SECTOR_SHIFT: u32 = 9;

/// The address of a `gendisk`, which identifies it while it exists. Never 0.
pub(crate) type DiskId = usize;

/// A request that was submitted to a bio-based disk, and that we must complete or pass on.
///
/// # Invariants
///
/// The bio is in flight and nobody else touches it, `bi_next` included. Its submitter keeps its disk alive:
/// others by holding it open, and we by a reference to the array.
#[must_use = "a bio that is dropped never completes"]
pub(crate) struct Bio(NonNull<sys::bio>);

// SAFETY: The block layer lets a bio be handed on or completed from any thread.
unsafe impl Send for Bio {}

impl Bio {
    /// # Safety
    ///
    /// `raw` must meet the invariants.
    pub(super) unsafe fn from_raw(raw: *mut sys::bio) -> Self {
        // SAFETY: A bio in flight is not null.
        Self(unsafe { NonNull::new_unchecked(raw) })
    }

    pub(super) fn as_raw(&self) -> *mut sys::bio {
        self.0.as_ptr()
    }

    fn iter(&self) -> sys::bvec_iter {
        // SAFETY: By the invariant.
        unsafe { (*self.as_raw()).bi_iter }
    }

    /// Its first sector on the whole disk: the block layer has added its partition's start.
    pub(crate) fn sector(&self) -> u64 {
        self.iter().bi_sector
    }

    pub(crate) fn sectors(&self) -> u64 {
        (self.iter().bi_size >> SECTOR_SHIFT).into()
    }

    /// Whether it is a read of plain data into memory: no integrity metadata, inline encryption or peer device.
    pub(crate) fn is_plain_read(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_bio_is_plain_read(self.as_raw()) }
    }

    /// Whether it writes data, as a discard, a write-zeroes and an empty flush do not.
    pub(crate) fn is_data_write(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_bio_is_data_write(self.as_raw()) }
    }

    /// Whether it has been charged to an `io.max` limit.
    pub(crate) fn is_throttled(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_bio_is_throttled(self.as_raw()) }
    }

    /// Whether it is what was left of a request when its front was split off.
    pub(crate) fn is_remainder(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_bio_is_chained_to(self.as_raw()) }
    }

    /// This bio, the one that it was split from, and so on. None of them can complete before this one.
    fn with_parents(&self) -> impl Iterator<Item = NonNull<sys::bio>> + '_ {
        // SAFETY: By the invariant the first is live, and a live bio keeps the one that it is chained to live.
        iter::successors(Some(self.0), |bio| NonNull::new(unsafe { sys::forerun_bio_parent(bio.as_ptr()) }))
    }

    /// Whether it is an [`OwnRead`], or a part that the block layer or md split from one.
    pub(crate) fn is_own(&self) -> bool {
        // SAFETY: `with_parents` gives live bios.
        let end = self.with_parents().last().and_then(|whole| unsafe { (*whole.as_ptr()).bi_end_io });
        end.is_some_and(|end| end as usize == own_read_ended as *const () as usize)
    }

    /// Whether it is md's clone of a request for this array, or a part of one.
    pub(super) fn is_md_clone(&self) -> bool {
        // SAFETY: By the invariant the disk is live, and `with_parents` gives live bios.
        unsafe {
            let array = (*(*(*self.as_raw()).bi_bdev).bd_disk).private_data;
            self.with_parents().any(|bio| sys::forerun_bio_is_md_clone(bio.as_ptr(), array))
        }
    }

    /// Splits off the first `sectors`; `self` then completes only after they have. Returns `None` if that is
    /// not a proper part, or for lack of memory. Never sleeps.
    pub(crate) fn split_front(&mut self, sectors: u64) -> Option<Self> {
        let sectors = c_int::try_from(sectors).ok().filter(|_| sectors > 0 && sectors < self.sectors())?;
        // SAFETY: By the invariant, and `sectors` is in range. The new bio is ours alone.
        unsafe {
            let front = sys::forerun_bio_split(self.as_raw(), sectors);
            if sys::forerun_is_err_or_null(front.cast()) {
                return None;
            }
            sys::bio_chain(front, self.as_raw());
            Some(Self::from_raw(front))
        }
    }

    /// Submits it anew. From within a `submit_bio` method this only queues it for when the method returns.
    pub(crate) fn resubmit(self) {
        // SAFETY: By the invariant; we give it up.
        unsafe { sys::submit_bio_noacct(self.as_raw()) };
    }

    /// Calls its disk's `submit_bio` method, unhooked. Sleeps.
    ///
    /// Call it at most once in each hooked call. What the method submits stays on `current->bio_list` until
    /// the hook returns, and a second call could wait for that.
    #[inline(never)]
    pub(crate) fn pass_on(self) {
        // SAFETY: By the invariant the disk is bio-based and alive; we give the bio up.
        unsafe {
            if let Some(submit) = (*(*(*(*self.as_raw()).bi_bdev).bd_disk).fops).submit_bio {
                submit(self.as_raw());
            }
        }
        // Prevents a tail call. ftrace would see our caller's return address, and might redirect the call again.
        core::hint::black_box(());
    }

    /// [`Self::pass_on`] for a worker, which is in no `submit_bio` method.
    ///
    /// Bios that the method submits are queued until it returns, as in `submit_bio_noacct`. A remainder that ran at
    /// once could block on an array suspension, which in turn waits for the bio that it was split from.
    pub(crate) fn pass_on_from_worker(self) {
        let disk = self.disk();
        let mut queued = [sys::bio_list::default(); 2];
        let (queued, mut remainders) = (queued.as_mut_ptr(), BioList::default());
        // SAFETY: The two lists stay in place while the task points at them. What was queued on the first has
        // been submitted and not yet started, so it is ours to hand on.
        unsafe {
            sys::forerun_set_current_bio_list(queued);
            self.pass_on();
            sys::forerun_set_current_bio_list(ptr::null_mut());
            while let Some(bio) = NonNull::new(sys::forerun_bio_list_pop(queued)).map(Self) {
                // The members' bios go first, for the same reason.
                if bio.disk() == disk { remainders.push_back(bio) } else { bio.resubmit() }
            }
        }
        remainders.for_each(Self::resubmit);
    }

    fn disk(&self) -> DiskId {
        // SAFETY: By the invariant.
        unsafe { (*(*self.as_raw()).bi_bdev).bd_disk as DiskId }
    }

    /// Fills this read from `pages`, the first of which starts at `first_sector`, and completes it. Fails it if
    /// they do not cover it. Never sleeps.
    pub(crate) fn complete_from<'a>(self, first_sector: u64, pages: impl Iterator<Item = &'a Page>) {
        let mut iter = self.iter();
        let offset =
            iter.bi_sector.checked_sub(first_sector).map(|sectors| (sectors << SECTOR_SHIFT) as usize);
        let offset = offset.filter(|_| self.is_plain_read()).unwrap_or(usize::MAX);
        let mut skipped = offset % PAGE_BYTES;
        for page in pages.skip(offset / PAGE_BYTES) {
            let mut source = page.bytes().get(core::mem::take(&mut skipped)..).unwrap_or(&[]);
            while iter.bi_size > 0 && !source.is_empty() {
                // SAFETY: By the invariant the buffer of a read is ours to fill. `iter` is within the bio, and
                // `length` within both `source` and the segment, which lies in one page.
                unsafe {
                    let mut segment = sys::bio_vec::default();
                    sys::forerun_bio_iter_iovec(self.as_raw(), &iter, &mut segment);
                    let length = source.len().min(segment.bv_len as usize);
                    sys::forerun_copy_to_bvec(&segment, source.as_ptr().cast(), length as c_uint);
                    sys::forerun_bio_advance_iter_single(self.as_raw(), &mut iter, length as c_uint);
                    source = source.get(length..).unwrap_or(&[]);
                }
            }
            if iter.bi_size == 0 {
                // SAFETY: By the invariant; we give it up.
                return unsafe { sys::bio_endio(self.as_raw()) };
            }
        }
        // SAFETY: As above.
        unsafe { sys::forerun_bio_io_error(self.as_raw()) };
    }
}

/// A FIFO of bios, linked by `bi_next`.
///
/// # Invariants
///
/// It owns, as [`Bio`]s, `first` and all that follow by `bi_next`. `last` is the last of them, if there are any.
pub(crate) struct BioList {
    first: *mut sys::bio,
    last: *mut sys::bio,
}

// SAFETY: `Bio` is `Send`.
unsafe impl Send for BioList {}

impl Default for BioList {
    fn default() -> Self {
        Self { first: ptr::null_mut(), last: ptr::null_mut() }
    }
}

impl BioList {
    pub(crate) fn is_empty(&self) -> bool {
        self.first.is_null()
    }

    pub(crate) fn push_back(&mut self, bio: Bio) {
        // SAFETY: By both types' invariants, the links are ours.
        unsafe {
            (*bio.as_raw()).bi_next = ptr::null_mut();
            if self.is_empty() {
                self.first = bio.as_raw();
            } else {
                (*self.last).bi_next = bio.as_raw();
            }
        }
        self.last = bio.as_raw();
    }
}

impl Iterator for BioList {
    type Item = Bio;

    fn next(&mut self) -> Option<Bio> {
        let bio = Bio(NonNull::new(self.first)?);
        // SAFETY: By the invariant.
        self.first = unsafe { ptr::replace(ptr::addr_of_mut!((*bio.as_raw()).bi_next), ptr::null_mut()) };
        Some(bio)
    }
}

/// The disk, flags, priority and cgroup of a request that is being submitted. It may outlive the request.
///
/// # Invariants
///
/// For `'a` we are inside the `submit_bio` method of the disk whose whole device is `device`. We own a
/// reference to `cgroup`, unless it is null.
pub(crate) struct Origin<'a> {
    device: *mut sys::block_device,
    flags: sys::blk_opf_t,
    priority: u16,
    cgroup: *mut c_void,
    call: PhantomData<&'a ()>,
}

impl Origin<'_> {
    /// # Safety
    ///
    /// The result must not outlive the `submit_bio` call that was given `bio`.
    pub(super) unsafe fn of(bio: &Bio) -> Self {
        let raw = bio.as_raw();
        // SAFETY: By `Bio`'s invariant the bio and its disk are live, and a bio in flight holds its cgroup. No
        // reference to either is made, since other CPUs write the disk's state and a chained bio's count.
        unsafe {
            Self {
                device: (*(*(*raw).bi_bdev).bd_disk).part0,
                flags: (*raw).bi_opf & sys::FORERUN_INHERITED_FLAGS,
                priority: (*raw).bi_ioprio,
                cgroup: sys::forerun_bio_get_blkcg(raw),
                call: PhantomData,
            }
        }
    }

    /// Identifies the blkcg among those that exist at the same time.
    pub(crate) fn cgroup(&self) -> u64 {
        self.cgroup as u64
    }

    /// Whether the end of each write to the disk, which must be md's, is sure to reach `block_bio_complete`.
    pub(crate) fn reports_writes(&self) -> bool {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_md_clones_requests((*self.device).bd_disk) }
    }

    pub(crate) fn disk(&self) -> DiskId {
        // SAFETY: By the invariant.
        unsafe { (*self.device).bd_disk as DiskId }
    }

    /// Reads `pages` pages from `sector` of the disk, and then calls `done`, exactly once, in any context and
    /// perhaps at once. Never waits for memory, and returns false if an allocation failed.
    pub(crate) fn read<F>(&self, sector: u64, pages: u16, done: F) -> bool
    where
        F: FnOnce(Result<&[Page], ReadError>) + Send + 'static,
    {
        let (Some(pages), Ok(read)) = (fresh_pages(pages), KBox::<OwnRead<F>>::new_uninit(GFP_NOWAIT)) else {
            done(Err(ReadError::NotTried));
            return false;
        };
        // SAFETY: By the invariant `device` is live.
        let bio = unsafe { sys::forerun_bio_alloc_read(self.device, pages.len() as u16, self.flags) };
        if bio.is_null() {
            done(Err(ReadError::NotTried));
            return false;
        }
        // SAFETY: The bio is ours, with room for each page. The pages are ours alone, and `OwnRead` keeps them
        // so until the bio has ended. `own_read_ended` finds the `OwnRead` that it expects.
        unsafe {
            for page in &pages {
                sys::__bio_add_page(bio, page.as_raw(), PAGE_BYTES as c_uint, 0);
            }
            (*bio).bi_iter.bi_sector = sector;
            (*bio).bi_ioprio = self.priority;
            // A new bio gets the current task's blkcg, and that task may be a worker or a stacked driver's thread.
            sys::forerun_bio_set_blkcg(bio, self.cgroup);
            (*bio).bi_end_io = Some(own_read_ended);
            (*bio).bi_private =
                KBox::into_raw(KBox::write(read, OwnRead { end: end::<F>, pages, done })).cast();
            sys::submit_bio_noacct(bio);
        }
        true
    }
}

impl Drop for Origin<'_> {
    fn drop(&mut self) {
        // SAFETY: By the invariant.
        unsafe { sys::forerun_put_blkcg(self.cgroup) };
    }
}

/// Why [`Origin::read`] has no data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum ReadError {
    /// An allocation failed, or a `REQ_NOWAIT` read would have blocked.
    NotTried,
    /// An I/O error.
    Io,
}

fn fresh_pages(count: u16) -> Option<KVec<Page>> {
    let mut pages = KVec::with_capacity(count.into(), GFP_NOWAIT).ok()?;
    for _ in 0..count {
        pages.push(Page::unfilled()?, GFP_NOWAIT).ok()?;
    }
    Some(pages)
}

type End = unsafe fn(*mut c_void, Result<(), ReadError>);

/// The `bi_private` of a read of ours.
#[repr(C)]
struct OwnRead<F> {
    /// First, so that it can be found without knowing `F`.
    end: End,
    pages: KVec<Page>,
    done: F,
}

/// # Safety
///
/// `read` must be an `OwnRead<F>` from `KBox::into_raw` whose bio has ended.
unsafe fn end<F: FnOnce(Result<&[Page], ReadError>)>(read: *mut c_void, outcome: Result<(), ReadError>) {
    // SAFETY: By this function's contract.
    let read = KBox::into_inner(unsafe { KBox::from_raw(read.cast::<OwnRead<F>>()) });
    (read.done)(outcome.map(|()| &*read.pages));
}

/// Not generic, so that its address identifies our bios.
///
/// # Safety
///
/// `bio` must come from [`Origin::read`], and have ended.
#[inline(never)]
unsafe extern "C" fn own_read_ended(bio: *mut sys::bio) {
    // SAFETY: By this function's contract the bio is ours to free, and `bi_private` starts with its `End`.
    unsafe {
        let (read, status) = ((*bio).bi_private, (*bio).bi_status);
        sys::bio_put(bio);
        let outcome = match status {
            0 => Ok(()),
            sys::FORERUN_STATUS_AGAIN => Err(ReadError::NotTried),
            _ => Err(ReadError::Io),
        };
        (*read.cast::<End>())(read, outcome);
    }
}
