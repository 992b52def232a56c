//! The readahead policies, through the interface that the kernel uses.

mod auto;
mod extremes;
#[path = "../../../userspace/sim/src/kernel/heap.rs"]
mod heap;
mod machine;
mod rate;
mod tables;
