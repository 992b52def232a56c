//! The compiled probes. The object is empty if `build.rs` found no toolchain for them.

pub(super) static OBJECT: &[u8] = aya::include_bytes_aligned!(concat!(env!("OUT_DIR"), "/probes.o"));
