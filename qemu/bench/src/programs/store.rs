//! Saves each cell in its own file, named by a hash of its inputs.

use std::collections::BTreeMap;
use std::fs;
use std::path::PathBuf;
use std::process::Command;
use std::time::UNIX_EPOCH;

use anyhow::{Context, Result};
use forerun_guest::{checkout, run};
use forerun_text::inert_path;
use forerun_vm::{Sources, build_command, module_sources};

use super::cache::{self, digest, digest_of};
use super::cell::{Cell, Conditions, Figures, Key, Side};
use super::storage::KERNEL;
use super::tools::Tools;
use super::{datasets, measure, workloads};

pub struct Store {
    folder: PathBuf,
    /// The current conditions, with every field set. Its `workload` covers only the programs and their data.
    present: Conditions,
    commit: String,
}

impl Store {
    pub fn open(tools: &Tools, settings: BTreeMap<String, String>) -> Result<Self> {
        let [module, mut disk_model] = module_sources()?;
        // The driver shares some glue with the module, which has no part in a request's timing.
        disk_model.retain(|(path, _)| !path.starts_with("kmod"));
        let headers = KERNEL.build_tree()?;
        let headers = headers.file_name().unwrap_or_default().to_string_lossy();
        let present = Conditions {
            workload: datasets::digest(tools)?,
            kernel: headers.trim_start_matches("linux-headers-").into(),
            disk_model: digest_of_sources(disk_model),
            module: Some(digest_of_sources(module)),
            command: Some(digest(&fs::read(build_command()?)?)),
            settings,
        };
        let commit =
            run(Command::new("git").args(["describe", "--always", "--dirty"]).current_dir(checkout()));
        let commit = commit.as_deref().unwrap_or("unknown").trim().into();
        Ok(Self { folder: cache::folder().join("cells"), present, commit })
    }

    fn conditions(&self, key: &Key) -> Result<Conditions> {
        let mut conditions = self.present.clone();
        let workload = workloads::named(&key.workload)?.digest()?;
        conditions.workload = digest_of(&(workload, &conditions.workload, measure::METHOD))?;
        if key.side != Side::Predict {
            conditions.command = None;
        }
        if key.side.is_stock() {
            conditions.module = None;
            conditions.settings.clear();
        }
        Ok(conditions)
    }

    fn folder_of(&self, key: &Key) -> PathBuf {
        self.folder.join(format!("{}/{}/{}", key.disk, key.side, key.workload))
    }

    /// The cell as it would be measured now, or else the latest of the same workload and settings.
    pub fn find(&self, key: &Key) -> Result<Option<Cell>> {
        let wanted = self.conditions(key)?;
        let files = fs::read_dir(self.folder_of(key)).into_iter().flatten().flatten();
        // One that cannot be read is measured again.
        let read = |file: fs::DirEntry| serde_json::from_slice::<Cell>(&fs::read(file.path()).ok()?).ok();
        let is_comparable = |Cell { measured_with, .. }: &Cell| {
            measured_with.workload == wanted.workload && measured_with.settings == wanted.settings
        };
        let cells = files.filter_map(read).filter(is_comparable);
        let cells = cells.map(|cell| Cell { outdated: cell.measured_with != wanted, ..cell });
        Ok(cells.max_by_key(|cell| (!cell.outdated, cell.measured_at)))
    }

    pub fn save(&self, key: Key, figures: Figures) -> Result<()> {
        let (measured_with, folder) = (self.conditions(&key)?, self.folder_of(&key));
        let file = folder.join(format!("{}.json", digest_of(&measured_with)?));
        let (commit, measured_at) = (self.commit.clone(), UNIX_EPOCH.elapsed()?.as_secs());
        let cell = Cell { key, figures, measured_with, commit, measured_at, outdated: false };
        let text = serde_json::to_string_pretty(&cell)?;
        let written = fs::create_dir_all(&folder).and_then(|()| fs::write(&file, text));
        written.with_context(|| format!("cannot write {}", inert_path(&file)))
    }
}

/// Ignores tests, comments and whitespace, so that tidying the source does not invalidate saved cells.
fn digest_of_sources(sources: Sources) -> String {
    let mut code = String::new();
    for (_, contents) in
        sources.iter().filter(|(path, _)| !path.iter().any(|part| part == "tests" || part == "tests.rs"))
    {
        let text = String::from_utf8_lossy(contents);
        code.extend(
            text.lines().filter(|line| !line.trim_start().starts_with("//")).flat_map(str::split_whitespace),
        );
    }
    digest(code.as_bytes())
}

#[cfg(test)]
mod tests {
    use super::super::storage::Storage;
    use super::*;

    #[test]
    fn a_cell_is_current_until_something_that_it_depends_on_changes() {
        let folder = tempfile::tempdir().unwrap();
        let store = |change: fn(&mut Conditions)| {
            let mut present = Conditions::default();
            change(&mut present);
            Store { folder: folder.path().into(), present, commit: String::new() }
        };
        let keys = [Side::Default, Side::Module, Side::Predict].map(|side| Key {
            workload: "tar".into(),
            disk: Storage::Hdd,
            side,
        });
        keys.iter().for_each(|key| store(|_| ()).save(key.clone(), Figures::default()).unwrap());
        let outdated =
            |change| keys.each_ref().map(|key| store(change).find(key).unwrap().map(|cell| cell.outdated));

        assert_eq!(outdated(|_| ()), [Some(false); 3]);
        assert_eq!(outdated(|now| now.command = Some("new".into())), [Some(false), Some(false), Some(true)]);
        assert_eq!(outdated(|now| now.module = Some("new".into())), [Some(false), Some(true), Some(true)]);
        assert_eq!(outdated(|now| now.disk_model = "new".into()), [Some(true); 3]);
        assert_eq!(
            outdated(|now| now.settings = [("a".into(), "1".into())].into()),
            [Some(false), None, None]
        );
        assert_eq!(outdated(|now| now.workload = "new".into()), [None; 3]);
    }
}
