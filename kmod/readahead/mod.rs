// SPDX-License-Identifier: GPL-2.0

//! Readahead: puts the kernel's events to the policy, and its plans to the page cache.
//!
//! Locks: a hook waits only for the spinlock in `timing`. Hooks run with whatever their callers hold, and call
//! only what stock readahead calls in the same place, apart from dropping pages, which tries locks and no more.

mod cache;
mod calls;
mod files;
mod scopes;
mod timing;

use crate::facade::{Arc, EBUSY, ENOMEM, GFP_KERNEL, KBox, Result, pr_err};
use crate::host::Kernel;
use crate::os::gate::{Gate, Open};
use crate::os::sysfs::Directory;
use crate::os::{self, readahead_hooks};
use crate::policy::readahead::Engine;
use scopes::Scopes;
pub(crate) use scopes::is_machine_trying_stock;
use timing::Timing;

const _: () = assert!(os::sys::FORERUN_PAGE_SIZE == 4096, "the policy counts in pages of 4 KiB");

struct State {
    engine: Arc<Engine<Kernel>>,
    scopes: Scopes,
    timing: Timing,
}

static GATE: Gate<State> = Gate::new();

/// The readahead hooks and their files, in force until this is dropped.
pub(crate) struct Readahead {
    _counters: Directory,
    _rules: Directory,
    _open: Open<State>,
}

impl Readahead {
    pub(crate) fn start(directory: &mut Directory) -> Result<Self> {
        let engine = Arc::new(Engine::new().ok_or(ENOMEM)?, GFP_KERNEL)?;
        let mut open = GATE.open(KBox::new(
            State { scopes: Scopes::new()?, timing: Timing::new(engine.clone())?, engine },
            GFP_KERNEL,
        )?)?;
        readahead_hooks::place(&mut open).inspect_err(|error| {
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
        Ok(Self { _counters: files::add(directory)?, _rules: scopes::add_files(directory)?, _open: open })
    }
}
