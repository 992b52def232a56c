//! Lets Debian packages that are unpacked in a folder run from there, with their own C library and without root.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::{PermissionsExt, symlink};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use walkdir::WalkDir;

use crate::host::quote;

const LIBRARIES: [&str; 2] = ["lib/x86_64-linux-gnu", "usr/lib/x86_64-linux-gnu"];
const LOADER: &str = "ld-linux-x86-64.so.2";
/// The linker puts the loader's name just after the program headers.
const HEAD_BYTES: u64 = 4096;

/// Adapts the links, programs and top-level makefiles in `unpacked` to the place `root`, to which it will be renamed.
pub(crate) fn relocate(unpacked: &Path, root: &Path) -> Result<()> {
    let moved = |absolute: &Path| root.join(absolute.strip_prefix("/").unwrap_or(absolute));
    let libraries = LIBRARIES.map(|folder| quoted(&root.join(folder)));
    let loader = LIBRARIES.into_iter().find(|folder| unpacked.join(folder).join(LOADER).exists());
    let loader = quoted(&root.join(loader.context("the packages have no C library")?).join(LOADER));

    for entry in WalkDir::new(unpacked).into_iter().collect::<Result<Vec<_>, _>>()? {
        let (path, relative) = (entry.path(), entry.path().strip_prefix(unpacked)?);
        if let Some(target) = path.read_link().ok().filter(|target| target.is_absolute()) {
            fs::remove_file(path)?;
            symlink(moved(&target), path)?;
        } else if entry.file_type().is_file() && is_dynamic_program(path)? {
            // It stays in its folder, from which a compiler finds its other parts.
            fs::rename(path, with_ending(path))?;
            let (libraries, program) = (libraries.join(":"), quoted(&with_ending(&root.join(relative))));
            fs::write(
                path,
                format!(
                    "#!/bin/sh\nexec {loader} --argv0 \"$0\" --library-path {libraries} {program} \"$@\"\n"
                ),
            )?;
            fs::set_permissions(path, fs::Permissions::from_mode(0o755))?;
        } else if relative.ends_with("Makefile") && relative.ancestors().nth(2) == Some(Path::new("usr/src"))
        {
            let headers = "/usr/src/linux-headers-";
            fs::write(
                path,
                fs::read_to_string(path)?.replace(headers, &moved(Path::new(headers)).to_string_lossy()),
            )?;
        }
    }
    Ok(())
}

fn is_dynamic_program(path: &Path) -> Result<bool> {
    let is_library = path.file_name().unwrap_or_default().to_string_lossy().contains(".so");
    if is_library || path.metadata()?.permissions().mode() & 0o111 == 0 {
        return Ok(false);
    }
    let mut head = Vec::new();
    File::open(path)?.take(HEAD_BYTES).read_to_end(&mut head)?;
    Ok(head.starts_with(b"\x7fELF") && head.windows(LOADER.len()).any(|bytes| bytes == LOADER.as_bytes()))
}

fn with_ending(program: &Path) -> PathBuf {
    let mut name = program.as_os_str().to_owned();
    name.push(".elf");
    name.into()
}

fn quoted(path: &Path) -> String {
    String::from_utf8_lossy(&quote(path.as_os_str())).into_owned()
}
