//! Where systemd puts a unit's processes.

use std::{
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

/// It exists if systemd is the service manager.
const RUNNING: &str = "/run/systemd/system";
/// The kinds of unit that have a cgroup.
const KINDS: [&str; 6] = ["service", "scope", "slice", "socket", "mount", "swap"];
/// systemd puts an underscore before a name that could be taken for a file of one of these.
const CONTROLLERS: [&str; 8] = ["cgroup", "cpu", "cpuacct", "cpuset", "io", "blkio", "memory", "pids"];

/// The unit's cgroup, or the one that it will have when it starts. As for `systemctl`, a bare name is a service's.
pub fn unit_cgroup(unit: &str) -> Result<PathBuf> {
    let is_allowed = |byte: u8| byte.is_ascii_alphanumeric() || b":-_.\\@".contains(&byte);
    ensure!(!unit.is_empty() && unit.bytes().all(is_allowed), "`{unit}` is not a unit's name");
    let has_kind = unit.rsplit_once('.').is_some_and(|(_, kind)| KINDS.contains(&kind));
    let unit = if has_kind { unit.to_owned() } else { format!("{unit}.service") };
    if !Path::new(RUNNING).exists() {
        return Ok(place(&unit, None));
    }
    let properties = "--property=Id,LoadState,Slice,ControlGroup";
    let shown = Command::new("systemctl").args(["show", properties, "--", &unit]).output();
    let shown = shown.context("cannot run systemctl")?;
    let complaint = String::from_utf8_lossy(&shown.stderr);
    ensure!(shown.status.success(), "systemctl cannot show {unit}: {}", complaint.trim());
    from_properties(&unit, &String::from_utf8_lossy(&shown.stdout))
}

fn from_properties(unit: &str, shown: &str) -> Result<PathBuf> {
    let property = |name| {
        shown
            .lines()
            .find_map(|line| line.strip_prefix(name)?.strip_prefix('='))
            .filter(|value| !value.is_empty())
    };
    ensure!(property("LoadState") != Some("not-found"), "systemd has no unit {unit}");
    // `Id` is the unit's own name, where `unit` is an alias.
    Ok(property("ControlGroup")
        .map_or_else(|| place(property("Id").unwrap_or(unit), property("Slice")), Into::into))
}

/// Without a slice, in the one that systemd would choose.
fn place(unit: &str, slice: Option<&str>) -> PathBuf {
    let parent = match (unit.strip_suffix(".slice"), slice, unit.split_once('@')) {
        (Some("-"), ..) => return "/".into(),
        (Some(name), ..) => format!("{}.slice", name.rsplit_once('-').map_or("-", |(parent, _)| parent)),
        (None, Some(slice), _) => slice.to_owned(),
        (None, None, Some((template, _))) => format!("system-{}.slice", template.replace('-', r"\x2d")),
        (None, None, None) => "system.slice".to_owned(),
    };
    let could_clash = unit.rsplit_once('.').is_some_and(|(stem, _)| CONTROLLERS.contains(&stem));
    place(&parent, None)
        .join(format!("{}{unit}", if could_clash || unit.starts_with(['_', '.']) { "_" } else { "" }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_is_placed_as_systemd_places_it() {
        for (unit, path) in [
            ("db.service", "/system.slice/db.service"),
            ("my-db@16-main.service", r"/system.slice/system-my\x2ddb.slice/my-db@16-main.service"),
            ("a-b.slice", "/a.slice/a-b.slice"),
            ("memory.service", "/system.slice/_memory.service"),
        ] {
            assert_eq!(place(unit, None), Path::new(path));
        }
    }

    #[test]
    fn what_systemd_says_of_a_unit_comes_first() {
        let path = |shown| from_properties("mysql.service", shown);
        assert_eq!(path("Slice=x.slice\nControlGroup=/y\nLoadState=loaded").unwrap(), Path::new("/y"));
        let stopped = "Slice=data-hot.slice\nControlGroup=\nId=mariadb.service\nLoadState=loaded";
        assert_eq!(path(stopped).unwrap(), Path::new("/data.slice/data-hot.slice/mariadb.service"));
        assert!(path("ControlGroup=\nLoadState=not-found").is_err());
    }
}
