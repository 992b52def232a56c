// SPDX-License-Identifier: GPL-2.0

//! Model disks for test guests: real data, with the timing of a hard disk, a cloud volume or flash.
//!
//! They live inside the guest so that virtual time covers them. Data moves when a request arrives, and a timer
//! completes it when the model says. Commands go to /sys/module/model_disk/parameters/control:
//!
//! ```text
//! add NAME PROFILE ADDRESS BYTES
//! fail NAME nothing|reads|writes|everything
//! remove NAME
//! ```

mod block;
mod disk;
#[path = "../../kmod/facade/mod.rs"]
mod facade;
#[allow(unreachable_pub, dead_code, unused_imports)]
#[path = "../../disks/src/models/mod.rs"]
mod models;
mod store;

use core::cell::UnsafeCell;
use core::ffi::{CStr, c_char, c_int, c_void};

use disk::Disk;
use facade::{EINVAL, ENODEV, ENOSPC, Error, Module, Result, module};
use models::Profile;

module! {
    type: ModelDisks,
    name: "model_disk",
    description: "Model disks for test guests",
}

struct ModelDisks;

impl Module for ModelDisks {
    fn init() -> Result<Self> {
        Ok(Self)
    }
}

struct Disks(UnsafeCell<[Option<Disk>; 16]>);

// SAFETY: Only `model_disk_control` looks inside, and its calls do not overlap.
unsafe impl Sync for Disks {}

/// # Safety
///
/// `command` is a C string, and the caller holds the kernel's lock for this module's parameters.
#[no_mangle]
unsafe extern "C" fn model_disk_control(command: *const c_char, _parameter: *const c_void) -> c_int {
    static DISKS: Disks = Disks(UnsafeCell::new([const { None }; 16]));
    // SAFETY: By this function's contract.
    let (command, disks) = unsafe { (CStr::from_ptr(command), &mut *DISKS.0.get()) };
    let obeyed = command.to_str().map_err(|_| EINVAL).and_then(|command| obey(command, disks));
    obeyed.map_or_else(Error::to_errno, |()| 0)
}

fn obey(command: &str, disks: &mut [Option<Disk>]) -> Result {
    let mut words = command.split_ascii_whitespace();
    let mut word = || words.next().ok_or(EINVAL);
    let number = |text: &str| text.parse::<u64>().map_err(|_| EINVAL);
    match (word()?, word()?) {
        ("add", name) => {
            let profile = Profile::from_name(word()?).ok_or(EINVAL)?;
            let slot = disks.iter_mut().find(|slot| slot.is_none()).ok_or(ENOSPC)?;
            *slot = Some(Disk::add(name, profile, number(word()?)?, number(word()?)?)?);
        }
        ("fail", name) => {
            let (reads, writes) = match word()? {
                "nothing" => (false, false),
                "reads" => (true, false),
                "writes" => (false, true),
                "everything" => (true, true),
                _ => return Err(EINVAL),
            };
            disks.iter().flatten().find(|disk| disk.is_named(name)).ok_or(ENODEV)?.fail(reads, writes);
        }
        ("remove", name) => {
            let slot = disks.iter_mut().find(|slot| slot.as_ref().is_some_and(|disk| disk.is_named(name)));
            slot.and_then(Option::take).ok_or(ENODEV)?.remove();
        }
        _ => return Err(EINVAL),
    }
    Ok(())
}
