//! Finds programs, on `PATH` and off it.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};

/// Each program that may be meant, with its version.
pub(crate) fn candidates(name: &str, named: Option<&Path>) -> Result<Vec<(PathBuf, String)>> {
    let Some(named) = named else {
        let programs = tool_folders().into_iter().flat_map(|folder| entries(&folder, name));
        let programs = programs.filter(|path| is_version_of(name, path));
        return Ok(programs.filter_map(|path| version_of(&path).map(|version| (path, version))).collect());
    };
    // make runs it from another folder.
    let path = if named.components().count() > 1 { std::path::absolute(named)? } else { named.to_owned() };
    let version = version_of(&path).filter(|version| version.starts_with(name));
    ensure!(version.is_some(), "{} does not run as {name}: correct --{name}", named.display());
    Ok(version.map(|version| (path, version)).into_iter().collect())
}

/// `rustc`, or `rustc-1.85` as distributions name the one for their kernel.
fn is_version_of(name: &str, path: &Path) -> bool {
    let rest = path.file_name().and_then(|file| file.to_str()?.strip_prefix(name));
    rest.is_some_and(|rest| rest.chars().all(|c| c.is_ascii_digit() || "-.".contains(c)))
}

fn version_of(program: &Path) -> Option<String> {
    answer(program, &["--version"])
}

/// What a program prints, if it succeeds.
pub(crate) fn answer(program: &Path, arguments: &[&str]) -> Option<String> {
    // From the root, so that no folder's rustup override answers for it.
    let output = Command::new(program).args(arguments).current_dir("/").output().ok()?;
    output.status.success().then(|| String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// The first two numbers of a version, such as that in `rustc 1.85.1 (4eb161250 2025-03-15)`.
pub(crate) fn series(version: &str) -> Option<[u32; 2]> {
    let mut numbers = version.split([' ', '.', '-']).skip(1).map(|number| number.parse().ok());
    Some([numbers.next()??, numbers.next()??])
}

/// `PATH`, then where distributions, cargo, rustup and scripts/setup keep compilers that are not on it.
fn tool_folders() -> Vec<PathBuf> {
    let place = |variable, under_home| {
        env::var_os(variable).map(PathBuf::from).or_else(|| Some(env::home_dir()?.join(under_home)))
    };
    let cache = env::var_os("FORERUN_CACHE").map(PathBuf::from);
    let cache = cache.or_else(|| Some(place("XDG_CACHE_HOME", ".cache")?.join("forerun")));
    let mut prefixes = vec![PathBuf::from("/usr")];
    prefixes.extend(entries(Path::new("/usr/lib"), "rust-"));
    prefixes.extend(place("CARGO_HOME", ".cargo"));
    prefixes.extend(
        place("RUSTUP_HOME", ".rustup").iter().flat_map(|home| entries(&home.join("toolchains"), "")),
    );
    prefixes.extend(cache.iter().flat_map(|cache| [cache.join("rust/usr"), cache.join("tools")]));
    path_folders().into_iter().chain(prefixes.iter().map(|prefix| prefix.join("bin"))).collect()
}

fn path_folders() -> Vec<PathBuf> {
    env::split_paths(&env::var_os("PATH").unwrap_or_default()).filter(|folder| folder.is_absolute()).collect()
}

pub(crate) fn on_path(name: &str) -> Result<PathBuf> {
    let found = path_folders().iter().map(|folder| folder.join(name)).find(|path| path.is_file());
    found.with_context(|| format!("{name} is missing: install it"))
}

fn entries(folder: &Path, prefix: &str) -> Vec<PathBuf> {
    let all = fs::read_dir(folder).into_iter().flatten().flatten();
    let chosen = all.filter(|entry| entry.file_name().to_string_lossy().starts_with(prefix));
    let mut paths: Vec<_> = chosen.map(|entry| entry.path()).collect();
    paths.sort();
    paths
}
