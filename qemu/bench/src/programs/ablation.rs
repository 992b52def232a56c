//! What each of `auto`'s heuristics contributes: the programs that it serves, with it and without.

use anyhow::Result;

use super::cell::{Cell, Side};
use super::present::milliseconds;
use super::row::{Row, Runner};
use super::storage::Storage::{self, Cloud, Hdd, Nfs};
use crate::report::{Report, Table};

/// A heuristic, the setting that turns it off, and where to look for the difference.
pub struct Ablation {
    heuristic: &'static str,
    pub setting: (&'static str, &'static str),
    pub disk: Storage,
    pub workloads: &'static [&'static str],
}

const fn without(
    heuristic: &'static str,
    setting: (&'static str, &'static str),
    disk: Storage,
    workloads: &'static [&'static str],
) -> Ablation {
    Ablation { heuristic, setting, disk, workloads }
}

pub const ABLATIONS: [Ablation; 6] = [
    // Stock Linux keeps 256 KiB ahead, and `auto` takes a forward stream over only to keep more.
    without("larger forward windows", ("max_window_kb", "256"), Nfs, &["pg-seq", "sqlite-scan"]),
    without("backward and strided", ("patterns", "off"), Hdd, &["pg-backward", "safetensors-whole"]),
    without("warm-up", ("warm_up", "off"), Hdd, &["lmdb-3000", "node-start"]),
    without("single pages", ("single_pages", "off"), Cloud, &["lmdb-tight"]),
    without("file types", ("type_hints", "off"), Nfs, &["media-clips"]),
    without("drop-behind", ("drop_behind", "off"), Hdd, &["media-beside-sqlite"]),
];

fn time(cell: &Cell) -> String {
    milliseconds(&cell.figures) + if cell.outdated { " (outdated)" } else { "" }
}

/// `results` has each ablation's rows with the defaults, and with its setting.
pub fn report(results: &[(&Ablation, Vec<Row>, Vec<Row>)]) -> Result<Report> {
    let header = ["heuristic", "turned off by", "cell", "stock", "without", "with", "gain"];
    let mut table = Table::new("Milliseconds with each heuristic and without", header).text_columns(3);
    let mut data = Vec::new();
    for (Ablation { heuristic, setting: (key, value), .. }, with, without) in results {
        for (with, without) in with.iter().zip(without) {
            let module = Runner::Side(Side::Module);
            let cells = [(with, Runner::DEFAULT), (without, module), (with, module)];
            let [stock, off, on] =
                cells.map(|(row, runner)| row.finished(runner).map(|figures| figures.seconds));
            let gain = off.zip(on).map(|(off, on)| off / on);
            let times = cells.map(|(row, runner)| row.cell(runner).map_or("-".into(), time));
            let names = [heuristic.to_string(), format!("{key}={value}"), with.label()];
            table.row(
                names.into_iter().chain(times).chain([gain.map_or("-".into(), |gain| format!("{gain:.2}"))]),
            );
            data.push(serde_json::json!({
                "heuristic": heuristic, "cell": with.label(),
                "stock_seconds": stock, "seconds_without": off, "seconds_with": on,
            }));
        }
    }
    let mut report = Report::default();
    report.table(table);
    report.data("ablations", data)?;
    Ok(report)
}
