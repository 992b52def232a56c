//! The figures as tables, beside the targets and the paper's claims.

use anyhow::Result;
use forerun_guest::MIB;

use super::array::{CACHE_MIB, Figures, STOCK, Setup};
use super::plan::{Cell, POLICIES, SMALL_CACHES_MIB, SWEEP_CACHE_MIB, SWEEPS, SWEPT, TRACES, scaled_name};
use crate::chart::Chart;
use crate::report::{Report, Table};
use crate::target::Target;

const COLUMNS: [&str; 7] =
    ["mean ms", "p99 ms", "read ms", "requests/s", "hit %", "wasted MiB", "disk reads"];

pub fn label(setup: &Setup) -> String {
    let mut label = setup.policy.clone();
    if ![0, CACHE_MIB].contains(&setup.cache_mib) {
        label += &format!(" {} MiB", setup.cache_mib);
    }
    if let Some((name, value)) = &setup.tunable {
        label += &format!(" {name}={value}");
    }
    label
}

fn columns(figures: &Figures) -> [String; 7] {
    [
        format!("{:.2}", figures.mean_ms),
        format!("{:.1}", figures.p99_ms),
        figures.mean_read_ms.map_or("-".into(), |mean| format!("{mean:.2}")),
        format!("{:.0}", figures.requests_per_second),
        format!("{:.1}", figures.hit_ratio * 100.0),
        format!("{:.1}", figures.wasted_bytes as f64 / MIB as f64),
        figures.disk_reads.to_string(),
    ]
}

struct Cells<'a>(&'a [Cell]);

impl Cells<'_> {
    fn get(&self, load: &str, setup: &Setup) -> Option<&Figures> {
        self.0.iter().find(|cell| cell.load == load && cell.setup == *setup).map(|cell| &cell.figures)
    }

    /// The mean response time of one policy over that of another.
    fn ratio(&self, load: &str, policy: &str, other: &str) -> Option<f64> {
        Some(self.get(load, &Setup::new(policy))?.mean_ms / self.get(load, &Setup::new(other))?.mean_ms)
    }

    fn loads(&self) -> Vec<&str> {
        let mut loads: Vec<_> = self.0.iter().map(|cell| cell.load.as_str()).collect();
        loads.dedup();
        loads
    }
}

pub fn report(cells: &[Cell]) -> Result<Report> {
    let mut report = Report::default();
    report.data("cells", cells)?;
    let cells = Cells(cells);

    let header = |names: &[&'static str]| [names, &COLUMNS].concat();
    let mut table =
        Table::new(format!("{CACHE_MIB} MiB of cache"), header(&["load", "policy"])).text_columns(2);
    let mut chart = Chart::bars("Strip prefetching", "mean response time over stock md's", &POLICIES[1..]);
    for load in cells.loads() {
        for policy in POLICIES {
            if let Some(figures) = cells.get(load, &Setup::new(policy)) {
                table.row([load.into(), policy.into()].into_iter().chain(columns(figures)));
            }
        }
        chart.group(
            load,
            POLICIES[1..].iter().map(|policy| cells.ratio(load, policy, STOCK).unwrap_or(f64::NAN)),
        );
    }
    report.table(table);
    report.chart("raid", chart);

    let mut table = Table::new("Smaller caches", header(&["load", "policy"])).text_columns(2);
    for Cell { load, setup, figures } in cells.0 {
        if setup.tunable.is_none() && SMALL_CACHES_MIB.contains(&setup.cache_mib) {
            table.row([load.clone(), label(setup)].into_iter().chain(columns(figures)));
        }
    }
    report.table(table);
    report.table(sweeps(&cells));
    report.table(claims(&cells));
    targets(&cells).into_iter().for_each(|target| report.target(target));
    Ok(report)
}

fn sweeps(cells: &Cells) -> Table {
    let title = format!("Tunables, on {SWEPT} with {SWEEP_CACHE_MIB} MiB");
    let mut table = Table::new(title, [&["policy", "tunable"][..], &COLUMNS, &["areas", "holes"]].concat())
        .text_columns(2);
    let mut shown = Vec::new();
    for (policy, name, values) in SWEEPS {
        let default = Setup::new(policy).cache(SWEEP_CACHE_MIB);
        let mut rows = Vec::new();
        if !shown.contains(&policy) {
            shown.push(policy);
            rows.push(("defaults".into(), default.clone()));
        }
        rows.extend(
            values.iter().map(|&value| (format!("{name}={value}"), default.clone().tuned(name, value))),
        );
        for (tunable, setup) in rows {
            if let Some(figures) = cells.get(SWEPT, &setup) {
                let index = [figures.areas, figures.holes].map(|count| count.to_string());
                table.row([policy.into(), tunable].into_iter().chain(columns(figures)).chain(index));
            }
        }
    }
    table
}

/// Response time is from each trace at its own pace, and throughput from the trace scaled up.
fn claims(cells: &Cells) -> Table {
    let header =
        ["source", "response under sp", "response under seqp", "throughput over sp", "throughput over seqp"];
    let mut table = Table::new("lsp beside the paper's claims", header);
    table.row(["the paper, at best", "22.4%", "24.1%", "1.50", "2.30"]);
    for (trace, ..) in TRACES.iter().filter(|(trace, ..)| cells.loads().contains(trace)) {
        let gain = |rival| Some(format!("{:.1}%", (1.0 - cells.ratio(trace, "lsp", rival)?) * 100.0));
        let throughput =
            |policy| Some(cells.get(&scaled_name(trace), &Setup::new(policy))?.requests_per_second);
        let times = |rival| Some(format!("{:.2}", throughput("lsp")? / throughput(rival)?));
        let row = [Some((*trace).into()), gain("sp"), gain("seqp"), times("sp"), times("seqp")];
        table.row(row.map(|cell| cell.unwrap_or("-".into())));
    }
    table
}

fn targets(cells: &Cells) -> Vec<Target> {
    let autos = cells.0.iter().filter(|cell| cell.setup.policy == "auto");
    let against_rivals = autos.flat_map(|auto| {
        let is_rival = |cell: &&Cell| cell.load == auto.load && cell.setup.cache_mib == auto.setup.cache_mib;
        let rivals = cells.0.iter().filter(is_rival).filter(|cell| cell.setup.policy != "auto");
        rivals.map(|rival| (auto.figures.mean_ms / rival.figures.mean_ms, rival)).collect::<Vec<_>>()
    });
    let worst = against_rivals.max_by(|a, b| a.0.total_cmp(&b.0));
    let detail = worst.map(|(_, rival)| format!("{}, against {}", rival.load, label(&rival.setup)));
    let name = "auto over the best other policy, at worst";
    let mut targets =
        vec![Target::at_most(name, worst.map(|worst| worst.0), 1.05).detail(detail.unwrap_or_default())];

    let over_stock = |load: &str, most| {
        Target::at_most(format!("auto over stock, {load}"), cells.ratio(load, "auto", STOCK), most)
    };
    targets.extend(TRACES.map(|(trace, ..)| over_stock(trace, 0.7)));
    targets.extend(["uniform", "writes"].map(|load| over_stock(load, 1.03)));
    targets.extend(["auto", "lsp"].map(|policy| {
        Target::at_least(
            format!("stock over {policy}, hot-zones"),
            cells.ratio("hot-zones", STOCK, policy),
            2.0,
        )
    }));
    targets
}
