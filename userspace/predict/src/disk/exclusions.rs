//! The paths that the user has put off limits.

use std::{
    ffi::CString,
    os::unix::ffi::OsStrExt,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use forerun_text::inert_path;

pub struct Exclusions(Vec<Exclusion>);

impl Exclusions {
    /// Each is a file, a folder, or a shell pattern for a name or a whole path.
    pub fn new(texts: &[PathBuf]) -> Result<Self> {
        let mut all = Vec::new();
        for text in texts {
            all.extend(
                Exclusion::parse(text).with_context(|| format!("cannot exclude `{}`", inert_path(text)))?,
            );
        }
        Ok(Self(all))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn cover(&self, path: &Path) -> bool {
        self.0.iter().any(|exclusion| exclusion.covers(path))
    }
}

enum Exclusion {
    Below(PathBuf),
    Pattern(CString),
}

impl Exclusion {
    fn parse(text: &Path) -> Result<Vec<Self>> {
        // The probes report paths with their links resolved, and the end of this one may not exist yet.
        let absolute = std::path::absolute(text)?;
        let resolve =
            |folder: &Path| Some(folder.canonicalize().ok()?.join(absolute.strip_prefix(folder).ok()?));
        let resolved: PathBuf =
            absolute.ancestors().find_map(resolve).unwrap_or_default().components().collect();
        let bytes = text.as_os_str().as_bytes();
        let mut exclusions = Vec::new();
        if bytes.iter().any(|byte| b"*?[".contains(byte)) {
            let anywhere = [b"*/", bytes.strip_suffix(b"/").unwrap_or(bytes)].concat();
            exclusions.push(Self::Pattern(CString::new(anywhere)?));
            exclusions.push(Self::Pattern(CString::new(resolved.as_os_str().as_bytes())?));
        }
        exclusions.push(Self::Below(resolved));
        Ok(exclusions)
    }

    fn covers(&self, path: &Path) -> bool {
        /// glibc's and musl's flag: a pattern that matches a folder matches all that is in it.
        const FNM_LEADING_DIR: libc::c_int = 1 << 3;
        match self {
            Self::Below(folder) => path.starts_with(folder),
            Self::Pattern(pattern) => CString::new(path.as_os_str().as_bytes()).is_ok_and(|path| {
                // SAFETY: Both are C strings that outlive the call.
                unsafe { libc::fnmatch(pattern.as_ptr(), path.as_ptr(), FNM_LEADING_DIR) == 0 }
            }),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exclusions_are_folders_or_patterns() {
        let exclusions =
            Exclusions::new(&["/no/such/".into(), "*.key".into(), "/srv/*/private".into()]).unwrap();
        for path in ["/no/such", "/no/such/file", "/etc/a.key", "/srv/ann/private/diary"] {
            assert!(exclusions.cover(Path::new(path)), "{path}");
        }
        for path in ["/no/such2", "/etc/a.keys", "/srv/ann/public"] {
            assert!(!exclusions.cover(Path::new(path)), "{path}");
        }
    }
}
