//! What one boot is made from.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use crate::disk::Attached;
use crate::emulator::Emulator;
use crate::kernel::Bootable;

/// Everything about one boot, with defaults filled in and all parts built.
pub(crate) struct Plan<'a> {
    pub emulator: Emulator,
    pub kernel: Bootable,
    pub kernel_arguments: &'a [String],
    pub virtual_time: bool,
    pub cpus: u32,
    pub memory: u64,
    pub disks: Vec<Attached>,
    pub share: Option<PathBuf>,
    pub timeout: Option<Duration>,
    pub environment: &'a [(OsString, OsString)],
    pub programs: Vec<PathBuf>,
    pub in_memory: Option<&'a [PathBuf]>,
    pub forerun_module: Vec<u8>,
    pub disk_module: Vec<u8>,
}
