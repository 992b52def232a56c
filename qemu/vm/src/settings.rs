//! The shell fragment that tells the guest's init scripts what to do.

use std::env;
use std::ffi::{OsStr, OsString};

use anyhow::Result;

use crate::disk::{Attached, Bus};
use crate::host::{SYSTEM_PATH, checkout, quote};
use crate::plan::Plan;

/// Besides these, the guest inherits whatever starts with `FORERUN_`.
const INHERITED: [&str; 5] = ["HOME", "TERM", "NO_COLOR", "RUST_BACKTRACE", "RUST_LOG"];

/// `terminal` holds the arguments for `stty` if the command is to run on one.
pub(crate) fn script(plan: &Plan, command: &[&OsStr], terminal: Option<&str>) -> Result<Vec<u8>> {
    let folder = env::current_dir()?;
    let mut script = Vec::new();
    for (name, value) in [
        ("folder", folder.as_os_str()),
        ("checkout", checkout().as_os_str()),
        ("share", plan.share.as_deref().map(|share| share.as_os_str()).unwrap_or_default()),
        ("in_memory", OsStr::new(plan.in_memory.map_or("", |_| "yes"))),
        ("terminal", OsStr::new(terminal.unwrap_or_default())),
    ] {
        script.extend([name.as_bytes(), b"=", &quote(value), b"\n"].concat());
    }

    script.extend(b"set --");
    for word in command {
        script.extend([b" ", &quote(word)[..]].concat());
    }

    script.extend(b"\nexport_environment() {\n");
    for (mut assignment, value) in environment(plan) {
        assignment.extend([OsStr::new("="), &value]);
        script.extend([b"export ", &quote(&assignment)[..], b"\n"].concat());
    }

    script.extend(b"}\nmake_disks() {\n:\n");
    if !plan.disks.is_empty() {
        script.extend(b"insmod /run/forerun/model_disk.ko\n");
    }
    script.extend(plan.disks.iter().flat_map(|disk| make_disk(disk).into_bytes()));
    script.extend(b"}\n");
    Ok(script)
}

fn environment(plan: &Plan) -> Vec<(OsString, OsString)> {
    let is_inherited = |name: &str| INHERITED.contains(&name) || name.starts_with("FORERUN_");
    let mut all: Vec<_> =
        env::vars_os().filter(|(name, _)| name.to_str().is_some_and(is_inherited)).collect();
    let mut path = OsString::from(format!("/run/forerun/bin:{SYSTEM_PATH}:"));
    path.push(
        env::var_os("PATH").filter(|_| plan.in_memory.is_none()).unwrap_or("/run/forerun/applets".into()),
    );
    let device = |disk: &Attached| match &disk.bus {
        Bus::Model { .. } => format!("/dev/{}", disk.name),
        Bus::Virtio { device } => format!("/dev/{device}"),
    };
    let disks = plan.disks.iter().map(device).collect::<Vec<_>>().join(" ");
    all.push(("PATH".into(), path));
    let fixed = [("USER", "root"), ("TMPDIR", "/run/tmp"), ("FORERUN_GUEST", "1"), ("FORERUN_DISKS", &disks)];
    // The host's /etc/forerun.toml must not steer a test.
    all.push(("FORERUN_CONFIG".into(), env::var_os("FORERUN_CONFIG").unwrap_or("/dev/null".into())));
    all.push(("FORERUN_MODULE".into(), "/run/forerun/forerun.ko".into()));
    all.extend(fixed.map(|(name, value)| (name.into(), value.into())));
    all.extend(plan.environment.iter().cloned());
    all
}

/// Sets each disk up as distributions do a real one of its kind.
fn make_disk(disk: &Attached) -> String {
    let Attached { name, profile, bytes, .. } = disk;
    let (mut script, device) = match &disk.bus {
        Bus::Model { address } => {
            let control = "/sys/module/model_disk/parameters/control";
            (format!("echo add {name} {} {address} {bytes} >{control}\n", profile.name()), name)
        }
        Bus::Virtio { device } => (format!("ln -s {device} /dev/{name}\n"), device),
    };
    let mut set = |file, value: &str| script += &format!("echo {value} >/sys/block/{device}/queue/{file}\n");
    set("rotational", if profile.is_rotational() { "1" } else { "0" });
    set("scheduler", if profile.has_scheduler() { "mq-deadline" } else { "none" });
    script
}
