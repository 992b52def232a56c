//! The programs. User space chooses where each is attached, in `userspace/tracer/src/load/hooks.rs`.

mod activities;
mod cache;
mod processes;
mod read_times;
mod uses;
mod walks;

use aya_ebpf::{EbpfContext, helpers::bpf_get_func_ret, programs::FExitContext};

use crate::bpf::address;

/// An argument of the traced function or tracepoint, as a word or a kernel object.
#[inline(always)]
fn argument<T>(context: &impl EbpfContext, place: usize) -> T {
    // SAFETY: the context is an array of words, and the verifier checks the index against BTF.
    unsafe { context.as_ptr().cast::<u64>().add(place).cast::<T>().read_volatile() }
}

/// What the traced function returned, however many arguments it has in this kernel.
#[inline(always)]
fn returned(context: &FExitContext) -> u64 {
    let mut value = core::mem::MaybeUninit::uninit();
    // SAFETY: in an exit probe the helper always writes the value.
    unsafe {
        bpf_get_func_ret(context.as_ptr(), value.as_mut_ptr());
        value.assume_init()
    }
}

/// The context lies in the trampoline's frame, and is the same at the entry and the exit of one call.
#[inline(always)]
fn frame(context: &impl EbpfContext) -> u64 {
    address(context.as_ptr().cast())
}
