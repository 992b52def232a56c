//! BPF primitives that Rust and aya lack, and the state that all probes share.

use core::{arch::asm, cell::UnsafeCell, ffi::c_void, ptr};

use aya_ebpf::{helpers::bpf_loop, macros::map, maps::Array};
use forerun_events::{Control, Losses, Settings};

use crate::shared::{Lookup, Word};

#[unsafe(no_mangle)]
pub static SETTINGS: Settings = Settings::ZERO;

#[map]
static CONTROL: Array<Control> = Array::with_max_entries(1, 0);

#[map]
static LOSSES: Array<Losses<Word>> = Array::with_max_entries(1, 0);

/// Reads a member of [`SETTINGS`]. The read is volatile, or the compiler would fold in the initial zero.
macro_rules! setting {
    ($($member:tt)+) => {
        $crate::bpf::read_volatile(&$crate::bpf::SETTINGS.$($member)+)
    };
}
pub(crate) use setting;

#[inline(always)]
pub fn read_volatile<T: Copy>(value: &T) -> T {
    // SAFETY: a reference is valid for reads.
    unsafe { ptr::read_volatile(value) }
}

#[inline(always)]
pub fn control() -> Control {
    CONTROL.get(0).copied().unwrap_or_default()
}

#[inline(always)]
pub fn losses() -> Option<&'static Losses<Word>> {
    LOSSES.entry(0)
}

/// A pointer's address, on which the verifier allows arithmetic. Negation makes it forget the type.
#[inline(always)]
pub fn address(pointer: *const u8) -> u64 {
    let mut value = pointer as u64;
    // SAFETY: changes only its operand.
    unsafe { asm!("{0} = -{0}", "{0} = -{0}", inout(reg) value, options(pure, nomem, nostack)) }
    value
}

/// `value % N` for a power of two. The mask survives optimisation, so that the verifier sees the bound too.
#[inline(always)]
pub fn index_below<const N: usize>(mut value: u64) -> usize {
    // SAFETY: changes only its operand, and leaves it below `N`.
    unsafe {
        asm!("{} &= {}", inout(reg) value, const N - 1, options(pure, nomem, nostack));
        core::hint::assert_unchecked(value < N as u64);
    }
    value as usize
}

/// A zero whose value is unknown to the verifier. Accumulators for [`repeat`] must start from it: with a
/// known value, old verifiers assume that every iteration is like the first, and new ones never finish.
#[inline(always)]
pub fn unknown_zero() -> u64 {
    struct Writable(UnsafeCell<u64>);
    // SAFETY: nothing writes it.
    unsafe impl Sync for Writable {}
    #[unsafe(no_mangle)]
    static UNKNOWN_ZERO: Writable = Writable(UnsafeCell::new(0));
    // SAFETY: as above.
    unsafe { UNKNOWN_ZERO.0.get().read_volatile() }
}

/// Calls `step` with each number below `count`, until it returns false. The verifier does not unroll this loop.
#[inline(always)]
pub fn repeat<F: FnMut(u64) -> bool>(count: u64, mut step: F) {
    extern "C" fn callback<F: FnMut(u64) -> bool>(index: u64, step: &mut F) -> u64 {
        // Old verifiers want to see that the result is 0 or 1.
        index_below::<2>(u64::from(!step(index))) as u64
    }
    // SAFETY: the callback gets the closure that it was made for, which outlives the call.
    unsafe { bpf_loop(count as u32, callback::<F> as *mut c_void, (&raw mut step).cast(), 0) };
}

/// Folds `value` into a hash.
#[inline(always)]
pub fn mix(hash: u64, value: u64) -> u64 {
    let product = (hash ^ value).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}
