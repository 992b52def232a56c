// SPDX-License-Identifier: GPL-2.0

//! Loading and unloading. `helpers.c` has the entry points and the licence.

use core::cell::UnsafeCell;
use core::ffi::c_int;

use super::super::Module;
use super::Error;

/// Holds a module's state while it is loaded.
pub(crate) struct Slot<M>(UnsafeCell<Option<M>>);

// SAFETY: The state is `Send`, and both ways to it demand that the caller be alone.
unsafe impl<M: Module> Sync for Slot<M> {}

impl<M: Module> Slot<M> {
    pub(crate) const fn new() -> Self {
        Self(UnsafeCell::new(None))
    }

    /// # Safety
    ///
    /// No other call on this slot may be under way.
    pub(crate) unsafe fn load(&self) -> c_int {
        // SAFETY: By this function's contract.
        let loaded = M::init().map(|state| unsafe { *self.0.get() = Some(state) });
        loaded.map_or_else(Error::to_errno, |()| 0)
    }

    /// # Safety
    ///
    /// No other call on this slot may be under way.
    pub(crate) unsafe fn unload(&self) {
        // SAFETY: By this function's contract.
        unsafe { *self.0.get() = None };
    }
}

/// Declares the crate to be a GPL module whose state is a [`Module`]. The name is Kbuild's.
macro_rules! module {
    (type: $state:ty, name: $name:tt, description: $description:tt,) => {
        const _: () = {
            static SLOT: $crate::facade::provider::Slot<$state> = $crate::facade::provider::Slot::new();

            const TAG: &str = concat!("description=", $description, "\0");
            // From Rust 1.89, a plain `used` marks the section as retained. Debian 12's linker then keeps it apart
            // from the C files' `.modinfo`, and the kernel reads only the first.
            #[used(compiler)]
            #[link_section = ".modinfo"]
            static DESCRIPTION: [u8; TAG.len()] = match TAG.as_bytes().first_chunk() {
                Some(bytes) => *bytes,
                None => [0; TAG.len()],
            };

            #[no_mangle]
            extern "C" fn standin_load() -> core::ffi::c_int {
                // SAFETY: Only the kernel can name this function, and it calls it once, before all else.
                unsafe { SLOT.load() }
            }

            #[no_mangle]
            extern "C" fn standin_unload() {
                // SAFETY: Likewise, once, and only after the load has returned.
                unsafe { SLOT.unload() }
            }
        };
    };
}
pub(crate) use module;
