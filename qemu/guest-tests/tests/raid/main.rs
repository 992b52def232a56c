//! Strip prefetching on real md arrays. `FORERUN_KERNEL=debug` runs it under lockdep and KASAN.

mod array;
mod cgroups;
mod checker;
mod direct;
mod faults;
mod life;
mod races;
mod reading;
