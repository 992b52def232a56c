//! Builds test kernels and runs commands in a QEMU guest that sees the host's files.
//!
//! Describe a guest with [`Vm`], then [`Vm::run`] a command in it. `docs/guest.md` has the whole picture.

mod archive;
mod console;
mod disk;
mod emulator;
mod host;
mod initramfs;
mod kernel;
mod libraries;
mod machine;
mod plan;
mod products;
mod qemu;
mod relocate;
mod session;
mod settings;
mod stacks;
mod toolchain;
mod vm;

pub use archive::{mirror as debian_mirror, unpack_packages};
pub use disk::Disk;
pub use forerun_disk_profiles::Profile;
pub use host::{cache, checkout, find_program, lock, target_dir};
pub use kernel::Kernel;
pub use machine::Machine;
pub use products::{Sources, build_command, lint_modules, module_sources};
pub use session::Outcome;
pub use vm::Vm;
