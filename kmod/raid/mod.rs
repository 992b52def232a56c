// SPDX-License-Identifier: GPL-2.0

//! Strip prefetching for md arrays. `policy::raid` decides; this moves the data. docs/raid.md argues why no
//! read is stale.
//!
//! Lock order: the control mutex, then one slot's spinlock. The hooks take only the spinlock, and no bio is
//! submitted or completed under it.

mod commands;
mod control;
mod files;
mod requests;
mod slots;

use self::control::{Control, Housekeeping};
use crate::facade::{Arc, GFP_KERNEL, Result};
use crate::os::{sysfs::Directory, worker::Worker};

/// `/sys/kernel/forerun/raid`, and all that is attached through it. Nothing is hooked while nothing is attached.
pub(crate) struct Raid {
    control: Arc<Control>,
    _housekeeper: Arc<Worker<Housekeeping>>,
}

impl Raid {
    pub(crate) fn new(parent: &Directory) -> Result<Self> {
        let control = Arc::new(Control::new()?, GFP_KERNEL)?;
        let housekeeper = Arc::new(Worker::new(Housekeeping(control.clone()))?, GFP_KERNEL)?;
        control.start(commands::directory(parent, &control, &housekeeper)?);
        Ok(Self { control, _housekeeper: housekeeper })
    }
}

impl Drop for Raid {
    fn drop(&mut self) {
        self.control.shut_down();
    }
}
