// SPDX-License-Identifier: GPL-2.0

//! The settings, counters and tables under `/sys/kernel/forerun`.

use super::state::GATE;
use crate::facade::{EINVAL, ENODEV, ENOSPC, EPERM, Result};
use crate::os::sysfs::{Attribute, Directory, PRIVATE, Page, READABLE, SETTABLE};
use crate::os::{log, now};
use crate::policy::counters::{COUNTERS, Counter};
use crate::policy::readahead::{Listing, RowError};
use crate::policy::settings::Key;

/// Adds the files, and returns the directory of counters.
pub(super) fn add(directory: &mut Directory) -> Result<Directory> {
    for key in Key::ALL {
        directory.file(key.setting().name, SETTABLE, key)?;
    }
    for listing in Listing::ALL {
        let mode = match listing {
            Listing::FileTypes | Listing::Learned => SETTABLE,
            // It shows what other users are reading.
            Listing::Streams => PRIVATE,
            Listing::Devices | Listing::Cgroups | Listing::Accounts => READABLE,
        };
        directory.file(listing.name(), mode, listing)?;
    }
    let mut counters = directory.child("counters")?;
    for (counter, description) in Counter::ALL.into_iter().zip(COUNTERS) {
        counters.file(description.name, READABLE, counter)?;
    }
    Ok(counters)
}

impl Attribute for Key {
    fn show(&self, page: &mut Page<'_>) {
        if let Some(state) = GATE.enter().state() {
            let value = state.scopes.machine_trial(*self).unwrap_or_else(|| state.engine.settings.get(*self));
            page.line(self.setting().display(value));
        }
    }

    fn store(&self, text: &str) -> Result {
        GATE.enter().state().ok_or(ENODEV)?.engine.settings.set(*self, text).map_err(|allowed| {
            log(format_args!("{} takes {allowed}", self.setting().name));
            EINVAL
        })
    }
}

impl Attribute for Counter {
    fn show(&self, page: &mut Page<'_>) {
        if let Some(state) = GATE.enter().state() {
            page.line(state.engine.counter(*self));
        }
    }
}

impl Attribute for Listing {
    fn show(&self, page: &mut Page<'_>) {
        if let Some(state) = GATE.enter().state() {
            state.engine.list(*self, now(), &mut |row| {
                page.line(row);
            });
        }
    }

    fn store(&self, text: &str) -> Result {
        GATE.enter().state().ok_or(ENODEV)?.engine.store_row(*self, text).map_err(|error| {
            log(format_args!("{}: {error}", self.name()));
            match error {
                RowError::ReadOnly => EPERM,
                RowError::Field(_) => EINVAL,
                RowError::Full => ENOSPC,
            }
        })
    }
}
