//! Lays the results out as tables and charts.

use anyhow::Result;
use clap::ValueEnum;
use forerun_text::format_nanos;

use super::cell::Setting::{self, Auto, Rate, Stock128};
use super::cell::{Cell, Row};
use super::overhead::{Costs, STREAM_COUNTS};
use super::results::Results;
use super::rig::Rig;
use super::targets::{self, family_of, is_cross_check, is_main};
use super::workloads::Family;
use crate::chart::Chart;
use crate::report::{Report, Table};
use crate::statistics::geometric_mean;

/// What Khot, Mathew and Shenoy report of their policy beside Linux 2.6.27.
const PUBLISHED: [(&str, &str); 5] = [
    ("figure-8", "worse"),
    ("figure-9", "slightly worse"),
    ("figure-10", "better"),
    ("figure-11", "16%"),
    ("figure-12", "better"),
];

pub fn report(results: &Results) -> Result<Report> {
    let rows = Row::all(&results.cells);
    let those = |wanted: &dyn Fn(&Row) -> bool| rows.iter().filter(|row| wanted(row)).collect::<Vec<_>>();
    let mut report = Report::default();
    for disk in Rig::MODELS {
        let rows = those(&|row| is_main(row) && row.disk == disk);
        if !rows.is_empty() {
            report.table(times(&format!("Seconds on {disk}"), &rows, true));
            report.chart(format!("readahead-{disk}"), chart(disk, &rows));
        }
    }
    report.table(times("Seconds in the cross-checks", &those(&is_cross_check), false));

    let timed = those(&|row| family_of(row) != Some(Family::Paper));
    report.table(by_setting("p99 read latency", &timed, |cell| Some(format_nanos(cell.figures.p99_ns))));
    report.table(by_setting("Disk requests", &timed, |cell| Some(marked(cell, cell.figures.requests))));
    report.table(by_setting("Bytes read for each byte used", &timed, |cell| Some(ratio(cell.amplification))));
    report.table(by_setting("The roomy cgroup: seconds (KiB a request)", &timed, |cell| {
        let roomy = cell.parts.get("roomy")?;
        Some(format!("{:.3} ({})", roomy.seconds, roomy.read_bytes / roomy.requests.max(1) / 1024))
    }));
    report.table(paper(&those(&|row| family_of(row) == Some(Family::Paper))));
    report.table(overhead(&results.overhead));

    let targets = targets::of_cells(&rows).into_iter().chain(targets::of_overhead(&results.overhead));
    targets.for_each(|target| report.target(target));
    report.data("cells", &results.cells)?;
    report.data("overhead", &results.overhead)?;
    Ok(report)
}

fn ratio(figure: f64) -> String {
    format!("{figure:.2}")
}

fn or_dash(text: Option<String>) -> String {
    text.unwrap_or("-".into())
}

fn marked(cell: &Cell, figure: impl std::fmt::Display) -> String {
    format!("{}{figure}", if cell.estimated { "~" } else { "" })
}

fn header(more: &[&str]) -> Vec<String> {
    let settings = Setting::value_variants().iter().map(Setting::to_string);
    let more = more.iter().map(|&name| name.into());
    ["workload".into(), "disk".into()].into_iter().chain(settings).chain(more).collect()
}

fn line(row: &Row, show: impl Fn(&Cell) -> Option<String>) -> Vec<String> {
    let cells = Setting::value_variants().iter().map(|&setting| or_dash(row.get(setting).and_then(&show)));
    [row.workload.into(), row.disk.to_string()].into_iter().chain(cells).collect()
}

fn by_setting(title: &str, rows: &[&Row], show: impl Fn(&Cell) -> Option<String>) -> Table {
    let mut table = Table::new(title, header(&[])).text_columns(2);
    let shown = rows.iter().filter(|row| row.cells.values().any(|cell| show(cell).is_some()));
    shown.for_each(|row| table.row(line(row, &show)));
    table
}

fn times(title: &str, rows: &[&Row], with_mean: bool) -> Table {
    let is_mixed = rows.iter().any(|row| row.cells.values().any(|cell| cell.reused));
    let title = format!("{title}, and auto's speed-up{}", if is_mixed { " (some cells reused)" } else { "" });
    let mut table = Table::new(title, header(&["over best", "over 128"])).text_columns(2);
    let speeds = |row: &Row| [row.over_best(Auto), row.over_default(Auto)];
    for row in rows {
        let seconds = line(row, |cell| Some(marked(cell, format_args!("{:.3}", cell.figures.seconds))));
        table.row(seconds.into_iter().chain(speeds(row).map(|speed| or_dash(speed.map(ratio)))));
    }
    if with_mean && rows.len() > 1 {
        let mean = |column: usize| geometric_mean(rows.iter().filter_map(|row| speeds(row)[column]));
        let blanks = vec![String::new(); 1 + Setting::value_variants().len()];
        let means = [0, 1].map(|column| or_dash(mean(column).map(ratio)));
        table.row(["geometric mean".into()].into_iter().chain(blanks).chain(means));
    }
    table
}

fn chart(disk: Rig, rows: &[&Row]) -> Chart {
    let title = format!("Readahead on the {disk} model");
    let axis = "speed, as a multiple of stock Linux at 128 KiB";
    let mut chart = Chart::bars(title, axis, ["best stock setting for the workload", "rate", "auto"]);
    for row in rows {
        let settings = [row.best_stock().map(|cell| cell.key.setting), Some(Rate), Some(Auto)];
        let speed = |setting: Option<Setting>| setting.and_then(|setting| row.over_default(setting));
        chart.group(row.workload, settings.map(|setting| speed(setting).unwrap_or(f64::NAN)));
    }
    chart
}

fn paper(rows: &[&Row]) -> Table {
    let header = ["experiment", "disk", "stock-128", "rate", "auto", "rate saves", "auto saves", "published"];
    let mut table = Table::new("The paper's experiments: mean read latency", header).text_columns(2);
    for row in rows {
        let mean = |setting| row.get(setting).map(|cell| cell.figures.mean_ns);
        let saving = |setting| Some(100.0 * (1.0 - mean(setting)? as f64 / mean(Stock128)? as f64));
        let mut cells = vec![row.workload.into(), row.disk.to_string()];
        cells.extend([Stock128, Rate, Auto].map(|setting| or_dash(mean(setting).map(format_nanos))));
        cells
            .extend([Rate, Auto].map(|setting| or_dash(saving(setting).map(|saved| format!("{saved:.0}%")))));
        let published = PUBLISHED.iter().find(|(name, _)| *name == row.workload);
        cells.push(or_dash(published.map(|&(_, claim)| claim.into())));
        table.row(cells);
    }
    table
}

fn overhead(overhead: &[Costs]) -> Table {
    let streams = STREAM_COUNTS.map(|count| format!("{count} streams"));
    let header = ["setting", "cached, forward", "cached, random", "uncached, random"]
        .map(String::from)
        .into_iter()
        .chain(streams);
    let mut table = Table::new("Instructions for each 4 KiB read", header);
    for costs in overhead {
        let figures = [costs.cached_forward_ns, costs.cached_random_ns, costs.uncached_random_ns]
            .into_iter()
            .chain(costs.streams_ns);
        table.row([costs.setting.to_string()].into_iter().chain(figures.map(|nanos| format!("{nanos:.0}"))));
    }
    table
}
