//! Results as tables and as JSON.

use std::{collections::BTreeMap, fmt};

use forerun_sim::scene::Run;
use forerun_text::{Table, format_nanos, format_size};
use serde::Serialize;
use serde_json::{Value, json};

use crate::{
    case::MEMORY,
    judge::{Figures, Finding, Floor, Verdict, percentile},
    search::{Judged, Search, Worst},
};

/// A table or, without a header, lines of text.
pub struct Section {
    pub title: String,
    pub header: Vec<&'static str>,
    pub text_columns: usize,
    pub rows: Vec<Vec<String>>,
}

impl Section {
    fn table(title: impl Into<String>, text_columns: usize, header: &[&'static str]) -> Self {
        Self { title: title.into(), header: header.to_vec(), text_columns, rows: Vec::new() }
    }

    fn lines(title: impl Into<String>, lines: impl IntoIterator<Item = String>) -> Self {
        Self { rows: lines.into_iter().map(|line| vec![line]).collect(), ..Self::table(title, 1, &[]) }
    }
}

pub struct Presentation {
    pub sections: Vec<Section>,
    pub json: Value,
}

impl fmt::Display for Presentation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        for Section { title, header, text_columns, rows } in
            self.sections.iter().filter(|section| !section.rows.is_empty())
        {
            writeln!(out, "{title}")?;
            if header.is_empty() {
                rows.iter().flatten().try_for_each(|line| writeln!(out, "  {line}"))?;
            } else {
                let mut table = Table::new(header).text_columns(*text_columns);
                rows.iter().for_each(|row| table.row(row));
                writeln!(out, "{table}")?;
            }
            writeln!(out)?;
        }
        Ok(())
    }
}

fn time(nanoseconds: f64) -> String {
    format_nanos(nanoseconds as u64)
}

fn size(bytes: f64) -> String {
    format_size(bytes as u64)
}

impl fmt::Display for Finding {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (name, show) = (self.floor.name(), if self.floor == Floor::Bytes { size } else { time });
        match self.floor {
            Floor::Kill => write!(out, "killed")?,
            _ => write!(out, "{name} {:.2} ({} to {})", self.ratio(), show(self.stock), show(self.forerun))?,
        }
        if self.program > 0 { write!(out, " in program {}", self.program + 1) } else { Ok(()) }
    }
}

impl Verdict {
    /// The floors that it breaks, in words.
    pub fn losses(&self) -> String {
        self.broken().map(Finding::to_string).collect::<Vec<_>>().join("; ")
    }
}

impl Judged {
    fn json(&self) -> Value {
        json!({ "label": self.label, "case": self.case.to_string(), "verdict": self.verdict })
    }
}

#[derive(Serialize)]
struct Distribution {
    cases: usize,
    geometric_mean: f64,
    least: f64,
    p10: f64,
    median: f64,
    p90: f64,
    p99: f64,
    most: f64,
}

impl Distribution {
    fn of(ratios: impl Iterator<Item = f64>) -> Self {
        let mut ratios: Vec<_> = ratios.collect();
        ratios.sort_by(f64::total_cmp);
        let [least, p10, median, p90, p99, most] =
            [0, 10, 50, 90, 99, 100].map(|percent| percentile(&ratios, percent));
        let geometric_mean =
            (ratios.iter().map(|ratio| ratio.ln()).sum::<f64>() / ratios.len().max(1) as f64).exp();
        Self { cases: ratios.len(), geometric_mean, least, p10, median, p90, p99, most }
    }
}

fn floors(search: &Search) -> (Section, Value) {
    let header = ["floor", "cases", "over", "undecided", "mean", "median", "p90", "p99", "worst"];
    let mut section = Section::table(
        "Floors: forerun's figure over stock's, so above 1 is a loss; means are geometric",
        1,
        &header,
    );
    let mut json = json!({});
    for floor in Floor::ALL {
        let spread = Distribution::of(
            search.0.iter().filter_map(|judged| judged.verdict.worst(floor)).map(Finding::ratio),
        );
        let is_undecided = |found: &Finding| found.floor == floor && found.excess > 1.0 && !found.is_certain;
        let undecided =
            search.0.iter().filter(|judged| judged.verdict.findings.iter().any(is_undecided)).count();
        let over = search.breaking(floor).len();
        let ratios = [spread.geometric_mean, spread.median, spread.p90, spread.p99, spread.most];
        let has_ratios = floor != Floor::Kill && spread.cases > 0;
        let ratios = ratios.map(|ratio| if has_ratios { format!("{ratio:.2}") } else { "-".into() });
        let counts = [spread.cases, over, undecided].map(|count| count.to_string());
        section.rows.push([floor.name().to_owned()].into_iter().chain(counts).chain(ratios).collect());
        json[floor.name()] =
            json!({ "rule": floor.rule(), "over": over, "undecided": undecided, "ratio": spread });
    }
    (section, json)
}

/// The groups that a case counts in, each with its place in the table.
fn groups(Judged { case, .. }: &Judged) -> Vec<(u8, String)> {
    let disk = case.disk.profile.name();
    if case.is_array() {
        return vec![(4, "arrays".into()), (5, format!("array of {disk}"))];
    }
    let first = &case.programs[0];
    let conditions = [
        (case.programs.len() > 1, "with neighbours"),
        (first.cgroup.is_some_and(|cgroup| cgroup.limit < MEMORY), "with a memory limit"),
        (first.threads > 1, "with threads"),
        (first.is_paced(), "paced"),
    ];
    let conditions = conditions.into_iter().filter(|(holds, _)| *holds).map(|(_, name)| (3, name.into()));
    [(0, "readahead".into()), (1, format!("on {disk}")), (2, case.pattern_name())]
        .into_iter()
        .chain(conditions)
        .collect()
}

fn speed_ups(search: &Search) -> (Section, Value) {
    let mut grouped = BTreeMap::<_, Vec<&Verdict>>::new();
    for judged in &search.0 {
        groups(judged).into_iter().for_each(|group| grouped.entry(group).or_default().push(&judged.verdict));
    }
    let header = ["cases", "count", "over a floor", "mean", "worst", "p10", "median", "p90", "best"];
    let (mut section, mut json) =
        (Section::table("Speed-up of the first program, so above 1 is a gain", 1, &header), json!({}));
    for ((_, name), verdicts) in grouped {
        let spread = Distribution::of(verdicts.iter().filter_map(|verdict| verdict.speed_up));
        let over = verdicts.iter().filter(|verdict| verdict.broken().next().is_some()).count();
        let ratios =
            [spread.geometric_mean, spread.least, spread.p10, spread.median, spread.p90, spread.most];
        let counts = [name.clone(), verdicts.len().to_string(), over.to_string()];
        section.rows.push(counts.into_iter().chain(ratios.map(|ratio| format!("{ratio:.2}"))).collect());
        json[name] = json!({ "over": over, "speed_up": spread });
    }
    (section, json)
}

/// `command` repeats a case that is put after it.
pub(crate) fn search(search: &Search, worst: &[Worst], command: &str) -> Presentation {
    let ((floors, floors_json), (speed_ups, groups_json)) = (floors(search), speed_ups(search));
    let (mut lines, mut worst_json) = (Vec::new(), Vec::new());
    for Worst { finding, judged } in worst {
        let commands = [format!("{command} {}", judged.label), format!("{command} '{}'", judged.case)];
        lines.extend([
            format!("{finding}: {}", commands[0]),
            format!("    {}:", judged.verdict.losses()),
            format!("    {}", commands[1]),
        ]);
        worst_json.push(json!({ "finding": finding, "commands": commands, "shown": judged.json() }));
    }
    let over: Vec<_> = search.0.iter().filter(|judged| judged.verdict.broken().next().is_some()).collect();
    let losses = over.iter().map(|judged| {
        json!({ "seed": judged.label, "case": judged.case.to_string(), "losses": judged.verdict.losses() })
    });
    let title =
        format!("{} of {} cases break a floor. The worst, by seed and as text", over.len(), search.0.len());
    Presentation {
        sections: vec![floors, speed_ups, Section::lines(title, lines)],
        json: json!({
            "cases": search.0.len(),
            "floors": floors_json,
            "groups": groups_json,
            "worst": worst_json,
            "over": losses.collect::<Vec<_>>(),
        }),
    }
}

/// A row for each verdict, after its two labels.
pub fn comparison<'a>(
    title: &str,
    labels: [&'static str; 2],
    verdicts: impl IntoIterator<Item = ([String; 2], &'a Verdict)>,
) -> Section {
    let header =
        [labels[0], labels[1], "stock", "forerun", "speed-up", "stock read", "forerun read", "floors broken"];
    let mut section = Section::table(title, 2, &header);
    for (labels, verdict) in verdicts {
        let [stock, forerun] = &verdict.programs[0];
        let elapsed = |figures: &Figures| match figures {
            Figures { kills: 1.., .. } => "killed".into(),
            Figures { samples: 0, .. } => "-".into(),
            _ => time(figures.elapsed),
        };
        let speed_up = verdict.speed_up.map_or("-".into(), |speed_up| format!("{speed_up:.2}"));
        let broken = verdict.broken().map(|found| match found.floor {
            Floor::Kill => "kill".into(),
            floor => format!("{} {:.2}", floor.name(), found.ratio()),
        });
        let figures = [elapsed(stock), elapsed(forerun), speed_up, size(stock.bytes), size(forerun.bytes)];
        section
            .rows
            .push(labels.into_iter().chain(figures).chain([broken.collect::<Vec<_>>().join(", ")]).collect());
    }
    section
}

pub(crate) fn named(cases: &[Judged]) -> Presentation {
    let rows =
        cases.iter().map(|judged| ([judged.label.clone(), judged.case.disk_name.clone()], &judged.verdict));
    Presentation {
        sections: vec![comparison("Named cases: the first program of each", ["case", "disk"], rows)],
        json: json!({ "named": cases.iter().map(Judged::json).collect::<Vec<_>>() }),
    }
}

impl Verdict {
    /// Every figure of every program.
    pub fn in_full(&self, title: &str) -> Section {
        let header =
            ["program", "kernel", "time", "read", "requests", "samples", "median", "p99", "slowest", "kills"];
        let mut section = Section::table(format!("{title}; rounds: {}", self.rounds), 2, &header);
        for (index, sides) in self.programs.iter().enumerate() {
            for (kernel, side) in ["stock", "forerun"].into_iter().zip(sides) {
                let names = [(index + 1).to_string(), kernel.into()];
                let totals = [
                    time(side.elapsed),
                    size(side.bytes),
                    format!("{:.0}", side.requests),
                    side.samples.to_string(),
                ];
                let latencies = [side.median, side.p99, side.slowest].map(time);
                section.rows.push(
                    names
                        .into_iter()
                        .chain(totals)
                        .chain(latencies)
                        .chain([side.kills.to_string()])
                        .collect(),
                );
            }
        }
        section
    }
}

/// `first_round` has the run under stock Linux, and that under forerun.
pub(crate) fn one(judged: &Judged, first_round: [Run; 2]) -> Presentation {
    let Judged { case, verdict, .. } = judged;
    let mut sections = vec![
        Section::lines("Case", [case.to_string(), format!("{:?}", case.disk)]),
        verdict.in_full("In the simulator"),
        Section::lines("Floors broken", verdict.broken().map(Finding::to_string)),
        Section::lines("The module after the first round", first_round[1].status.clone()),
    ];
    for (kernel, run) in ["stock", "forerun"].into_iter().zip(&first_round) {
        let header = ["made, ms", "done, ms", "file", "page", "pages"];
        let mut section = Section::table(format!("Requests in the first round, under {kernel}"), 0, &header);
        for request in &run.requests {
            let times = [request.made, request.done].map(|time| format!("{:.3}", time as f64 / 1e6));
            let place = [request.file as u64, request.offset / 4096, request.bytes / 4096]
                .map(|number| number.to_string());
            section.rows.push(times.into_iter().chain(place).collect());
        }
        sections.push(section);
    }
    let mut json = judged.json();
    json["status"] = json!(first_round[1].status);
    json["requests"] = json!({ "stock": first_round[0].requests, "forerun": first_round[1].requests });
    Presentation { sections, json }
}
