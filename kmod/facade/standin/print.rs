// SPDX-License-Identifier: GPL-2.0

//! The kernel's log, and panics.

use core::ffi::c_int;
use core::fmt::{self, Write};
use core::panic::PanicInfo;

extern "C" {
    fn standin_log(level: c_int, text: *const u8, length: c_int);
    fn standin_bug();
}

/// A message is put together on the stack, and cut at this length.
const MESSAGE_BYTES: usize = 256;

/// The kernel's `LOGLEVEL_*`.
pub(crate) enum Level {
    Error = 3,
    Warning = 4,
    Notice = 5,
    Info = 6,
}

struct Message {
    bytes: [u8; MESSAGE_BYTES],
    length: usize,
}

impl Write for Message {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for (slot, byte) in self.bytes.iter_mut().skip(self.length).zip(text.bytes()) {
            *slot = byte;
            self.length = self.length.wrapping_add(1);
        }
        Ok(())
    }
}

/// Writes one line, after the module's name. Any context.
pub(crate) fn log(level: Level, arguments: fmt::Arguments<'_>) {
    let mut message = Message { bytes: [0; MESSAGE_BYTES], length: 0 };
    let _ = message.write_fmt(arguments);
    let text = message.bytes.get(..message.length).unwrap_or_default().trim_ascii_end();
    // SAFETY: It reads no more than that many bytes, and does not keep them.
    unsafe { standin_log(level as c_int, text.as_ptr(), text.len() as c_int) };
}

/// As with the `kernel` crate, a panic is a `BUG()`.
#[panic_handler]
fn panic(info: &PanicInfo<'_>) -> ! {
    log(Level::Error, format_args!("{info}"));
    loop {
        // SAFETY: It has no requirements.
        unsafe { standin_bug() };
    }
}

macro_rules! pr_err {
    ($($argument:tt)*) => { $crate::facade::provider::log($crate::facade::provider::Level::Error, format_args!($($argument)*)) };
}
macro_rules! pr_warn {
    ($($argument:tt)*) => { $crate::facade::provider::log($crate::facade::provider::Level::Warning, format_args!($($argument)*)) };
}
macro_rules! pr_notice {
    ($($argument:tt)*) => { $crate::facade::provider::log($crate::facade::provider::Level::Notice, format_args!($($argument)*)) };
}
macro_rules! pr_info {
    ($($argument:tt)*) => { $crate::facade::provider::log($crate::facade::provider::Level::Info, format_args!($($argument)*)) };
}
pub(crate) use {pr_err, pr_info, pr_notice, pr_warn};
