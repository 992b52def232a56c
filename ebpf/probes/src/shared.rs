//! The values of maps. Other CPUs, nested probes and user space may use one at the same time, so a lookup gives a
//! shared reference, and every change goes through a [`Shared`].

use core::{arch::asm, cell::UnsafeCell};

use aya_ebpf::maps::{Array, HashMap, LruHashMap, PerCpuArray};
use forerun_events::{HitSlot, Losses, Row};

/// Memory that is read and written as with the kernel's `READ_ONCE` and `WRITE_ONCE`.
#[repr(transparent)]
pub struct Shared<T>(UnsafeCell<T>);

pub type Word = Shared<u64>;

/// A type that stays valid if a racing write tears it.
///
/// # Safety
///
/// Zero is a valid value, as is any mix of the bytes of valid values.
pub unsafe trait Tearable: Copy {}

macro_rules! tearable {
    ($($type:ty),*) => {$(
        // SAFETY: it is an integer, or a single byte that may be 0.
        unsafe impl Tearable for $type {}
    )*};
}
tearable!(bool, u16, u32, u64);

// SAFETY: no reference to the inside is given out, and in the kernel's memory model volatile accesses may race.
unsafe impl<T: Tearable> Sync for Shared<T> {}

impl<T: Tearable> Shared<T> {
    #[inline(always)]
    pub fn new(value: T) -> Self {
        Self(UnsafeCell::new(value))
    }

    #[inline(always)]
    pub fn get(&self) -> T {
        // SAFETY: the cell is valid for reads, and whatever a race leaves in it is a `T`.
        unsafe { self.0.get().read_volatile() }
    }

    #[inline(always)]
    pub fn set(&self, value: T) {
        // SAFETY: the cell is valid for writes, and nothing holds a reference to its inside.
        unsafe { self.0.get().write_volatile(value) }
    }
}

/// `core` has no read-modify-write atomics for this target. Those that return a value return the old one.
impl Word {
    #[inline(always)]
    pub fn atomic_add(&self, amount: u64) {
        // SAFETY: changes only the cell.
        unsafe { asm!("lock *(u64 *)({} + 0) += {}", in(reg) self.0.get(), in(reg) amount) }
    }

    #[inline(always)]
    pub fn fetch_or(&self, mut bits: u64) -> u64 {
        // SAFETY: changes only the cell.
        unsafe { asm!("{1} = atomic_fetch_or((u64 *)({0} + 0), {1})", in(reg) self.0.get(), inout(reg) bits) }
        bits
    }

    #[inline(always)]
    pub fn fetch_and(&self, mut bits: u64) -> u64 {
        // SAFETY: changes only the cell.
        unsafe {
            asm!("{1} = atomic_fetch_and((u64 *)({0} + 0), {1})", in(reg) self.0.get(), inout(reg) bits)
        }
        bits
    }

    #[inline(always)]
    pub fn compare_exchange(&self, mut expected: u64, new: u64) -> u64 {
        // SAFETY: changes only the cell. The instruction's third operand is always r0.
        unsafe {
            asm!("r0 = cmpxchg_64(r1 + 0, r0, r2)", in("r1") self.0.get(), in("r2") new, inout("r0") expected)
        }
        expected
    }
}

/// What a map may hold, if it is to be looked up.
///
/// # Safety
///
/// Every member lies in an `UnsafeCell`, and is valid when it is all zeros.
pub unsafe trait Value: Sync + Sized {
    // SAFETY: the trait requires it.
    const ZEROED: Self = unsafe { core::mem::zeroed() };
}

// SAFETY: it is a cell, and zero is a valid `T`.
unsafe impl<T: Tearable> Value for Shared<T> {}
// SAFETY: it holds nothing but values.
unsafe impl<T: Value, const N: usize> Value for [T; N] {}
// SAFETY: it holds nothing but words.
unsafe impl Value for HitSlot<Word> {}
// SAFETY: it holds nothing but words.
unsafe impl Value for Losses<Word> {}
// SAFETY: it holds nothing but words.
unsafe impl Value for Row<Word> {}

pub trait Lookup<K, V: Value> {
    /// The value for `key`. If that is removed meanwhile, the reference may come to show another key's value.
    fn entry(&self, key: K) -> Option<&'static V>;
}

macro_rules! lookup {
    ($($map:ty, $key:ty $(, $generic:ident)?;)*) => {$(
        impl<$($generic,)? V: Value> Lookup<$key, V> for $map {
            #[inline(always)]
            fn entry(&self, key: $key) -> Option<&'static V> {
                // SAFETY: the kernel frees no value while a program that found it runs, and the verifier lets no
                // pointer outlive that run. A `Value` may change behind a shared reference.
                self.get_ptr_mut(key).map(|value| unsafe { &*value })
            }
        }
    )*};
}
lookup! {
    Array<V>, u32;
    PerCpuArray<V>, u32;
    HashMap<K, V>, K, K;
    LruHashMap<K, V>, K, K;
}
