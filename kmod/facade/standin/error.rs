// SPDX-License-Identifier: GPL-2.0

//! Error numbers.

use core::ffi::c_int;

/// As in `linux/err.h`.
const MAX_ERRNO: isize = 4095;

/// A negative error number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Error(c_int);

pub(crate) type Result<T = (), E = Error> = core::result::Result<T, E>;

pub(crate) const EPERM: Error = Error(-1);
pub(crate) const ENOENT: Error = Error(-2);
pub(crate) const EIO: Error = Error(-5);
pub(crate) const ENOMEM: Error = Error(-12);
pub(crate) const ENOTBLK: Error = Error(-15);
pub(crate) const EBUSY: Error = Error(-16);
pub(crate) const ENODEV: Error = Error(-19);
pub(crate) const EINVAL: Error = Error(-22);
pub(crate) const ENOSPC: Error = Error(-28);
pub(crate) const ERANGE: Error = Error(-34);
pub(crate) const ENOTSUPP: Error = Error(-524);

impl Error {
    pub(crate) fn to_errno(self) -> c_int {
        self.0
    }
}

/// From what a C function returned.
pub(crate) fn to_result(returned: c_int) -> Result {
    if returned < 0 { Err(Error(returned)) } else { Ok(()) }
}

/// From a pointer that may be an `ERR_PTR`.
pub(crate) fn from_err_ptr<T>(pointer: *mut T) -> Result<*mut T> {
    let value = pointer as isize;
    if (-MAX_ERRNO..0).contains(&value) { Err(Error(value as c_int)) } else { Ok(pointer) }
}
