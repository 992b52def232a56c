// SPDX-License-Identifier: GPL-2.0

//! The facade on the kernel's own crate.

use core::ops::DerefMut;
use core::pin::Pin;

pub(crate) use kernel::alloc::flags::{__GFP_NOWARN, GFP_KERNEL, GFP_NOWAIT};
pub(crate) use kernel::alloc::{KBox, KVVec, KVec};
pub(crate) use kernel::error::code::*;
pub(crate) use kernel::error::{Error, Result, from_err_ptr, to_result};
pub(crate) use kernel::{pr_err, pr_info, pr_notice, pr_warn, sync::Arc, types::Opaque};
use kernel::{prelude::InPlaceInit, sync};

/// The kernel's mutex, in a box so that it can move. All share one lockdep class: never hold two.
pub(crate) struct Mutex<T>(Pin<KBox<sync::Mutex<T>>>);

impl<T: Unpin> Mutex<T> {
    pub(crate) fn new(value: T) -> Result<Self> {
        KBox::pin_init(kernel::new_mutex!(value), GFP_KERNEL).map(Self)
    }

    /// Sleeps.
    pub(crate) fn lock(&self) -> impl DerefMut<Target = T> + '_ {
        self.0.lock()
    }
}

/// Declares the crate to be a GPL module whose state is a [`Module`](super::Module).
macro_rules! module {
    (type: $state:ty, name: $name:tt, description: $description:tt,) => {
        kernel::macros::module! {
            type: Loaded,
            name: $name,
            description: $description,
            license: "GPL",
        }

        struct Loaded {
            _state: $state,
        }

        impl kernel::Module for Loaded {
            fn init(_: &'static kernel::ThisModule) -> kernel::error::Result<Self> {
                <$state as $crate::facade::Module>::init().map(|_state| Self { _state })
            }
        }
    };
}
pub(crate) use module;
