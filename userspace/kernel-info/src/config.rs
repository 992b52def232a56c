//! The release and build options of a kernel: the running one, or one in a build tree.

use std::{
    fs,
    io::{self, Read},
    path::Path,
};

use anyhow::{Result, bail, ensure};

/// The options that the module needs in order to load and to place its hooks.
const MODULE_OPTIONS: [&str; 4] = ["MODULES", "SYSFS", "DYNAMIC_FTRACE_WITH_ARGS", "TRACEPOINTS"];

/// What `uname -r` prints.
pub fn release() -> String {
    rustix::system::uname().release().to_string_lossy().into_owned()
}

/// The options that a kernel was built with.
pub struct Options(String);

impl Options {
    /// From a `.config` file.
    pub fn read(path: &Path) -> io::Result<Self> {
        fs::read_to_string(path).map(Self)
    }

    /// From wherever distributions keep those of the running kernel.
    pub fn of_running_kernel() -> Option<Self> {
        let (mut text, release) = (String::new(), release());
        let unpack = |file| flate2::read::GzDecoder::new(file).read_to_string(&mut text);
        if fs::File::open("/proc/config.gz").and_then(unpack).is_ok() {
            return Some(Self(text));
        }
        let modules = format!("/lib/modules/{release}");
        let places =
            [format!("/boot/config-{release}"), format!("{modules}/config"), modules + "/build/.config"];
        places.iter().find_map(|path| Self::read(Path::new(path)).ok())
    }

    /// The value of `CONFIG_{name}`, without quotes.
    pub fn get(&self, name: &str) -> Option<&str> {
        let prefix = format!("CONFIG_{name}=");
        self.0.lines().find_map(|line| line.strip_prefix(&prefix)).map(|value| value.trim_matches('"'))
    }

    /// Fails, with the fix, unless the module can be built for this kernel.
    pub fn check_for_module(&self) -> Result<()> {
        self.require(&MODULE_OPTIONS)?;
        // The build refuses these too, but `doctor` must tell without the kernel's headers.
        if let Some(name) = ["CFI", "CFI_CLANG"].into_iter().find(|name| self.get(name).is_some()) {
            bail!("the module does not support CONFIG_{name}: use a kernel that is built without it");
        }
        ensure!(
            self.get("PAGE_SHIFT").is_none_or(|shift| shift == "12"),
            "the kernel's pages are not of 4 KiB: use a kernel that is built with CONFIG_PAGE_SIZE_4KB"
        );
        Ok(())
    }

    /// Fails unless each `CONFIG_{name}` is set.
    pub fn require(&self, names: &[&str]) -> Result<()> {
        let lacking = names.iter().filter(|name| self.get(name).is_none());
        let lacking = lacking.map(|name| format!("CONFIG_{name}")).collect::<Vec<_>>().join(", ");
        ensure!(lacking.is_empty(), "the kernel lacks {lacking}: use a kernel that is built with that");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_option_is_not_found_in_a_longer_one_or_a_comment() {
        let options = Options("CONFIG_RUSTC_VERSION_TEXT=\"rustc 1\"\n# CONFIG_RUST is not set\n".to_owned());
        assert_eq!(options.get("RUSTC_VERSION_TEXT"), Some("rustc 1"));
        assert!(options.require(&["RUST"]).unwrap_err().to_string().contains("lacks CONFIG_RUST:"));
    }

    #[test]
    fn what_the_module_would_not_compile_with_is_refused_beforehand() {
        let check = |line: &str| {
            Options(MODULE_OPTIONS.map(|name| format!("CONFIG_{name}=y\n")).concat() + line)
                .check_for_module()
        };
        for harmless in ["CONFIG_PAGE_SHIFT=12", "CONFIG_ARCH_SUPPORTS_CFI=y", "# CONFIG_CFI is not set"] {
            check(harmless).unwrap();
        }
        for (line, cause) in [
            ("CONFIG_CFI=y", "CONFIG_CFI:"),
            ("CONFIG_CFI_CLANG=y", "CONFIG_CFI_CLANG:"),
            ("CONFIG_PAGE_SHIFT=16", "4 KiB"),
        ] {
            assert!(check(line).unwrap_err().to_string().contains(cause), "{line}");
        }
    }
}
