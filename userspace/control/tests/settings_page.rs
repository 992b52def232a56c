//! Keeps the tables of docs/settings.md equal to their declarations.

use std::{env, fs};

use forerun_control::predictor;
use forerun_policy::{
    counters::{self, COUNTERS},
    file_type::{FileTypes, Kind},
    raid,
    scope::RuleCounter,
    settings::SETTINGS,
};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../../docs/settings.md");

fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows = [header.map(String::from), ["---"; N].map(String::from)].into_iter().chain(rows);
    rows.map(|row| format!("| {} |\n", row.join(" | "))).collect()
}

fn counter_table<'a>(counters: impl Iterator<Item = (&'a str, bool, &'a str)>) -> String {
    let kind = |is_gauge| if is_gauge { "gauge" } else { "total" }.to_owned();
    let rows = counters.map(|(name, is_gauge, help)| [format!("`{name}`"), kind(is_gauge), help.to_owned()]);
    table(["counter", "kind", "meaning"], rows)
}

fn tables() -> [(&'static str, String); 7] {
    let header = ["setting", "default", "takes", "meaning"];
    let settings = SETTINGS.iter().map(|one| {
        let (default, takes) =
            (one.display(one.default).to_string(), one.values.to_string().replace('|', ", "));
        [format!("`{}`", one.name), default, takes, one.help.to_owned()]
    });
    let tunables = raid::Settings::TUNABLES.iter().map(|one| {
        let default = one.get(raid::Settings::new(raid::Policy::default())).to_string();
        let takes = one.values().to_string();
        [format!("`{}`", one.name), default, takes, one.help.to_owned()]
    });
    let types = FileTypes::default();
    let kinds = Kind::ALL.into_iter().filter(|kind| *kind != Kind::Other).map(|kind| {
        let mut extensions: Vec<_> =
            types.iter().filter(|one| one.1 == kind).map(|one| one.0.to_string()).collect();
        extensions.sort();
        [format!("`{}`", kind.name()), extensions.join(" ")]
    });
    let readahead = COUNTERS.iter().map(|one| (one.name, one.kind == counters::Kind::Gauge, one.help));
    let arrays = raid::Counters::ALL.iter().map(|one| (one.name, one.is_gauge, one.help));
    let figures = predictor::Counters::default().figures();
    [
        ("readahead settings", table(header, settings)),
        ("array settings", table(header, tunables)),
        ("file types", table(["kind", "extensions"], kinds)),
        ("readahead counters", counter_table(readahead)),
        ("rule counters", counter_table(RuleCounter::ALL.iter().map(|one| (one.name(), false, one.help())))),
        ("array counters", counter_table(arrays)),
        ("predictor counters", counter_table(figures.iter().map(|one| (one.name, one.is_gauge, one.help)))),
    ]
}

#[test]
fn the_page_is_current() {
    let written = fs::read_to_string(PAGE).unwrap();
    let current = tables().into_iter().fold(written.clone(), |page, (name, table)| {
        let (start, end) = (format!("<!-- generated: {name} -->\n"), "<!-- end -->");
        let (before, rest) = page.split_once(&start).expect("the page has a place for each table");
        let (_, after) = rest.split_once(end).expect("each place has an end");
        format!("{before}{start}\n{table}\n{end}{after}")
    });
    if env::var_os("FORERUN_UPDATE").is_some() {
        fs::write(PAGE, current).unwrap();
    } else {
        let fix = "FORERUN_UPDATE=1 cargo test --release --workspace --test settings_page";
        assert!(written == current, "docs/settings.md is out of date: run `{fix}`");
    }
}
