//! The papers' headline claims, and our results. They are not targets: a claim that is not reproduced is a
//! valid result.

use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use super::command::{self, Row};
use crate::{
    report::{Report, Table},
    suite::progress,
};

const PUBLIC: [&str; 10] = [
    "lirs/cpp.trace.gz",
    "lirs/cs.trace.gz",
    "lirs/gli.trace.gz",
    "lirs/ps.trace.gz",
    "lirs/sprite.trace.gz",
    "lirs/multi1.trace.gz",
    "arc/OLTP.lis.zst",
    "arc/P3.lis.zst",
    "spc/websearch-head.spc.gz",
    "cloudphysics/cloudPhysicsIO.csv.gz",
];
/// The cache (6.4 MB of 8 KB blocks) and fetch times of Cao and others.
const CAO: &str = "--policy aggressive,bound,lru-obl --cache 800 --fetch-time 3,5,10,20";
/// Within the 4 to 10 MB of the APACS paper.
const MODELS: &str = "--policy lru-demand,fpb,apacs,last-successor,pcm,epcm --cache 1024";

/// All in per cent.
#[derive(Serialize)]
struct Findings {
    trace: String,
    is_recording: bool,
    /// The most over the fetch times.
    aggressive_above_bound: f64,
    aggressive_below_lru_obl: f64,
    lru_hits: f64,
    fpb_hits: f64,
    apacs_hits: f64,
    last_successor_accuracy: f64,
    pcm_accuracy: f64,
    epcm_accuracy: f64,
}

fn examine(trace: &Path, is_recording: bool) -> Result<Findings> {
    let name = trace.file_name().unwrap_or_default().to_string_lossy();
    progress(format_args!("claims on {name}"));
    let cao = command::on_file(trace, CAO)?.rows;
    let of = |policy| cao.iter().filter(move |row| row.policy == policy).map(|row| row.elapsed as f64);
    let ratios = |policy| of("aggressive").zip(of(policy)).map(|(aggressive, other)| aggressive / other);
    let models = command::on_file(trace, MODELS)?.rows;
    // The APACS paper's disks have no queue, so for it a block that is in flight is a hit.
    let hits = |row: &Row| (row.hits + row.partial_hits) as f64 * 100.0 / row.references as f64;
    let accuracy = |row: &Row| row.accuracy.unwrap_or(0.0) * 100.0;
    Ok(Findings {
        trace: name.split('.').next().unwrap_or_default().to_owned(),
        is_recording,
        aggressive_above_bound: (ratios("bound").fold(0.0, f64::max) - 1.0) * 100.0,
        aggressive_below_lru_obl: (1.0 - ratios("lru-obl").fold(f64::MAX, f64::min)) * 100.0,
        lru_hits: hits(&models[0]),
        fpb_hits: hits(&models[1]),
        apacs_hits: hits(&models[2]),
        last_successor_accuracy: accuracy(&models[3]),
        pcm_accuracy: accuracy(&models[4]),
        epcm_accuracy: accuracy(&models[5]),
    })
}

type Test = fn(&Findings) -> bool;

const CLAIMS: [(&str, Test); 5] = [
    ("aggressive within 2.4% of the optimum", |found| found.aggressive_above_bound <= 2.4),
    ("aggressive takes 50% less time than lru-obl, at best", |found| found.aggressive_below_lru_obl >= 50.0),
    ("apacs has over 50% more hits than LRU", |found| found.apacs_hits > 1.5 * found.lru_hits),
    ("last successor is right 72% of the time", |found| found.last_successor_accuracy >= 72.0),
    ("PCM is right 82% of the time", |found| found.pcm_accuracy >= 82.0),
];

pub fn run(public: Option<&Path>, recordings: &[PathBuf], report: &mut Report) -> Result<()> {
    if public.is_none() {
        progress("skipping the public traces: name their folder with --traces or FORERUN_TRACES");
    }
    let public = public.iter().flat_map(|folder| PUBLIC.map(|name| examine(&folder.join(name), false)));
    let all: Vec<_> =
        recordings.iter().map(|recording| examine(recording, true)).chain(public).collect::<Result<_>>()?;

    let header = [
        "trace",
        "aggressive over bound",
        "under lru-obl",
        "hits: LRU",
        "fpb",
        "apacs",
        "accuracy: last",
        "pcm",
        "epcm",
    ];
    let mut table = Table::new("The papers' measures, in per cent", header);
    for found in &all {
        let figures = [
            found.aggressive_above_bound,
            found.aggressive_below_lru_obl,
            found.lru_hits,
            found.fpb_hits,
            found.apacs_hits,
            found.last_successor_accuracy,
            found.pcm_accuracy,
            found.epcm_accuracy,
        ];
        table.row([found.trace.clone()].into_iter().chain(figures.map(|figure| format!("{figure:.1}"))));
    }
    report.table(table);

    let mut table = Table::new("The papers' claims", ["claim", "repeats on", "does not on"]).text_columns(3);
    for (claim, holds) in CLAIMS {
        let names = |wanted| {
            let names: Vec<_> =
                all.iter().filter(|found| holds(found) == wanted).map(|found| found.trace.as_str()).collect();
            match names.len() {
                0 => "none".to_owned(),
                count if count == all.len() => "all".to_owned(),
                _ => names.join(", "),
            }
        };
        table.row([claim.to_owned(), names(true), names(false)]);
    }
    report.table(table);
    report.data("claims", all)
}
