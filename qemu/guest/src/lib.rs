//! What tests and benchmarks do inside a guest.
//!
//! A guest test is an ordinary `#[test]` that describes a guest and gives [`test`] the part to run in it:
//!
//! ```no_run
//! use forerun_guest::{Disk, DiskStats, FileSystem, MIB, Profile, Vm, disks, drop_caches, test, write_random};
//!
//! test(Vm::new().disk(Disk::new(Profile::Nvme, 512 * MIB)), || {
//!     let disk = &disks()[0];
//!     let file = FileSystem::Ext4.make_and_mount(disk)?.join("data");
//!     write_random(&file, MIB, 1)?;
//!     drop_caches()?;
//!     let before = DiskStats::of(disk)?;
//!     std::fs::read(&file)?;
//!     assert!(DiskStats::of(disk)?.since(&before).read_bytes >= MIB);
//!     Ok(())
//! });
//! ```

mod cgroup;
mod command;
mod disks;
mod files;
mod harness;
mod kernel;
mod mapping;
mod module;
mod random;
mod stack;
mod verify;
mod waiting;

pub use cgroup::Cgroup;
pub use command::{run, sh};
pub use disks::{DiskStats, Failing, disks, fail_disk, remove_disk, set_queue};
pub use files::{FileSystem, ext4_image, mount, unmount};
pub use forerun_vm::{Disk, Kernel, Outcome, Profile, Vm, checkout, target_dir};
pub use harness::{inside, rerun, rerun_json, test};
pub use kernel::{check_for_leaks, drop_caches, write_setting};
pub use mapping::{Mapping, cached_pages};
pub use module::Module;
pub use random::{random_bytes, write_random};
pub use stack::{Mounted, NfsServer, Stack};
pub use verify::{Order, Way, evict, verify};
pub use waiting::wait_until;

/// Sizes in bytes.
pub const KIB: u64 = 1 << 10;
/// See [`KIB`].
pub const MIB: u64 = 1 << 20;
/// See [`KIB`].
pub const GIB: u64 = 1 << 30;
