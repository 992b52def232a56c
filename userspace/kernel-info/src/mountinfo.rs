//! The kernel's table of mounts.

use std::{ffi::OsString, fs, os::unix::ffi::OsStringExt, path::PathBuf};

use crate::DeviceId;

pub const PATH: &str = "/proc/self/mountinfo";

pub struct Mount {
    pub id: u64,
    pub device: DeviceId,
    /// The folder of the file system that is seen at `point`.
    pub root: PathBuf,
    pub point: PathBuf,
    /// Such as `ext4`.
    pub kind: String,
    /// Such as `/dev/sda1`.
    pub source: PathBuf,
}

/// Where cgroup2 is mounted.
pub fn cgroup_root() -> Option<PathBuf> {
    read().into_iter().find(|mount| mount.kind == "cgroup2").map(|mount| mount.point)
}

/// This process's mounts.
pub fn read() -> Vec<Mount> {
    parse(&fs::read(PATH).unwrap_or_default())
}

/// In the kernel's order, in which a later mount on the same point hides the earlier.
pub fn parse(table: &[u8]) -> Vec<Mount> {
    let parse_line = |line: &[u8]| {
        let mut fields = line.split(|&byte| byte == b' ');
        let id = str::from_utf8(fields.next()?).ok()?.parse().ok()?;
        let (major, minor) = str::from_utf8(fields.nth(1)?).ok()?.split_once(':')?;
        Some(Mount {
            id,
            device: DeviceId { major: major.parse().ok()?, minor: minor.parse().ok()? },
            root: unescape(fields.next()?),
            point: unescape(fields.next()?),
            kind: String::from_utf8_lossy(fields.by_ref().skip_while(|&field| field != b"-").nth(1)?)
                .into_owned(),
            source: unescape(fields.next().unwrap_or_default()),
        })
    };
    table.split(|&byte| byte == b'\n').filter_map(parse_line).collect()
}

/// The kernel writes white space and backslashes as `\ooo`.
fn unescape(field: &[u8]) -> PathBuf {
    let mut pieces = field.split(|&byte| byte == b'\\');
    let mut bytes = pieces.next().unwrap_or_default().to_vec();
    for (digits, rest) in pieces.filter_map(|piece| piece.split_at_checked(3)) {
        bytes.extend(str::from_utf8(digits).ok().and_then(|digits| u8::from_str_radix(digits, 8).ok()));
        bytes.extend(rest);
    }
    OsString::from_vec(bytes).into()
}
