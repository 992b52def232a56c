//! The parts of the page that speak of the whole recording.

use std::{
    collections::BTreeSet,
    time::{Duration, UNIX_EPOCH},
};

use forerun_recording::{Capability, PAGE_SIZE};
use forerun_text::format_size;

use super::{
    chart::{self, Axis},
    html::{Html, html, join},
};
use crate::{
    Report,
    analysis::{Histogram, share},
    findings,
    listing::{self, ASKED, FETCHED, Figure, IDLE, USED, WASTED},
    outlook,
    raster::Colour,
    wording::{counted, format_median, format_pages, format_percent},
};

const DARK: Colour = [0x16, 0x20, 0x2c];
const BLUE: Colour = [0x2b, 0x7f, 0xd4];
const ORANGE: Colour = [0xe0, 0x53, 0x1f];
const GREY: Colour = [0xb4, 0xbb, 0xc4];
const YELLOW: Colour = [0xfb, 0xe3, 0x9a];

pub fn totals(report: &Report) -> Html {
    let tiles = listing::ALL.map(|figure| {
        let text = figure.text(report, &report.total);
        html!("<div><dt>{}<dd>{}<dd class=note>{}</div>", figure.title, text, figure.meaning)
    });
    html!("<dl class=tiles>{}</dl>", join(tiles))
}

pub fn findings(report: &Report) -> Html {
    let findings = findings::of(report);
    if findings.is_empty() {
        return html!("<p class=card>{}</p>", findings::NONE);
    }
    join(findings.iter().map(|finding| {
        let remedies = finding
            .remedies
            .iter()
            .map(|remedy| html!("<li>Try <code>{}</code>: it {}.", remedy.command, remedy.effect));
        html!(
            "<div class='card finding'><h3>{}</h3><p>{}</p><ul>{}</ul></div>",
            finding.title,
            finding.evidence,
            join(remedies)
        )
    }))
}

pub fn outlook(report: &Report) -> Html {
    let comparison = match &report.outlook {
        Ok(comparison) => comparison,
        Err(why) => return html!("<p class=note>{}</p>", why),
    };
    let rows = comparison.rows().into_iter().zip([DARK, BLUE, GREY]).map(|(row, colour)| {
        let [name, figures @ ..] = &row.cells;
        html!(
            "<tr><td class=text>{}{}<td class=bar><i style='width:{};background:{}'></i>",
            name,
            join(figures.iter().map(|figure| html!("<td>{}", figure))),
            chart::percent(row.share),
            chart::css(colour),
        )
    });
    html!(
        "<p class=note>{}</p><div class=scroll><table><thead><tr>{}<th><tbody>{}</table></div>",
        comparison.premise(),
        join(outlook::COLUMNS.map(|title| html!("<th>{}", title))),
        join(rows),
    )
}

pub fn timeline(report: &Report) -> Html {
    let (moments, duration_ns) = (report.timeline.len(), report.source.duration_ns);
    let per_second = |bytes: u64| (share(bytes, duration_ns) * 1e9 * moments as f64) as u64;
    let rates = |figure: &Figure, unit: u64| -> Option<Vec<u64>> {
        let amounts = report.timeline.iter().map(|moment| figure.value(report, &moment.counts));
        amounts.map(|amount| Some(per_second(amount?.saturating_mul(unit)))).collect()
    };
    let series: Vec<_> = [(WASTED, PAGE_SIZE, ORANGE), (FETCHED, PAGE_SIZE, BLUE), (ASKED, 1, DARK)]
        .into_iter()
        .filter_map(|(figure, unit, colour)| Some((figure.title, colour, rates(&figure, unit)?)))
        .collect();
    let top = series.iter().flat_map(|(.., rates)| rates).max().map_or(0, |top| top.saturating_add(top / 20));
    let lost: Vec<_> = (0..moments).filter(|&index| report.timeline[index].lost_events).collect();
    let bands = lost.iter().map(|&index| {
        let width = 1.0 / moments as f64;
        html!(
            "<rect x='{}' width='{}' height='1' fill='{}'/>",
            index as f64 * width,
            width,
            chart::css(YELLOW)
        )
    });
    let lines = series.iter().map(|(_, colour, rates)| chart::staircase(rates, top, *colour));
    let drawing = html!(
        "<svg viewBox='0 0 1 1' preserveAspectRatio=none role=img aria-label='Rates against time'>{}</svg>",
        join(bands.chain(lines)),
    );
    let entries = series.iter().rev().map(|&(title, colour, _)| (title, colour));
    html!(
        "<div class=card>{}{}</div>",
        chart::legend(entries.chain(lost.first().map(|_| ("events lost", YELLOW)))),
        chart::frame("short", &Axis::time(&(0..duration_ns)), &Axis::bytes(&(0..top), "/s"), &drawing),
    )
}

/// What became of the prefetched pages, as one bar.
pub fn fates(report: &Report) -> Html {
    let total = &report.total;
    let fates: Option<Vec<_>> = [(USED, BLUE), (WASTED, ORANGE), (IDLE, GREY)]
        .into_iter()
        .map(|(figure, colour)| Some((figure.title, figure.value(report, total)?, colour)))
        .collect();
    let Some(fates) = fates else {
        return html!("<p class=note>What became of prefetched pages is missing from this recording.</p>");
    };
    if total.prefetched == 0 {
        return html!("<p class=note>Nothing was prefetched.</p>");
    }
    let part = |pages| share(pages, total.prefetched);
    let segments = fates.iter().map(|&(_, pages, colour)| {
        html!("<i style='width:{};background:{}'></i>", chart::percent(part(pages)), chart::css(colour))
    });
    let entries = fates.iter().map(|&(title, pages, colour)| {
        (format!("{title}: {} ({})", counted(pages, "page"), format_percent(part(pages))), colour)
    });
    html!("<div class=card><div class=split>{}</div>{}</div>", join(segments), chart::legend(entries))
}

pub fn lifetimes(report: &Report) -> Html {
    use Capability::{Evictions, InsertionCauses, Insertions, Reads};
    let lifetimes = &report.lifetimes;
    let charts: [(_, &Histogram, &[Capability], _); 3] = [
        (
            "From prefetch to first use",
            &lifetimes.lead,
            &[Insertions, InsertionCauses, Reads],
            "No prefetched page was used.",
        ),
        (
            "From insertion to eviction",
            &lifetimes.from_insertion,
            &[Insertions, Evictions],
            "No page was both inserted and evicted.",
        ),
        (
            "From last use to eviction",
            &lifetimes.from_last_use,
            &[Insertions, Evictions, Reads],
            "No used page was evicted.",
        ),
    ];
    let filled = || charts.iter().flat_map(|chart| chart.1.buckets()).filter(|bucket| bucket.pages > 0);
    let shown = filled().map(|bucket| bucket.start_ns).min().unwrap_or(0)
        ..filled().map(|bucket| bucket.end_ns).max().unwrap_or(0);
    let cards = charts.iter().map(|&(title, histogram, needs, when_empty)| {
        let body = match format_median(histogram) {
            _ if !report.has(needs) => html!("<p class=note>Missing from this recording.</p>"),
            None => html!("<p class=note>{}</p>", when_empty),
            Some(median) => {
                html!("<p class=note>Median: {}</p>{}", median, chart::histogram(histogram, &shown))
            }
        };
        html!("<figure class=card><figcaption>{}</figcaption>{}</figure>", title, body)
    });
    let causes: Vec<_> =
        report.evictions.iter().map(|(cause, &pages)| format!("{cause} {}", format_pages(pages))).collect();
    let causes =
        (!causes.is_empty()).then(|| html!("<p class=note>Evictions by cause: {}.</p>", causes.join(", ")));
    html!("{}<div class=thirds>{}</div>", causes.unwrap_or_default(), join(cards))
}

pub fn machine(report: &Report) -> Html {
    let header = report.source.header();
    let machine = &header.machine;
    let started =
        humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_nanos(header.started_unix_ns));
    let hardware =
        format!("{}, {} of memory", counted(machine.cpus.into(), "CPU"), format_size(machine.memory_bytes));
    let facts = [
        ("command", Some(header.command.join(" "))),
        ("process", header.pid.map(|pid| pid.to_string())),
        ("cgroup", header.cgroup.clone()),
        ("memory limit", header.memory_limit_bytes.map(format_size)),
        ("started", (header.started_unix_ns > 0).then(|| started.to_string())),
        ("host", Some(machine.host.clone())),
        ("kernel", Some(format!("{} {}", machine.kernel, machine.architecture))),
        ("hardware", (machine.cpus > 0).then_some(hardware)),
        ("recorded by forerun", Some(header.forerun_version.clone())),
    ];
    let facts = facts.into_iter().filter_map(|(name, fact)| {
        fact.filter(|fact| !fact.trim().is_empty()).map(|fact| html!("<dt>{}<dd>{}", name, fact))
    });
    let in_use: BTreeSet<_> = report.files.iter().map(|file| report.source.file(file.id).device).collect();
    let devices = header.devices.iter().filter(|device| in_use.contains(&device.id)).map(|device| {
        let settings = [
            device.read_ahead_kb.map(|kb| format!("read_ahead_kb {kb}")),
            device.max_sectors_kb.map(|kb| format!("max_sectors_kb {kb}")),
            device.rotational.filter(|&rotational| rotational).map(|_| "rotational".to_owned()),
        ];
        html!(
            "<dt>device {}<dd>{}",
            device.name,
            settings.into_iter().flatten().collect::<Vec<_>>().join(", ")
        )
    });
    html!("<dl class='card facts'>{}</dl>", join(facts.chain(devices)))
}
