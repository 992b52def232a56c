//! Device numbers.

use std::fmt;

use serde::{Deserialize, Serialize};

/// `MINORBITS` in the kernel's `dev_t`.
const MINOR_BITS: u32 = 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct DeviceId {
    pub major: u32,
    pub minor: u32,
}

impl DeviceId {
    /// From the kernel's own `dev_t`, which is not laid out like `st_dev`.
    pub fn from_kernel(device: u32) -> Self {
        Self { major: device >> MINOR_BITS, minor: device % (1 << MINOR_BITS) }
    }
}

impl fmt::Display for DeviceId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}:{}", self.major, self.minor)
    }
}
