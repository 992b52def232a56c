//! Reads a versioned TOML file, with errors of one line.

use std::{fs::File, io::Read, path::Path};

use anyhow::{Context, Result, anyhow, ensure};
use serde::{Deserialize, de::DeserializeOwned};

pub(crate) const VERSION: u32 = 1;
/// Far above any real file, so that naming the wrong one is an error and does not fill memory.
const MAX_BYTES: u64 = 1 << 20;

pub(crate) fn read<T: DeserializeOwned>(path: &Path) -> Result<T> {
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    read.with_context(|| format!("cannot read {}", path.display()))?;
    parse(&bytes).with_context(|| path.display().to_string())
}

pub(crate) fn parse<T: DeserializeOwned>(bytes: &[u8]) -> Result<T> {
    #[derive(Deserialize)]
    struct Versioned {
        version: Option<u32>,
    }

    ensure!(bytes.len() as u64 <= MAX_BYTES, "it is larger than 1 MiB, so it is not one of forerun's files");
    let line = |offset: usize| 1 + bytes.iter().take(offset).filter(|byte| **byte == b'\n').count();
    ensure!(!bytes.contains(&0), "it is UTF-16 or not text: save it as UTF-8");
    let text = str::from_utf8(bytes).map_err(|error| {
        anyhow!("line {} is not UTF-8: save the file as UTF-8", line(error.valid_up_to()))
    })?;
    let explain = |error: toml::de::Error| match error.span() {
        Some(span) => anyhow!("line {}: {}", line(span.start), error.message()),
        None => anyhow!("{}", error.message()),
    };
    // The version comes first, because a later one may have keys that this one would call mistakes.
    let version = toml::from_str::<Versioned>(text).map_err(explain)?.version.unwrap_or(VERSION);
    ensure!(
        version == VERSION,
        "it is of version {version}, and this forerun reads {VERSION}: upgrade forerun"
    );
    toml::from_str(text).map_err(explain)
}
