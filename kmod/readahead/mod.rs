// SPDX-License-Identifier: GPL-2.0

//! Readahead: passes the kernel's events to the policy, and carries out its plans on the page cache.
//!
//! Locks: a hook waits only for the spinlock in `timing`. Hooks run with whatever their callers hold, and call
//! only what stock readahead calls in the same place, apart from dropping pages, which only uses trylocks.

mod cache;
mod calls;
mod describe;
mod files;
mod rule_files;
mod scopes;
mod state;
mod timing;

use crate::facade::{EBUSY, GFP_KERNEL, KBox, Result, pr_err};
use crate::os::{gate::Open, page::PAGE_BYTES, readahead_hooks, sysfs::Directory};
use state::State;
pub(crate) use state::is_machine_trying_stock;

const _: () = assert!(PAGE_BYTES == 4096, "the policy counts in pages of 4 KiB");

/// The readahead hooks and their files, in force until this is dropped.
pub(crate) struct Readahead {
    _counters: Directory,
    _rules: Directory,
    _open: Open<State>,
}

impl Readahead {
    pub(crate) fn start(directory: &mut Directory) -> Result<Self> {
        let open = readahead_hooks::register(KBox::new(State::new()?, GFP_KERNEL)?).inspect_err(|error| {
            let functions = readahead_hooks::FUNCTIONS;
            if *error == EBUSY {
                pr_err!("cannot hook {}: a live patch or another module already redirects it\n", functions);
            } else {
                pr_err!(
                    "cannot hook {}: error {}; is kernel.ftrace_enabled 1?\n",
                    functions,
                    error.to_errno()
                );
            }
        })?;
        Ok(Self { _counters: files::add(directory)?, _rules: rule_files::add(directory)?, _open: open })
    }
}
