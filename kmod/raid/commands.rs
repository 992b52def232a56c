// SPDX-License-Identifier: GPL-2.0

//! `/sys/kernel/forerun/raid`.
//!
//! ```text
//! attach    write "MAJOR:MINOR [policy=NAME] [cache_bytes=N] [TUNABLE=N]..."
//! detach    write "md0"
//! ```

use super::control::{AttachRequest, Control, Housekeeping};
use super::files::Change;
use crate::facade::{Arc, EINVAL, Result};
use crate::os::sysfs::{Attribute, COMMAND, Directory, Page};
use crate::os::worker::Worker;
use crate::policy::raid::{Policy, Settings};

/// Makes the directory, with `attach` and `detach`.
pub(super) fn directory(
    parent: &Directory,
    control: &Arc<Control>,
    housekeeper: &Arc<Worker<Housekeeping>>,
) -> Result<Directory> {
    let mut directory = parent.child("raid")?;
    let (attacher, detacher, housekeeper) = (control.clone(), control.clone(), housekeeper.clone());
    directory.file(
        "attach",
        COMMAND,
        Command(move |text: &str| attacher.attach(&parse_request(text)?, &housekeeper)),
    )?;
    directory.file("detach", COMMAND, Command(move |text: &str| detacher.detach(text.trim())))?;
    Ok(directory)
}

struct Command<F>(F);

impl<F: Fn(&str) -> Result + Send + Sync + 'static> Attribute for Command<F> {
    fn show(&self, _: &mut Page<'_>) {}

    fn store(&self, text: &str) -> Result {
        self.0(text)
    }
}

fn number<T: core::str::FromStr>(text: &str) -> Result<T> {
    text.parse().map_err(|_| EINVAL)
}

fn parse_request(text: &str) -> Result<AttachRequest> {
    let mut words = text.split_ascii_whitespace();
    let (major, minor) = words.next().and_then(|device| device.split_once(':')).ok_or(EINVAL)?;
    let settings = Settings::new(Policy::default());
    let mut request =
        AttachRequest { major: number(major)?, minor: number(minor)?, cache_bytes: None, settings };
    for word in words {
        match word.split_once('=').ok_or(EINVAL)? {
            ("cache_bytes", value) => request.cache_bytes = Some(number(value)?),
            (name, value) => Change::parse(name, value)?.apply(&mut request.settings),
        }
    }
    Ok(request)
}
