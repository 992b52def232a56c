//! The page's list of files and their plots.

use anyhow::Result;
use forerun_recording::{Capability, PAGE_SIZE};
use forerun_text::format_size;

use super::{
    chart::{self, Axis},
    html::{Html, html, join},
    tables,
};
use crate::{
    Report,
    analysis::FileUse,
    listing::{self, FETCHED, WAITED, WASTED},
    plots::{self, LEGEND, Plot},
    wording::{counted, format_pages},
};

/// With these a page stays within a few megabytes, and sorts at once.
const MOST_LISTED: usize = 2000;
const MOST_PLOTTED: usize = 200;

pub fn section(report: &Report, only: Option<&str>) -> Result<Html> {
    let wanted = |file: &&FileUse| only.is_none_or(|part| report.name(file).contains(part));
    let files: Vec<_> = report.files.iter().filter(wanted).collect();
    if files.is_empty() {
        return Ok(html!("<p class=note>No file was read.</p>"));
    }
    let plots = plots::draw(report.source, &files[..files.len().min(MOST_PLOTTED)])?;
    let rows = join(
        files
            .iter()
            .take(MOST_LISTED)
            .enumerate()
            .map(|(place, file)| row(report, file, place < plots.len())),
    );
    let leading = html!(
        "<th class=text><button>file</button><th class=text><button>pattern</button><th><button>size</button>"
    );
    let mut note = counted(files.len() as u64, "file");
    if let Some(part) = only {
        note += &format!(" with “{part}” in the path");
    }
    note += ", the most fetched first.";
    if files.len() > MOST_PLOTTED {
        let listed = files.len().min(MOST_LISTED);
        note += &format!(
            " The first {listed} are listed and {MOST_PLOTTED} plotted: choose others with --files."
        );
    }
    Ok(html!(
        "<p class=note>{}</p><input id=filter type=search placeholder='Filter by path or pattern' \
         aria-label='Filter by path or pattern' hidden>{}\
         <h3>Offset against time</h3>{}<div id=plots>{}</div><button id=more hidden></button>",
        note,
        tables::table("file-list", &leading, &listing::ALL, &rows),
        chart::legend(LEGEND.into_iter().rev()),
        join(plots.iter().map(|plot| card(report, plot)).collect::<Result<Vec<_>>>()?),
    ))
}

fn row(report: &Report, file: &FileUse, plotted: bool) -> Html {
    let (name, size) = (report.name(file), report.source.file(file.id).size);
    html!(
        "<tr><td class=name>{}<td class=text>{}<td data-n={}>{}{}\n",
        if plotted { html!("<a href='#file-{}'>{}</a>", file.id.0, name) } else { html!("{}", name) },
        file.pattern().name(),
        size,
        format_size(size),
        tables::figure_cells(report, &listing::ALL, &file.counts),
    )
}

fn card(report: &Report, plot: &Plot) -> Result<Html> {
    let (file, colours) = (plot.file, LEGEND.map(|(_, colour)| colour));
    let (time, counts) = (Axis::time(&file.time_ns), &file.counts);
    let offsets = Axis::bytes(&(file.pages.start * PAGE_SIZE..file.pages.end * PAGE_SIZE), "");
    let accesses = html!("<img alt='Offset against time' src='{}'>", plot.accesses.to_url(&colours)?);
    let windows = match counts.window_pages.checked_div(counts.windows) {
        Some(mean) => html!(
            "<p class=under>{}, {} on average</p>{}",
            counted(counts.windows, "window"),
            format_pages(mean),
            chart::frame(
                "strip",
                &Axis::default(),
                &Axis::up_to(u64::from(file.largest_window) * PAGE_SIZE),
                &html!("<img alt='Window size against time' src='{}'>", plot.windows.to_url(&colours)?),
            ),
        ),
        None if report.has(&[Capability::Windows]) => html!("<p class=under>No windows</p>"),
        None => html!("<p class=under>Windows are missing from this recording</p>"),
    };
    let figures =
        [FETCHED, WASTED, WAITED].map(|figure| format!("{} {}", figure.title, figure.text(report, counts)));
    Ok(html!(
        "<figure id=file-{} class=card><figcaption><span class=name>{}</span> <span class=badge>{}</span>\
         </figcaption><p class=note>{} · {}</p>{}{}</figure>\n",
        file.id.0,
        report.name(file),
        file.pattern().name(),
        counted(counts.requests, "request"),
        figures.join(" · "),
        chart::frame("tall", &time, &offsets, &accesses),
        windows,
    ))
}
