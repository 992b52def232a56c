//! What each program is asked to do.

use std::sync::LazyLock;

use anyhow::{Context, Result};
use forerun_guest::MIB;

use super::cache::digest_of;
use super::datasets::{self, Dataset, START_POSTGRES, STOP_POSTGRES};
use super::python;

#[derive(Clone, Debug, serde::Serialize)]
pub enum Work {
    Script(String),
    /// A job of `jobs.py`, with its arguments.
    Python(&'static str, Vec<u32>),
}

/// What a user of the workload waits for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize)]
pub enum Kind {
    /// The program.
    Alone,
    /// The program, and PostgreSQL's point queries that run beside it.
    BesideQueries,
    /// Only those queries, since the program sets its own pace.
    PacedBesideQueries,
}

/// Scripts run in the dataset's folder, and only `work` is timed.
#[derive(Clone, Debug)]
pub struct Workload {
    pub name: &'static str,
    pub dataset: Dataset,
    /// Another that it reads, by way of `..`.
    second_dataset: Option<Dataset>,
    /// Read beforehand, as they are not on the disk under test.
    pub programs: &'static [&'static str],
    pub before: String,
    pub work: Work,
    /// Prints a summary of what `work` wrote. With `work`'s own output, it must be as on the host.
    pub check: &'static str,
    /// Runs even after a failure.
    pub after: String,
    pub memory: Option<u64>,
    pub kind: Kind,
}

impl Workload {
    pub fn has_server(&self) -> bool {
        self.programs.contains(&"postgres")
    }

    pub fn datasets(&self) -> impl Iterator<Item = Dataset> {
        [self.dataset].into_iter().chain(self.second_dataset)
    }

    /// The job of `jobs.py` that it runs, if any.
    pub fn python_job(&self) -> Option<&'static str> {
        match self.work {
            Work::Python(job, _) => Some(job),
            Work::Script(_) => (self.kind != Kind::Alone).then_some(POINT_QUERIES),
        }
    }

    /// Names all that defines it, but for the data.
    pub fn digest(&self) -> Result<String> {
        let Self { name: _, dataset, second_dataset: _, programs, before, work, check, after, memory, kind } =
            self;
        let jobs = self.python_job().map(|_| python::SOURCE);
        digest_of(&(dataset.name, programs, before, work, check, after, memory, kind, jobs))
    }

    fn checked_by(self, check: &'static str) -> Self {
        Self { check, ..self }
    }
}

pub const POINT_QUERIES: &str = "point_queries";

pub static WORKLOADS: LazyLock<Vec<Workload>> =
    LazyLock::new(|| [postgres(), stores(), arrays(), starts(), trees(), archives()].concat());

/// Chosen to show one heuristic each, and so no part of any mean unless they are asked for.
static ON_REQUEST: LazyLock<Vec<Workload>> = LazyLock::new(for_ablation);

pub fn all() -> impl Iterator<Item = &'static Workload> {
    WORKLOADS.iter().chain(ON_REQUEST.iter())
}

pub fn named(name: &str) -> Result<&'static Workload> {
    all().find(|workload| workload.name == name).with_context(|| format!("no workload `{name}`"))
}

fn script(name: &'static str, dataset: Dataset, programs: &'static [&'static str], text: &str) -> Workload {
    let (work, before, after) = (Work::Script(text.into()), String::new(), String::new());
    let (second_dataset, memory, kind) = (None, None, Kind::Alone);
    Workload { name, dataset, second_dataset, programs, before, work, check: "", after, memory, kind }
}

fn python(name: &'static str, dataset: Dataset, job: &'static str, arguments: &[u32]) -> Workload {
    Workload { work: Work::Python(job, arguments.into()), ..script(name, dataset, &[], "") }
}

/// Explaining a query checks its plan, and reads the catalogs that a running server would have cached.
fn with_server(name: &'static str, plan: &str, query: &str, text: &str) -> Workload {
    Workload {
        before: format!(r#"{START_POSTGRES}; psql -Atc "EXPLAIN {query}" | grep '{plan}'"#),
        after: STOP_POSTGRES.into(),
        ..script(name, datasets::POSTGRES, &["postgres", "psql", "dd", "rsync"], text)
    }
}

fn postgres() -> Vec<Workload> {
    let scan = |name, plan, query: &str| with_server(name, plan, query, &format!(r#"psql -Atc "{query}""#));
    let sum = |rows: &str| format!("SELECT count(*), sum(amount) FROM {rows}");
    let newest = "(SELECT amount FROM orders ORDER BY id DESC LIMIT 40000) AS newest";
    let four =
        format!(r#"for n in 0 1 2 3; do psql -Atc "{}" >"$SCRATCH/sum$n" & done; wait"#, sum("quarter$n"));
    let four = with_server("pg-tight", "Seq Scan", &sum("quarter0"), &four);
    vec![
        scan("pg-seq", "Seq Scan", &sum("orders")),
        scan("pg-range", "Index Scan using", &sum("orders WHERE id BETWEEN 100000 AND 139999")),
        scan("pg-backward", "Index Scan Backward", &sum(newest)),
        scan("pg-bitmap", "Bitmap Heap Scan", &sum("orders WHERE code BETWEEN 100000 AND 100999")),
        Workload { memory: Some(48 * MIB), ..four.checked_by(r#"cat "$SCRATCH"/sum?"#) },
    ]
}

fn stores() -> Vec<Workload> {
    let db_bench = |name, flags: &str| {
        let common = "--use_existing_db --value_size=1000 --compression_type=none --seed=1";
        let text = format!(r#"db_bench {common} {flags} >"$SCRATCH/report""#);
        script(name, datasets::ROCKSDB, &["db_bench"], &text).checked_by(
            r#"grep -Eo '[0-9]+ operations|[0-9]+ of [0-9]+ found|^ +[0-6]( +[0-9]+){2}' "$SCRATCH/report""#,
        )
    };
    let read = |name, flags: &str| db_bench(name, &format!("--db=sorted --num=131072 --readonly {flags}"));
    let compact = "--db=copy --num=32768 --disable_auto_compactions --benchmarks=compact,levelstats";
    let sqlite = |name, rows: &str| {
        let text = format!("sqlite3 -readonly shop.sqlite 'SELECT count(*), sum(amount) FROM {rows}'");
        script(name, datasets::SQLITE, &["sqlite3"], &text)
    };
    vec![
        read("rocksdb-random", "--benchmarks=readrandom --reads=500"),
        read("rocksdb-seq", "--benchmarks=readseq --reads=32768"),
        read("rocksdb-reverse", "--benchmarks=readreverse --reads=8192"),
        Workload {
            // Tables never change, so links make a copy without reading them.
            before: "rm -rf copy; mkdir copy; ln unsorted/*.sst copy; cp unsorted/[CM]* copy; sync".into(),
            after: "rm -rf copy".into(),
            ..db_bench("rocksdb-compact", compact)
        },
        python("lmdb-30", datasets::LMDB, "lmdb_gets", &[30]),
        python("lmdb-300", datasets::LMDB, "lmdb_gets", &[300]),
        python("lmdb-3000", datasets::LMDB, "lmdb_gets", &[3000]),
        sqlite("sqlite-scan", "orders"),
        sqlite("sqlite-index", "orders WHERE code BETWEEN 30000 AND 30499"),
    ]
}

fn arrays() -> Vec<Workload> {
    vec![
        python("safetensors-whole", datasets::SAFETENSORS, "all_tensors", &[]),
        python("safetensors-few", datasets::SAFETENSORS, "three_tensors", &[]),
        python("numpy-rows", datasets::NUMPY, "memmap_rows", &[64]),
        python("duckdb", datasets::PARQUET, "duckdb_query", &[]),
        python("pyarrow", datasets::PARQUET, "two_columns", &[]),
    ]
}

fn starts() -> Vec<Workload> {
    let start = |name, command: &str| {
        let text = format!("unset PYTHONPATH; LD_LIBRARY_PATH=$PWD/lib/shared exec bin/{command}");
        script(name, datasets::INTERPRETERS, &[], &text)
    };
    vec![
        start("node-start", "node --version"),
        start(
            "python-start",
            "python3 -c 'import argparse, json, logging, subprocess; print(json.dumps([1]))'",
        ),
    ]
}

fn trees() -> Vec<Workload> {
    let tool = |name, programs, text: &str| script(name, datasets::SOURCES, programs, text);
    let copied = r#"cd "$SCRATCH"; find x86 -type f | sort | xargs cat | cksum"#;
    let status = "git --no-optional-locks --git-dir=x86.git --work-tree=x86 status";
    vec![
        tool("git-log", &["git"], "git -C history.git log -p -20"),
        tool("git-status", &["git"], status),
        tool("tar", &["tar"], r#"tar -cf "$SCRATCH/tar" x86"#)
            .checked_by(r#"cd "$SCRATCH"; wc -c tar; tar -tf tar | sort | cksum"#),
        tool("grep", &["grep"], r#"grep -r EXPORT_SYMBOL x86 >"$SCRATCH/found""#)
            .checked_by(r#"sort "$SCRATCH/found" | cksum"#),
        tool("cp", &["cp"], r#"cp -r x86 "$SCRATCH""#).checked_by(copied),
        tool("rsync", &["rsync"], r#"rsync -a x86 "$SCRATCH""#).checked_by(copied),
        tool("du", &["du"], r#"du -a x86 >"$SCRATCH/sizes""#)
            .checked_by(r#"cut -f2 "$SCRATCH/sizes" | sort | cksum"#),
        python("epoch", datasets::PHOTOS, "shuffled_epoch", &[]),
    ]
}

fn archives() -> Vec<Workload> {
    let sums = r#"for part in part?; do sha256sum $part >"$SCRATCH/$part" & done; wait"#;
    let backup = |name, kind, text| {
        let query = "SELECT amount FROM orders WHERE id = 0";
        Workload {
            kind,
            second_dataset: Some(datasets::ARCHIVES),
            ..with_server(name, "Index Scan", query, text)
        }
    };
    let full = r#"dd if=../archives/large of=/dev/null bs=1M status=noxfer 2>&1"#;
    let paced = r#"rsync --bwlimit=30M ../archives/small "$SCRATCH""#;
    vec![
        script("sha256sum", datasets::ARCHIVES, &["sha256sum"], sums).checked_by(r#"cat "$SCRATCH"/part?"#),
        backup("backup-full", Kind::BesideQueries, full),
        backup("backup-paced", Kind::PacedBesideQueries, paced)
            .checked_by(r#"cd "$SCRATCH"; wc -c small; tail -c 1M small | cksum"#),
    ]
}

fn for_ablation() -> Vec<Workload> {
    let play_and_query = "for part in 0 1 2 3; do
        dd if=movie.mp4 of=/dev/null bs=1M skip=$((48 * part)) count=48 status=none
        sqlite3 -readonly shop.sqlite 'SELECT sum(amount) FROM orders WHERE code BETWEEN 30000 AND 30099'
    done";
    vec![
        Workload { memory: Some(48 * MIB), ..python("lmdb-tight", datasets::LMDB, "lmdb_gets", &[3000]) },
        Workload {
            before: "for part in part?; do ln -f $part $part.mp4; done; sync".into(),
            after: "rm part?.mp4".into(),
            ..script("media-clips", datasets::ARCHIVES, &["cat"], "cat part?.mp4 >/dev/null && echo read")
        },
        Workload {
            second_dataset: Some(datasets::ARCHIVES),
            before: "ln -f ../archives/large movie.mp4; sync".into(),
            after: "rm movie.mp4".into(),
            memory: Some(32 * MIB),
            ..script("media-beside-sqlite", datasets::SQLITE, &["sqlite3", "dd"], play_and_query)
        },
    ]
}
