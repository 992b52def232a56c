//! What the demo runs, and the files that it runs on.

use std::{fs, path::Path, process::Command};

use anyhow::Result;
use forerun_guest::{MIB, run, write_random};

pub const DISK_BYTES: u64 = 512 * MIB;
const PYTHON: &str = "/usr/bin/python3";
/// These live in guest memory, so that only their data comes from the disk.
pub const PROGRAMS: [&str; 5] = ["cksum", "sha256sum", "sqlite3", "/usr/bin/tar", PYTHON];
const STREAMS: u64 = 8;
const STREAM_BYTES: u64 = 32 * MIB;
const TABLE_ROWS: u32 = 200_000;

pub struct Workload {
    pub name: &'static str,
    /// For `sh`, in the disk's root directory.
    pub script: &'static str,
    pub memory_limit: Option<u64>,
    /// If forerun's run is under `forerun predict`: the number of training runs before it.
    pub training_runs: Option<usize>,
    /// The least speed-up that forerun promises.
    pub target: f64,
}

/// The speed of a run that takes 1.10 times as long.
const NO_HARM: f64 = 0.91;

const STREAMING: Workload = Workload {
    name: "8 sha256sum at once",
    script: "{ for file in streams/*; do sha256sum $file & done; wait; } | sort",
    memory_limit: None,
    training_runs: None,
    target: NO_HARM,
};
pub const SQUEEZED: Workload =
    Workload { name: "the same in 48 MiB", memory_limit: Some(48 * MIB), ..STREAMING };
pub const TABLE_SCAN: Workload = Workload {
    name: "sqlite3 table scan",
    script: "sqlite3 -readonly orders.db 'select count(*), sum(amount), max(note) from orders'",
    memory_limit: None,
    training_runs: None,
    target: NO_HARM,
};
const BACKWARD_SCAN: Workload = Workload {
    name: "sqlite3 newest rows first",
    script: "sqlite3 -readonly orders.db 'select sum(amount) from (select amount from orders order by id desc limit 20000)'",
    target: 4.0,
    ..TABLE_SCAN
};
const COLD_START: Workload = Workload {
    name: "Python cold start",
    script: "PYTHONHOME=$PWD/python /usr/bin/python3 -B -c 'import argparse, csv, dataclasses, email.parser, json, \
             logging, pathlib, pydoc, subprocess, tempfile, typing, unittest, sys; print(sorted(sys.modules))'",
    memory_limit: None,
    training_runs: Some(3),
    target: NO_HARM,
};
const TREE: Workload = Workload {
    name: "tar of a tree, first sight",
    script: "/usr/bin/tar -cf - python | cksum",
    memory_limit: None,
    training_runs: Some(0),
    target: NO_HARM,
};
pub const ALL: [Workload; 6] = [STREAMING, SQUEEZED, TABLE_SCAN, BACKWARD_SCAN, TREE, COLD_START];

pub fn fill(root: &Path) -> Result<()> {
    fs::create_dir(root.join("streams"))?;
    for stream in 0..STREAMS {
        write_random(root.join(format!("streams/{stream}.bin")), STREAM_BYTES, stream)?;
    }

    run(Command::new("sqlite3").args(["-init", "/dev/null"]).arg(root.join("orders.db")).arg(format!(
        "create table orders(id integer primary key, amount, note);
         with recursive ids(id) as (select 1 union all select id + 1 from ids where id < {TABLE_ROWS})
         insert into orders select id, id * 7919 % 1000, printf('%0300d', id) from ids"
    )))?;

    let library =
        run(Command::new(PYTHON).args(["-Ic", "import sysconfig; print(sysconfig.get_path('stdlib'))"]))?;
    let home = root.join("python/lib");
    fs::create_dir_all(&home)?;
    // Python uses a compiled module only if its source's mtime is unchanged.
    run(Command::new("cp").args(["-RL", "--preserve=timestamps", library.trim_end()]).arg(home))?;
    Ok(())
}
