//! Saves what the module has learned of each kind of file, and restores it.

use std::{
    collections::BTreeMap,
    fs,
    io::{ErrorKind, Write},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use forerun_policy::readahead::Listing;
use serde::{Deserialize, Serialize};

use crate::{Row, sysfs, table, toml_file};

const HEADING: &str = "# What forerun has learned of each kind of file. `forerun types load` reads it.\n";

/// The module's rows, field for field, under their kinds.
#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Saved {
    version: u32,
    kinds: BTreeMap<String, BTreeMap<String, String>>,
}

/// Replaces `path` in one step. A file that holds anything else is left alone.
pub fn save(path: &Path) -> Result<()> {
    sysfs::require_loaded()?;
    let kinds = table::read(Listing::Learned)?.into_iter().filter_map(|row| {
        let mut fields: BTreeMap<_, _> = row.0.into_iter().collect();
        Some((fields.remove("kind")?, fields))
    });
    let saved = toml::to_string(&Saved { version: toml_file::VERSION, kinds: kinds.collect() })?;
    replace(path, &(HEADING.to_owned() + &saved))
        .with_context(|| format!("cannot save to {}", path.display()))
}

fn replace(path: &Path, text: &str) -> Result<()> {
    match fs::metadata(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => {}
        Err(error) => return Err(error.into()),
        Ok(old) if !old.is_file() => bail!("it is not a regular file"),
        Ok(old) if old.len() > 0 && read(path).is_err() => {
            bail!("it is damaged or holds something else: remove it, or name another file")
        }
        Ok(_) => {}
    }
    let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
    let folder = path.parent().context("it has no folder")?;
    fs::create_dir_all(folder)?;
    let mut fresh = tempfile::NamedTempFile::new_in(folder)?;
    fresh.write_all(text.as_bytes())?;
    fresh.as_file().sync_all()?;
    fresh.persist(&path)?;
    Ok(())
}

/// Gives the module all that `path` holds, or nothing.
pub fn load(path: &Path) -> Result<()> {
    let rows = read(path)?;
    sysfs::require_loaded()?;
    let before = table::read(Listing::Learned)?;
    let writes = rows.iter().map(|row| {
        let old = before.iter().find(|old| old.get("kind") == row.get("kind"));
        let old =
            old.with_context(|| format!("the module has no kind `{}`", row.get("kind").unwrap_or_default()))?;
        Ok((Listing::Learned.name(), row.to_string(), old.to_string()))
    });
    let written = writes.collect::<Result<Vec<_>>>().and_then(|writes| sysfs::write_all_or_none(&writes));
    written.with_context(|| format!("cannot load {}", path.display()))
}

fn read(path: &Path) -> Result<Vec<Row>> {
    let saved: Saved = toml_file::read(path)?;
    let rows = saved.kinds.into_iter().map(|(kind, fields)| {
        let row = Row([("kind".to_owned(), kind.clone())].into_iter().chain(fields).collect());
        let survives = table::parse(&row.to_string()) == [row.clone()];
        ensure!(survives, "{}: a name or value of `{kind}` is more than one word", path.display());
        Ok(row)
    });
    rows.collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/learned-1.toml");

    #[test]
    fn version_1_opens() {
        let rows = read(Path::new(SAMPLE)).unwrap();
        let media = rows.iter().find(|row| row.get("kind") == Some("media")).unwrap();
        assert!(media.get("from_start").is_some());
    }

    #[test]
    fn only_an_earlier_save_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let (path, sample) = (folder.path().join("new/file"), fs::read_to_string(SAMPLE).unwrap());
        replace(&path, &sample).unwrap();
        replace(&path, "a letter").unwrap();
        assert!(replace(&path, &sample).unwrap_err().to_string().contains("something else"));
        assert_eq!(fs::read_to_string(&path).unwrap(), "a letter");
        assert!(replace(folder.path(), &sample).is_err());
    }
}
