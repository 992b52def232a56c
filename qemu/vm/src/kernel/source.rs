//! Builds a kernel from Debian's source package and the fragments in qemu/kernels.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::Bootable;
use crate::archive::cached;
use crate::host::{cache, checkout, lock, output_of, run_logged, say};
use crate::toolchain::Toolchain;

pub(super) const IMAGE: &str = "arch/x86/boot/bzImage";

/// The series is fixed and the point release is not, because Debian replaces those often.
const PACKAGE: &str = "linux-source-6.12";

pub(super) struct Source {
    version: String,
    archive: PathBuf,
}

impl Source {
    pub fn installed() -> Result<Self> {
        let query = ["--show", "--showformat=${Version}", PACKAGE];
        let version = output_of(Command::new("dpkg-query").args(query))
            .ok()
            .filter(|version| !version.is_empty())
            .with_context(|| format!("{PACKAGE} is not installed: run scripts/setup, or set KDIR"))?;
        Ok(Self::new(&version, format!("/usr/src/{PACKAGE}.tar.xz").into()))
    }

    /// The newest source in Debian 13's backports when it was first asked for.
    pub fn latest() -> Result<Self> {
        let folder = cached("latest", "trixie-backports", |suite, folder| {
            let package = suite.dependency("linux-source", "linux-source-")?;
            fs::write(folder.join("version"), suite.unpack(&package, folder)?)?;
            Ok(fs::rename(folder.join(format!("usr/src/{package}.tar.xz")), folder.join("source.tar.xz"))?)
        })?;
        Ok(Self::new(&fs::read_to_string(folder.join("version"))?, folder.join("source.tar.xz")))
    }

    fn new(package_version: &str, archive: PathBuf) -> Self {
        let upstream = package_version.split(['-', '~']).next().unwrap_or(package_version);
        Self { version: upstream.to_owned(), archive }
    }

    fn unpack(&self) -> Result<PathBuf> {
        let sources = cache().join("sources");
        let tree = sources.join(format!("linux-{}", self.version));
        let _lock = lock(&sources)?;
        if !tree.exists() {
            say(&format!("unpacking Linux {} (about a minute)", self.version));
            let partial = sources.join(format!("linux-{}.partial", self.version));
            fs::create_dir_all(&partial)?;
            let mut tar = Command::new("tar");
            output_of(tar.arg("--strip-components=1").arg("-xf").arg(&self.archive).arg("-C").arg(&partial))?;
            fs::rename(&partial, &tree)?;
        }
        Ok(tree)
    }
}

/// Builds unless the cache has it. Make resumes an interrupted build. `minutes` is the time on two cores.
pub(super) fn build(name: &str, source: &Source, fragments: &[&str], minutes: usize) -> Result<Bootable> {
    let options = read_fragments(fragments)?;
    let toolchain = Toolchain::find(&options.join("\n"))?;
    let key = crc32fast::hash((options.join("\n") + &toolchain.version()?).as_bytes());
    let id = format!("{name}-{}-{key:08x}", source.version);
    let tree = cache().join("kernels").join(&id);
    let finished = tree.join("finished");
    if !finished.exists() {
        let _lock = lock(&tree)?;
        if !finished.exists() {
            let unpacked = source.unpack()?;
            let log = tree.join("build.log");
            let cores = std::thread::available_parallelism().map_or(1, usize::from);
            say(&format!(
                "building the {name} kernel, Linux {} (about {} minutes, once; it resumes if interrupted)",
                source.version,
                (minutes * 2 / cores).max(2)
            ));
            say(&format!("its log is {}", log.display()));
            let make = |targets: &[&str]| {
                run_logged(toolchain.make(&unpacked).arg(format!("O={}", tree.display())).args(targets), &log)
            };
            configure(&tree, &options, make)?;
            make(&["bzImage", "modules"])?;
            fs::write(&finished, "")?;
        }
    }
    Ok(Bootable { id, image: tree.join(IMAGE), tree, toolchain, modules: None })
}

fn configure(tree: &Path, options: &[String], make: impl Fn(&[&str]) -> Result<()>) -> Result<()> {
    let (config, configured) = (tree.join(".config"), tree.join("configured"));
    if configured.exists() {
        return Ok(());
    }
    make(&["tinyconfig"])?;
    let tiny = fs::read_to_string(&config)?;
    let merged = merge(tiny.lines().chain(options.iter().map(String::as_str)));
    fs::write(&config, merged.join("\n") + "\n")?;
    make(&["olddefconfig"])?;

    // Kconfig drops an option silently when its dependencies are not met, CONFIG_RUST above all.
    let result = fs::read_to_string(&config)?;
    let is_lost =
        |option: &&str| option.starts_with("CONFIG_") && !result.lines().any(|line| line == *option);
    let lost: Vec<_> = options.iter().map(String::as_str).filter(is_lost).collect();
    ensure!(lost.is_empty(), "this source or toolchain does not give {}", lost.join(", "));
    Ok(fs::write(configured, "")?)
}

fn read_fragments(names: &[&str]) -> Result<Vec<String>> {
    let mut text = String::new();
    for name in names {
        let path = checkout().join(format!("qemu/kernels/{name}.config"));
        text += &fs::read_to_string(&path).with_context(|| format!("cannot read {}", path.display()))?;
    }
    Ok(merge(text.lines()))
}

/// The lines that set or unset an option, less those that a later line overrides.
fn merge<'a>(lines: impl Iterator<Item = &'a str>) -> Vec<String> {
    let mut options: Vec<(&str, &str)> = Vec::new();
    for line in lines {
        let set = line.split_once('=').map(|(name, _)| name);
        let unset = || line.strip_prefix("# ")?.strip_suffix(" is not set");
        if let Some(name) = set.or_else(unset).filter(|name| name.starts_with("CONFIG_")) {
            options.retain(|(earlier, _)| *earlier != name);
            options.push((name, line));
        }
    }
    options.into_iter().map(|(_, line)| line.to_owned()).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_later_line_overrides_and_comments_are_dropped() {
        let lines =
            ["# Why a=b", "CONFIG_A=y", "# CONFIG_B is not set", "", "# CONFIG_A is not set", "CONFIG_B=2"];
        assert_eq!(super::merge(lines.into_iter()), ["# CONFIG_A is not set", "CONFIG_B=2"]);
    }
}
