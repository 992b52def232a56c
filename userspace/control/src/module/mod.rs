//! Putting the module into the kernel, and taking it out.

mod file;
mod kernel_log;

use std::process::Command;

use anyhow::{Context, Result, anyhow, ensure};
use rustix::io::Errno;

pub use file::ModuleFile;
use kernel_log::KernelLog;

use crate::{kernel, sysfs};

/// Fails with the fix unless this process is root. `action` completes "cannot".
pub fn require_root(action: &str) -> Result<()> {
    ensure!(sysfs::is_root(), "cannot {action}: {}", sysfs::NOT_ROOT);
    Ok(())
}

/// Loads the module, after those that it depends on.
pub fn load(file: &ModuleFile) -> Result<()> {
    file.check_release()?;
    load_dependencies(file)?;
    let log = KernelLog::from_now();
    match file.insert() {
        Ok(()) => Ok(()),
        // Another `forerun load` came first.
        Err(Errno::EXIST) if sysfs::is_loaded() => Ok(()),
        Err(errno) => {
            let cause = explain_refusal(errno, log.first_complaint(), file.is_signed());
            Err(anyhow!("cannot load {}: {cause}", file.path().display()))
        }
    }
}

fn load_dependencies(file: &ModuleFile) -> Result<()> {
    for name in file.dependencies() {
        let modprobe = Command::new(kernel::system_program("modprobe")).args(["--", name]).output();
        let output = modprobe.with_context(|| format!("cannot run modprobe to load {name}: install kmod"))?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(
            output.status.success(),
            "the module needs {name}, which does not load: {}",
            complaint.trim()
        );
    }
    Ok(())
}

/// The kernel returns an errno, and puts the details in its log.
fn explain_refusal(errno: Errno, logged: Option<String>, is_signed: bool) -> String {
    const REBUILD: &str = "run `forerun module build` for this kernel";
    let distrust = match is_signed {
        true => {
            ("this kernel takes only signed modules, and does not trust this one's key", kernel::ENROL_KEY)
        }
        false => (
            "this kernel takes only signed modules, as under Secure Boot, and this one is not signed",
            "let DKMS build it, or sign it with the kernel's scripts/sign-file",
        ),
    };
    let (cause, fix) = match errno {
        // The kernel gives the module the same answer for both.
        Errno::BUSY if kernel::sysctl("ftrace_enabled") == Some(0) => {
            return kernel::FTRACE_IS_OFF.to_owned();
        }
        Errno::BUSY => {
            ("a function that it hooks is taken", "remove that first; `forerun doctor` names the function")
        }
        Errno::NOEXEC => ("it was built for another configuration of this kernel", REBUILD),
        Errno::NOENT => ("it needs a symbol that this kernel lacks", REBUILD),
        Errno::KEYREJECTED | Errno::NOKEY | Errno::BADMSG => distrust,
        Errno::PERM if kernel::requires_signatures() => distrust,
        Errno::PERM => (
            "modules may not be loaded here",
            "run it on the host, outside any container, with kernel.modules_disabled at 0",
        ),
        Errno::NOSYS => ("this kernel takes no modules", "boot one with CONFIG_MODULES=y"),
        Errno::NOMEM => ("there is no memory for its tables", "free some and try again"),
        _ => return format!("{}: run `forerun doctor`", logged.unwrap_or(errno.to_string())),
    };
    format!("{}; {fix}", logged.as_deref().unwrap_or(cause))
}

/// Unloads the module. This waits for the reads that are inside it.
pub fn unload() -> Result<()> {
    let cause = match rustix::system::delete_module(c"forerun", rustix::fs::OFlags::NONBLOCK.bits() as i32) {
        Ok(()) | Err(Errno::NOENT) => return Ok(()),
        Err(Errno::AGAIN | Errno::BUSY) => "it is in use, or on its way in or out: try again".to_owned(),
        Err(Errno::PERM) => "modules may not be unloaded here: try `forerun set readahead=stock`".to_owned(),
        Err(Errno::NOSYS) => {
            "this kernel lacks CONFIG_MODULE_UNLOAD: try `forerun set readahead=stock`".to_owned()
        }
        Err(errno) => errno.to_string(),
    };
    Err(anyhow!("cannot unload the module: {cause}"))
}
