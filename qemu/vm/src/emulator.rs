//! Finds a QEMU that can emulate each CPU on a host thread of its own, or fetches one.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};

use crate::archive::cached;
use crate::host::{find_program, output_of};

const PROGRAM: &str = "qemu-system-x86_64";

/// Before this, one thread could keep a translation of code that another was just changing. A kernel that places a
/// hook or a probe then dies with `Oops: int3`.
const OLDEST: (u32, u32) = (8, 1);

pub(crate) enum Emulator {
    Installed(PathBuf),
    /// A folder in the cache with Debian 13's QEMU and all that it depends on, the C library included.
    Unpacked(PathBuf),
}

impl Emulator {
    pub fn find() -> Result<Self> {
        let is_recent = |program: &PathBuf| {
            output_of(Command::new(program).arg("--version")).is_ok_and(|banner| is_recent(&banner))
        };
        if let Some(program) = find_program(PROGRAM).ok().filter(is_recent) {
            return Ok(Self::Installed(program));
        }
        cached("qemu", "trixie", |suite, folder| {
            suite.unpack_with_dependencies(&["qemu-system-x86"], folder).map(drop)
        })
        .map(Self::Unpacked)
        .with_context(|| {
            format!("found no QEMU {}.{} or newer, and cannot fetch Debian's", OLDEST.0, OLDEST.1)
        })
    }

    pub fn command(&self) -> Command {
        match self {
            Self::Installed(program) => Command::new(program),
            Self::Unpacked(root) => unpacked_command(&root.join("usr")),
        }
    }
}

fn unpacked_command(prefix: &Path) -> Command {
    let libraries = prefix.join("lib/x86_64-linux-gnu");
    let mut qemu = Command::new(libraries.join("ld-linux-x86-64.so.2"));
    qemu.arg("--library-path").arg(&libraries).arg(prefix.join("bin").join(PROGRAM));
    qemu.env("QEMU_MODULE_DIR", libraries.join("qemu"));
    for firmware in ["qemu", "seabios"] {
        qemu.arg("-L").arg(prefix.join("share").join(firmware));
    }
    qemu
}

fn is_recent(banner: &str) -> bool {
    let mut numbers = banner.split([' ', '.']).filter_map(|word| word.parse().ok());
    numbers.next().zip(numbers.next()) >= Some(OLDEST)
}

#[cfg(test)]
mod tests {
    #[test]
    fn versions_compare_as_numbers() {
        for (version, is_recent) in [
            ("7.2.22 (Debian 1:7.2+dfsg-7+deb12u18)", false),
            ("8.0.5", false),
            ("8.1.0", true),
            ("10.0.13 (Debian 1:10.0.13+ds-0+deb13u1)", true),
            ("unknown", false),
        ] {
            assert_eq!(
                super::is_recent(&format!("QEMU emulator version {version}\n")),
                is_recent,
                "{version}"
            );
        }
    }
}
