//! The traced work. It runs as the tracer's command, times itself, and leaves its figures in a file.

use std::{
    fs::{self, File},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    process::Command,
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result};
use forerun_guest::{MIB, run};
use rustix::fs::{Mode, OFlags};
use serde::{Deserialize, Serialize};

use super::toolchain::UNITS;

pub const FIGURES: &str = "/run/figures";
pub const FILE_BYTES: u64 = 8 * MIB;
/// Files that are cached before the tracer starts, and only after it starts.
pub const OLD_FILE: &str = "old";
pub const NEW_FILE: &str = "new";
/// Long enough for a recorder's own turns on the one CPU to fall within it.
const READ_FOR: Duration = Duration::from_millis(400);
const FLOOD_READS_A_MILLISECOND: u32 = 210;
const FLOOD_MILLISECONDS: u32 = 2000;
/// Enough to fill every table of names.
pub const CHURN_FILES: u32 = 100_000;

#[derive(Clone, Copy, Serialize, Deserialize)]
pub enum Work {
    /// Writes the nanoseconds for a read of the old file, for one of the new file, and for the compile.
    Cost,
    /// Writes the number of reads, and the seconds that they took.
    Flood,
    /// Writes the tracer's peak memory in bytes, after [`CHURN_FILES`] new files and after twice as many.
    Churn,
}

impl Work {
    pub fn perform(self, root: &Path) -> Result<()> {
        let figures = match self {
            Self::Cost => {
                // Compile first, or its time would include the recorder's backlog of reads.
                let compile = compile_ns(root)?;
                fs::read(root.join(NEW_FILE))?;
                vec![cached_read_ns(root.join(OLD_FILE))?, cached_read_ns(root.join(NEW_FILE))?, compile]
            }
            Self::Flood => flood(root.join(OLD_FILE))?.into(),
            Self::Churn => vec![churn()?, churn()?],
        };
        Ok(fs::write(FIGURES, serde_json::to_vec(&figures)?)?)
    }
}

/// Random pages defeat any shortcut for a repeated read, and any delta coding.
fn random_reader(path: PathBuf, bytes: usize) -> Result<impl FnMut(u32) -> Result<()>> {
    let (file, mut random, mut buffer) = (File::open(path)?, fastrand::Rng::with_seed(1), vec![0; bytes]);
    Ok(move |reads| {
        (0..reads)
            .try_for_each(|_| Ok(file.read_exact_at(&mut buffer, random.u64(..FILE_BYTES / 4096) * 4096)?))
    })
}

fn cached_read_ns(path: PathBuf) -> Result<f64> {
    const BATCH: u32 = 500;
    let (mut read, start, mut reads) = (random_reader(path, 4096)?, Instant::now(), 0);
    while start.elapsed() < READ_FOR {
        read(BATCH)?;
        reads += BATCH;
    }
    Ok(start.elapsed().as_nanos() as f64 / f64::from(reads))
}

pub fn compile_ns(root: &Path) -> Result<f64> {
    let start = Instant::now();
    for unit in 0..UNITS {
        run(Command::new("chroot").arg(root).args(["/usr/bin/gcc", "-O2", "-c", &format!("{unit}.c")]))?;
    }
    Ok(start.elapsed().as_nanos() as f64)
}

fn flood(path: PathBuf) -> Result<[f64; 2]> {
    let (mut read, start) = (random_reader(path, 64)?, Instant::now());
    for tick in 1..=FLOOD_MILLISECONDS {
        read(FLOOD_READS_A_MILLISECOND)?;
        thread::sleep(Duration::from_millis(tick.into()).saturating_sub(start.elapsed()));
    }
    Ok([(FLOOD_READS_A_MILLISECOND * FLOOD_MILLISECONDS).into(), start.elapsed().as_secs_f64()])
}

fn churn() -> Result<f64> {
    for _ in 0..CHURN_FILES {
        rustix::fs::open("/run", OFlags::TMPFILE | OFlags::RDWR, Mode::empty())?;
    }
    thread::sleep(Duration::from_secs(1));
    let status = fs::read_to_string(format!("/proc/{}/status", std::os::unix::process::parent_id()))?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB"));
    Ok(kibibytes.context("no VmHWM")?.parse::<f64>()? * 1024.0)
}
