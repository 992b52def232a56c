//! The readahead policies, through the interface that the kernel uses.

mod extremes;
mod heap;
mod machine;
mod rate;
mod strides;
mod tables;
mod threads;
