//! The table of extensions that gives each file its starting guess.

use std::{
    collections::{BTreeMap, BTreeSet},
    str::FromStr,
};

use anyhow::{Context, Result, ensure};
use forerun_policy::{
    file_type::{Extension, FileTypes, Kind},
    readahead::Listing,
};

use crate::{sysfs, table};

/// An extension and the kind that it is to have. `none` takes it off the list.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FileType {
    pub(crate) extension: Extension,
    pub(crate) kind: Kind,
}

impl FileType {
    /// The extension may be written `mp4`, `.mp4` or `*.mp4`.
    pub fn new(extension: &str, kind: &str) -> Result<Self> {
        let bare = extension.strip_prefix("*.").or(extension.strip_prefix('.')).unwrap_or(extension);
        let all = || Kind::ALL.map(Kind::name).join(", ");
        Ok(Self {
            extension: Extension::new(bare.as_bytes()).with_context(|| {
                format!(
                    "`{extension}` is not an extension: give what follows the last dot, {}",
                    Extension::RULE
                )
            })?,
            kind: Kind::named(kind)
                .with_context(|| format!("`{kind}` is not a kind of file: choose {}", all()))?,
        })
    }
}

/// Reads `EXTENSION=KIND`.
impl FromStr for FileType {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> Result<Self> {
        let refusal = || format!("`{text}` has no kind: write EXTENSION=KIND, such as mxf=media");
        let (extension, kind) = text.split_once('=').with_context(refusal)?;
        Self::new(extension.trim(), kind.trim())
    }
}

/// The module's extensions, sorted, under the name of each kind.
pub fn list() -> Result<BTreeMap<String, Vec<String>>> {
    sysfs::require_loaded()?;
    let mut kinds = BTreeMap::<_, Vec<_>>::new();
    for row in table::read(Listing::FileTypes)? {
        if let Some((kind, extension)) = row.get("kind").zip(row.get("extension")) {
            kinds.entry(kind.to_owned()).or_default().push(extension.to_owned());
        }
    }
    kinds.values_mut().for_each(|extensions| extensions.sort());
    Ok(kinds)
}

/// Makes all of the changes, or none.
pub fn apply(changes: &[FileType]) -> Result<()> {
    let before = list()?;
    // The module never frees a slot, so a change that cannot fit is rejected before it uses any.
    let named = changes.iter().map(|change| change.extension.to_string());
    let all: BTreeSet<_> = before.values().flatten().cloned().chain(named).collect();
    let most = FileTypes::CAPACITY;
    ensure!(
        all.len() <= most,
        "the table would be too full: it holds {most} extensions, and these make {}",
        all.len()
    );
    let writes = changes.iter().map(|change| {
        let extension = change.extension.to_string();
        let listed = before.iter().find(|(_, extensions)| extensions.contains(&extension));
        let old = listed.map_or(Kind::Other.name(), |(kind, _)| kind);
        let row = |kind: &str| format!("extension={extension} kind={kind}");
        (Listing::FileTypes.name(), row(change.kind.name()), row(old))
    });
    sysfs::write_all_or_none(&writes.collect::<Vec<_>>())
}

#[cfg(test)]
mod tests {
    use super::FileType;

    #[test]
    fn an_extension_may_be_written_as_people_do() {
        let plain: FileType = "mxf=media".parse().unwrap();
        for text in [".mxf=media", "*.MXF = media"] {
            assert_eq!(text.parse::<FileType>().unwrap(), plain);
        }
        for (text, fix) in
            [("tar.gz=archive", "last dot"), ("mxf=film", "choose none, media"), ("mxf", "=KIND")]
        {
            assert!(text.parse::<FileType>().unwrap_err().to_string().contains(fix), "{text}");
        }
    }
}
