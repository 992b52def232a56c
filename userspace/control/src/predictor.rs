//! The counters of `forerun predict`, which each instance publishes in a small file for `status` and `metrics`.

use std::{
    fs::{self, DirBuilder, File},
    io::{self, Write},
    os::unix::fs::{DirBuilderExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result};
use forerun_text::{Table, format_size, inert_path};
use rustix::fs::{FlockOperation, flock};
use serde::{Deserialize, Serialize};

const FOLDER: &str = "/run/forerun/predict";
/// What the latest instance to end left behind.
const LAST: &str = "last.json";
const VERSION: u32 = 1;

/// One figure with its description.
#[derive(Clone, Copy, Debug)]
pub struct Figure {
    pub name: &'static str,
    pub help: &'static str,
    /// Otherwise it is a total that only rises.
    pub is_gauge: bool,
    pub value: u64,
}

macro_rules! counters {
    ($($name:ident $is_gauge:literal $help:literal,)*) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
        #[serde(default)]
        pub struct Counters {
            $(#[doc = $help] pub $name: u64,)*
        }

        impl Counters {
            pub fn figures(&self) -> Vec<Figure> {
                vec![$(Figure { name: stringify!($name), help: $help, is_gauge: $is_gauge, value: self.$name },)*]
            }
        }
    };
}

counters! {
    made false "Files predicted",
    used false "Predicted files that were ready when they were opened",
    late false "Predicted files that were opened before they were ready",
    wasted false "Predicted files that were not opened in time",
    fetched_bytes false "Bytes requested from the disks",
    wasted_bytes false "Bytes that were fetched and not read, counted when their job ends",
    walks false "Walks, series and shuffled passes that were recognised without an earlier run",
    held_back false "Times that memory pressure or wrong predictions paused the predictor",
    lost_events false "Events dropped because the probes' buffer was full",
    forgotten_files false "Files forgotten to keep the model within its memory",
    known_files true "Files in the model",
    model_bytes true "Memory that the model takes",
    budget_files true "How many files ahead the predictor may look",
    min_chance_percent true "The lowest probability at which a prediction is prefetched",
}

/// One instance of `forerun predict`.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub struct Predictor {
    pub version: u32,
    pub pid: u32,
    pub model: String,
    pub running: bool,
    /// It is a daemon for every process.
    pub machine_wide: bool,
    /// The file of such a daemon's model.
    pub state: Option<String>,
    #[serde(flatten)]
    pub counters: Counters,
}

/// The instances that are running, or else the one that ended last, or else none. It needs no privilege.
pub fn predictors() -> Vec<Predictor> {
    read_folder(Path::new(FOLDER))
}

pub(crate) fn write_table(output: &mut impl Write, predictors: &[Predictor]) -> io::Result<()> {
    let mut table =
        Table::new(["predictor", "state", "files", "made", "used", "late", "wasted", "fetched", "unused"])
            .text_columns(2);
    for Predictor { pid, model, running, counters, .. } in predictors {
        let state = if *running { format!("pid {pid}") } else { "ended".into() };
        let counts = [counters.known_files, counters.made, counters.used, counters.late, counters.wasted];
        let counts = counts.map(|count| count.to_string());
        table.row(
            [model.clone(), state]
                .into_iter()
                .chain(counts)
                .chain([counters.fetched_bytes, counters.wasted_bytes].map(format_size)),
        );
    }
    writeln!(output, "{table}")
}

fn read_folder(folder: &Path) -> Vec<Predictor> {
    let read = |path: &Path| serde_json::from_slice::<Predictor>(&fs::read(path).ok()?).ok();
    let mut found: Vec<_> =
        instances(folder).filter(|path| is_alive(path)).filter_map(|path| read(&path)).collect();
    found.sort_by_key(|predictor| predictor.pid);
    if found.is_empty() {
        found.extend(read(&folder.join(LAST)));
    }
    found
}

fn instances(folder: &Path) -> impl Iterator<Item = PathBuf> {
    let paths = fs::read_dir(folder).into_iter().flatten().flatten().map(|entry| entry.path());
    paths.filter(|path| path.extension().is_some_and(|ending| ending == "live"))
}

/// An instance keeps its file locked, so a killed one is detected even if its pid is reused.
fn is_alive(path: &Path) -> bool {
    // The second look covers a file that was replaced, and so unlocked, during the first.
    (0..2).any(|_| {
        File::open(path).is_ok_and(|file| flock(&file, FlockOperation::NonBlockingLockShared).is_err())
    })
}

/// This process's file. Dropping it leaves the last counters behind.
pub struct Publisher {
    folder: PathBuf,
    predictor: Predictor,
    locked: Option<File>,
}

impl Publisher {
    pub fn new(model: &str) -> Result<Self> {
        Self::with_reach(model, None)
    }

    /// Only a daemon for the whole machine gives the file of its model.
    pub fn with_reach(model: &str, state: Option<&Path>) -> Result<Self> {
        Self::in_folder(Path::new(FOLDER), model, state)
            .with_context(|| format!("cannot publish in {}", inert_path(FOLDER)))
    }

    fn in_folder(folder: &Path, model: &str, state: Option<&Path>) -> io::Result<Self> {
        DirBuilder::new().recursive(true).mode(0o755).create(folder)?;
        instances(folder).filter(|path| !is_alive(path)).for_each(|path| drop(fs::remove_file(path)));
        let (pid, counters) = (std::process::id(), Counters::default());
        let (machine_wide, state) = (state.is_some(), state.map(|state| state.display().to_string()));
        let predictor = Predictor {
            version: VERSION,
            pid,
            model: model.into(),
            running: true,
            machine_wide,
            state,
            counters,
        };
        let mut publisher = Self { folder: folder.into(), predictor, locked: None };
        publisher.write(&publisher.live_path())?;
        Ok(publisher)
    }

    pub fn publish(&mut self, counters: Counters) -> io::Result<()> {
        if std::mem::replace(&mut self.predictor.counters, counters) == counters {
            return Ok(());
        }
        self.write(&self.live_path())
    }

    fn live_path(&self) -> PathBuf {
        self.folder.join(format!("{}.live", self.predictor.pid))
    }

    fn write(&mut self, path: &Path) -> io::Result<()> {
        let draft = self.live_path().with_extension("new");
        let mut file = File::options().write(true).create(true).truncate(true).mode(0o644).open(&draft)?;
        flock(&file, FlockOperation::NonBlockingLockExclusive)?;
        file.write_all(&serde_json::to_vec(&self.predictor)?)?;
        fs::rename(draft, path)?;
        self.locked = Some(file);
        Ok(())
    }
}

impl Drop for Publisher {
    fn drop(&mut self) {
        self.predictor.running = false;
        // An error cannot be reported from here, and the next instance cleans up.
        let _ = self.write(&self.folder.join(LAST));
        let _ = fs::remove_file(self.live_path());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_running_instance_shows_and_then_its_last_counters() {
        let folder = tempfile::tempdir().unwrap();
        let mut publisher = Publisher::in_folder(folder.path(), "epcm", None).unwrap();
        publisher.publish(Counters { made: 7, ..Counters::default() }).unwrap();
        let shown = || {
            read_folder(folder.path()).iter().map(|one| (one.running, one.counters.made)).collect::<Vec<_>>()
        };
        assert_eq!(shown(), [(true, 7)]);
        drop(publisher);
        assert_eq!(shown(), [(false, 7)]);
    }

    #[test]
    fn a_killed_instance_does_not_show() {
        let folder = tempfile::tempdir().unwrap();
        fs::write(folder.path().join("1.live"), r#"{"version":1,"pid":1,"running":true}"#).unwrap();
        assert_eq!(read_folder(folder.path()), []);
    }
}
