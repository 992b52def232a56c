//! What the host and the guest tell each other.

/// Tells the copy of this program in the guest which boot it is in.
pub const BOOT: &str = "FORERUN_BOOT";

pub const FIRST_BOOT: &str = "install";

pub const SECOND_BOOT: &str = "upgraded";

pub const VERDICT: &str = "forerun-distribution: this boot passed";
