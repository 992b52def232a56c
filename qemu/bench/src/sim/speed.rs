//! `lru-demand` beside libCacheSim's LRU, on the same files.

use std::{
    fs::{self, File},
    io::{BufWriter, Write},
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use serde_json::json;

use super::command;
use crate::{
    report::{Report, Table},
    suite::progress,
    target::Target,
};

const RIVAL: &str = "libcachesim==0.3.5";
const REFERENCES: u64 = 5_000_000;
const DEFAULT_HASH_POWER: u32 = 24;
const CACHES: [u64; 2] = [1000, 100_000];
/// Prints the miss ratio and the CPU time of the simulation alone, without Python's start. Arguments: file,
/// format, cache size and the logarithm of the hash table's size.
const DRIVER: &str = "import sys, time, libcachesim as l; _, path, kind, size, power = sys.argv; \
    reader = l.TraceReader(path, getattr(l.TraceType, kind), l.ReaderInitParam(ignore_obj_size=True)); \
    cache = l.LRU(int(size), hashpower=int(power)); start = time.process_time(); \
    print(cache.process_trace(reader)[0], time.process_time() - start)";

/// Installs libCacheSim in a virtual environment, and returns its Python.
fn install() -> Result<PathBuf> {
    let folder = forerun_vm::cache().join("libcachesim");
    let python = folder.join("bin/python");
    if forerun_guest::run(Command::new(&python).args(["-c", "import libcachesim"])).is_err() {
        progress(format_args!("installing {RIVAL}"));
        forerun_guest::run(Command::new("python3").args(["-m", "venv"]).arg(&folder))
            .context("it needs python3-venv")?;
        forerun_guest::run(Command::new(&python).args(["-m", "pip", "install", "--quiet", RIVAL]))?;
    }
    Ok(python)
}

fn write_trace(path: &Path, is_binary: bool) -> Result<()> {
    let mut file = BufWriter::new(File::create(path)?);
    for block in command::zipf(REFERENCES) {
        match is_binary {
            true => file.write_all(
                &[&[0; 4][..], &block.to_le_bytes(), &4096u32.to_le_bytes(), &[0xff; 8]].concat(),
            )?,
            false => writeln!(file, "{block}")?,
        }
    }
    Ok(file.flush()?)
}

/// Its misses and seconds.
fn rival(python: &Path, trace: &Path, kind: &str, cache: u64, hash_power: u32) -> Result<(u64, f64)> {
    let mut command = Command::new(python);
    let output = forerun_guest::run(command.args(["-c", DRIVER]).arg(trace).args([
        kind,
        &cache.to_string(),
        &hash_power.to_string(),
    ]))?;
    let (ratio, seconds) =
        output.lines().last().and_then(|line| line.split_once(' ')).context("libCacheSim gave no result")?;
    Ok(((ratio.parse::<f64>()? * REFERENCES as f64).round() as u64, seconds.parse()?))
}

pub fn run(folder: &Path, report: &mut Report) -> Result<()> {
    let python = install().context("cannot install libCacheSim")?;
    let title = "LRU on one core, in millions of references a second of processor time";
    let mut table = Table::new(
        title,
        [
            "format",
            "cache",
            "misses",
            "forerun",
            "libCacheSim as shipped",
            "libCacheSim tuned",
            "ratio to tuned",
        ],
    );
    let (mut cells, mut worst, mut worst_as_shipped) = (Vec::new(), f64::MAX, f64::MAX);
    for (format, kind) in [("oracleGeneral", "ORACLE_GENERAL_TRACE"), ("text", "PLAIN_TXT_TRACE")] {
        let trace = folder.join(format!("sim-speed.{format}"));
        write_trace(&trace, format != "text")?;
        for cache in CACHES {
            progress(format_args!("LRU on {format}, {cache} blocks"));
            let (mut ours, mut theirs, mut misses) = (f64::MAX, f64::MAX, 0);
            // Its default hash table is far from its best, so each repeat tries another size.
            for hash_power in [1, 3, 5].map(|extra| cache.ilog2() + extra) {
                let run = command::on_file(&trace, &format!("--policy lru-demand --cache {cache}"))?;
                let (their_misses, seconds) = rival(&python, &trace, kind, cache, hash_power)?;
                misses = run.rows[0].fetches;
                ensure!(
                    misses == their_misses,
                    "forerun has {misses} misses, and libCacheSim {their_misses}"
                );
                (ours, theirs) = (ours.min(run.cpu_seconds), theirs.min(seconds));
            }
            let as_shipped = rival(&python, &trace, kind, cache, DEFAULT_HASH_POWER)?.1;
            worst_as_shipped = worst_as_shipped.min(as_shipped / ours);
            let rate = |seconds: f64| REFERENCES as f64 / seconds / 1e6;
            let figures = [rate(ours), rate(as_shipped), rate(theirs), theirs / ours]
                .map(|figure| format!("{figure:.1}"));
            table.row([format.to_owned(), cache.to_string(), misses.to_string()].into_iter().chain(figures));
            cells.push(json!({"format": format, "cache_blocks": cache, "forerun_seconds": ours, "libcachesim_seconds": theirs, "libcachesim_default_seconds": as_shipped}));
            worst = worst.min(theirs / ours);
        }
        fs::remove_file(trace)?;
    }
    report.table(table);
    for (rival, ratio) in [("as shipped", worst_as_shipped), ("tuned", worst)] {
        report.target(
            Target::at_least(format!("speed over libCacheSim, {rival}"), ratio, 3.0).detail("the worst row"),
        );
    }
    report.data("speed", cells)
}
