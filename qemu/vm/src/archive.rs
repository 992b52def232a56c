//! Fetches packages from any Debian suite with an apt state of its own: no root, and no change to the machine's.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result};
use rayon::prelude::*;

use crate::host::{cache, entries, lock, output_of, say};

const KEYRING: &str = "/usr/share/keyrings/debian-archive-keyring.gpg";

/// A suite whose package lists have just been fetched.
pub(crate) struct Suite {
    state: tempfile::TempDir,
}

impl Suite {
    fn open(name: &str) -> Result<Self> {
        let state = tempfile::tempdir()?;
        let folder = state.path().display();
        fs::create_dir_all(state.path().join("lists/partial"))?;
        fs::write(state.path().join("status"), "")?;
        let mirror = mirror()?;
        // Backports lie over their release, and only the kernel is taken from them.
        let suites = name.strip_suffix("-backports").into_iter().chain([name]);
        let sources =
            suites.map(|suite| format!("deb [arch=amd64 signed-by={KEYRING}] {mirror} {suite} main\n"));
        fs::write(state.path().join("sources.list"), sources.collect::<String>())?;
        let pin = format!("Package: linux-*\nPin: release n={name}\nPin-Priority: 990\n");
        fs::write(state.path().join("preferences"), pin)?;
        // The machine's own settings still apply, for its proxy, but not its hooks.
        let settings = format!(
            r#"Dir::State::lists "{folder}/lists"; Dir::State::status "{folder}/status"; Dir::Cache "{folder}";
            Dir::Cache::archives "archives/"; Dir::State::extended_states "{folder}/extended_states";
            Dir::Etc::sourcelist "{folder}/sources.list"; Dir::Etc::sourceparts "-";
            Dir::Etc::preferences "{folder}/preferences"; Dir::Etc::preferencesparts "-";
            Acquire::Languages "none"; Acquire::Retries "3"; APT::Update::Error-Mode "any";
            APT::Sandbox::User "root";
            #clear APT::Update::Pre-Invoke;
            #clear APT::Update::Post-Invoke;
            #clear APT::Update::Post-Invoke-Success;
            #clear Acquire::IndexTargets::deb::DEP-11;
            "#
        );
        fs::write(state.path().join("apt.conf"), settings)?;
        let suite = Self { state };
        output_of(suite.apt("apt-get").args(["-qq", "update"]))?;
        Ok(suite)
    }

    fn apt(&self, program: &str) -> Command {
        let mut apt = Command::new(program);
        apt.env("LC_ALL", "C").arg("-c").arg(self.state.path().join("apt.conf"));
        apt
    }

    /// The dependency of the newest `package` whose name starts with `prefix`.
    pub fn dependency(&self, package: &str, prefix: &str) -> Result<String> {
        let listing = output_of(self.apt("apt-cache").args(["depends", "--important", package]))?;
        let mut names = listing.lines().filter_map(|line| line.split_once("Depends: ")).map(|(_, name)| name);
        let name = names.find(|name| name.starts_with(prefix));
        name.map(str::to_owned).with_context(|| format!("{package} depends on no {prefix}*"))
    }

    /// Unpacks a package into `folder` without installing it, and returns its version.
    pub fn unpack(&self, package: &str, folder: &Path) -> Result<String> {
        let downloads = tempfile::tempdir_in(folder)?;
        output_of(self.apt("apt-get").args(["-qq", "download", package]).current_dir(&downloads))?;
        let archive = entries(downloads.path())?.pop().with_context(|| format!("apt left no {package}"))?;
        extract(&archive, folder)?;
        output_of(Command::new("dpkg-deb").args(["--show", "--showformat=${Version}"]).arg(&archive))
    }

    /// Like [`Self::unpack`], with all that the packages would need on an empty machine. Returns their archives.
    pub fn unpack_with_dependencies(&self, packages: &[&str], folder: &Path) -> Result<Vec<PathBuf>> {
        let downloads = self.state.path().join("archives");
        fs::create_dir_all(downloads.join("partial"))?;
        let flags = ["-qq", "--download-only", "--no-install-recommends", "-o", "Debug::NoLocking=1"];
        output_of(self.apt("apt-get").args(flags).arg("install").args(packages))?;
        let mut archives = entries(&downloads)?;
        archives.retain(|path| path.extension().is_some_and(|ending| ending == "deb"));
        archives.par_iter().try_for_each(|archive| extract(archive, folder))?;
        Ok(archives)
    }
}

/// Unpacks packages of `suite` and all that they need into `folder`. Returns `NAME_VERSION_ARCHITECTURE` for each.
pub fn unpack_packages(suite: &str, packages: &[&str], folder: &Path) -> Result<Vec<String>> {
    let archives = Suite::open(suite)?.unpack_with_dependencies(packages, folder)?;
    Ok(archives.iter().map(|path| path.file_stem().unwrap_or_default().to_string_lossy().into()).collect())
}

fn extract(archive: &Path, folder: &Path) -> Result<()> {
    output_of(Command::new("dpkg-deb").arg("--extract").arg(archive).arg(folder)).map(drop)
}

/// The Debian mirror that this machine already uses.
pub fn mirror() -> Result<String> {
    let query = ["indextargets", "--format", "$(REPO_URI)", "Origin: Debian", "Label: Debian"];
    let mirrors = output_of(Command::new("apt-get").args(query))?;
    mirrors.lines().next().map(str::to_owned).context("apt knows no Debian mirror: run `apt-get update`")
}

/// Where [`cached`] keeps `name`.
pub(crate) fn folder_of(name: &str) -> PathBuf {
    cache().join("debian").join(name)
}

/// The cache's folder `debian/NAME`, which `fill` makes from `suite` the first time.
pub(crate) fn cached(
    name: &str,
    suite: &str,
    fill: impl FnOnce(&Suite, &Path) -> Result<()>,
) -> Result<PathBuf> {
    let (parent, folder) = (folder_of(""), folder_of(name));
    let _lock = (!folder.exists()).then(|| lock(&parent)).transpose()?;
    if !folder.exists() {
        say(&format!("fetching {name} from Debian's {suite} (about a minute, once)"));
        let partial = parent.join(format!("{name}.partial"));
        if partial.exists() {
            fs::remove_dir_all(&partial)?;
        }
        fs::create_dir(&partial)?;
        fill(&Suite::open(suite)?, &partial)?;
        fs::rename(&partial, &folder)?;
    }
    Ok(folder)
}
