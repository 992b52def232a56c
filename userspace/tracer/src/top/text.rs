//! A view as text: plain lines with exact figures, or one screen of a terminal.

use forerun_events::{BUCKETS, Row};
use forerun_text::{format_nanos, head, inert, inert_path, tail};

use super::view::View;
use crate::count::{
    Label,
    measures::{self, HISTOGRAMS, Measure, bucket_bound_ns},
};

const PLAIN_ROWS: usize = 20;
const COLUMNS: [(&str, Measure<u64>); 7] = [
    ("HITS", measures::HITS),
    ("MISSES", measures::MISSES),
    ("AHEAD", measures::PREFETCHED),
    ("USED", measures::USED),
    ("WASTED", measures::EVICTED_UNUSED),
    ("EVICT", measures::EVICTED),
    ("REFLT", measures::REFAULTS),
];
const HISTOGRAM_TITLES: [&str; 3] = ["LIFETIME", "SINCE LAST USE", "PREFETCH LEAD"];
const BAR_COLUMNS: u64 = 12;
/// Stands for what this kernel cannot give.
const MISSING: &str = "-";

pub fn plain(view: &View<'_>) -> String {
    let mut lines = heading(view);
    lines.extend(table(view, view.rows.unwrap_or(PLAIN_ROWS), None));
    lines.extend(histograms(view, if view.is_summary { BUCKETS } else { 6 }, |count| count.to_string()));
    lines.join("\n") + "\n\n"
}

/// Overwrites the screen line by line, which does not flicker and leaves no mode to restore.
pub fn screen(view: &View<'_>, columns: usize, height: usize) -> String {
    let mut lines = heading(view);
    let histograms = histograms(view, (height / 4).max(2), short);
    // The table has a header and a total, and the cursor rests on the last line.
    let room = height.saturating_sub(lines.len() + histograms.len() + 3);
    lines.extend(table(view, view.rows.map_or(room, |rows| rows.min(room)), Some(columns)));
    lines.extend(histograms);
    let visible = lines.iter().take(height.saturating_sub(1));
    let body: String = visible.map(|line| head(line, columns - 1) + "\x1b[K\n").collect();
    format!("\x1b[H{body}\x1b[J")
}

pub fn name(label: &Label) -> String {
    match label {
        Label::File(file) if file.path.as_os_str().is_empty() => {
            format!("(inode {} on {})", file.inode, file.device)
        }
        Label::File(file) => inert_path(&file.path),
        Label::Process { pid, name } => format!("{pid} {}", inert_path(name)),
        Label::Cgroup { path: Some(path), .. } => inert_path(path),
        Label::Cgroup { id, path: None } => format!("(removed cgroup {id})"),
        Label::Device { name: Some(name), .. } => inert_path(name),
        Label::Device { id, name: None } => id.to_string(),
        Label::Untracked => "(cached earlier)".to_owned(),
        Label::Other => "(other)".to_owned(),
    }
}

fn heading(view: &View<'_>) -> Vec<String> {
    let (total, time) = (view.counts.total(), view.time.as_secs_f64());
    let when = if view.is_summary { format!("summary of {time:.1} s") } else { format!("at {time:.1} s") };
    let mut lines = vec![format!("{when}: pages of 4 KiB")];
    let count = |measure: Measure<u64>| measure.of(&total, view.missing).copied();
    let percent = |part: u64, whole: u64| format!("{:.1}%", 100.0 * part as f64 / whole as f64);
    // A prefetched page is a hit, but it has cost the disk as much as a miss.
    if let [Some(hits), Some(prefetched), Some(missed)] =
        [measures::HITS, measures::PREFETCH_HITS, measures::MISSES].map(count)
        && hits + missed > 0
    {
        let [cached, prefetched, missed] =
            [hits.saturating_sub(prefetched), prefetched, missed].map(|part| percent(part, hits + missed));
        lines[0] += &format!(", {cached} cached, {prefetched} prefetched, {missed} missed");
    }
    if let [Some(wasted), Some(used)] = [measures::EVICTED_UNUSED, measures::USED].map(count)
        && wasted + used > 0
    {
        lines.push(format!("{} of prefetches wasted", percent(wasted, wasted + used)));
    }
    lines.extend(
        view.missing
            .iter()
            .map(|(source, reason)| format!("missing: {source}: {}", inert(reason.as_bytes()))),
    );
    let losses = [
        (view.counts.lost_events, "events were lost"),
        (view.counts.untracked_pages, "pages were not tracked: raise --track"),
    ];
    lines.extend(losses.iter().filter(|loss| loss.0 > 0).map(|(count, what)| format!("{count} {what}")));
    lines
}

/// With a width, figures are rounded and names lose their beginning to fit it.
fn table(view: &View<'_>, rows: usize, width: Option<usize>) -> Vec<String> {
    let figure = |count: &u64| if width.is_some() { short(*count) } else { count.to_string() };
    let cells = |row: &Row| -> Vec<String> {
        let counts = COLUMNS.iter().map(|column| column.1.of(row, view.missing).map(figure));
        let waited = measures::WAITED.of(row, view.missing).map(|&time| format_nanos(time).replace(' ', ""));
        counts.chain([waited]).map(|cell| cell.unwrap_or(MISSING.to_owned())).collect()
    };
    let groups = view.counts.groups();
    let titles = COLUMNS.iter().map(|column| column.0).chain(["WAITED"]).map(str::to_owned).collect();
    let total = if groups.len() > rows { format!("total of {}", groups.len()) } else { "total".to_owned() };
    let mut table = vec![(titles, view.by.name().to_uppercase()), (cells(&view.counts.total()), total)];
    table.extend(groups.iter().take(rows).map(|(label, row)| (cells(row), name(label))));

    let widest = |column: usize| table.iter().map(|line| line.0[column].len()).fold(6, usize::max);
    let widths: Vec<_> = (0..=COLUMNS.len()).map(widest).collect();
    let line = |(cells, name): &(Vec<String>, String)| {
        let figures: String =
            cells.iter().zip(&widths).map(|(cell, width)| format!("{cell:>width$} ")).collect();
        let room = width.map_or(usize::MAX, |width| width.saturating_sub(figures.len() + 1));
        figures + &tail(name, room)
    };
    table.iter().map(line).collect()
}

/// The three histograms side by side, with neighbouring buckets joined until there are at most `rows`.
fn histograms(view: &View<'_>, rows: usize, figure: fn(u64) -> String) -> Vec<String> {
    let total = view.counts.total();
    let all: Vec<_> = HISTOGRAMS.iter().map(|measure| measure.of(&total, view.missing)).collect();
    let is_filled = |&bucket: &usize| all.iter().flatten().any(|histogram| histogram.pages[bucket] > 0);
    let (Some(first), Some(last)) = ((0..BUCKETS).find(is_filled), (0..BUCKETS).rfind(is_filled)) else {
        return Vec::new();
    };
    let step = (last + 1 - first).div_ceil(rows);
    let joined =
        |pages: &[u64]| pages[first..=last].chunks(step).map(|run| run.iter().sum()).collect::<Vec<u64>>();
    let all: Vec<_> =
        all.iter().map(|histogram| histogram.map(|histogram| joined(&histogram.pages))).collect();

    let titles: String = HISTOGRAM_TITLES.iter().map(|title| format!(" {title:<21}")).collect();
    let mut lines = vec![String::new(), format!("{:>9} {}", "BELOW", titles.trim_end())];
    for (row, start) in (first..=last).step_by(step).enumerate() {
        let bound = bucket_bound_ns((start + step - 1).min(last)).map_or("longer".to_owned(), format_nanos);
        let cell = |pages: &Option<Vec<u64>>| {
            let Some(pages) = pages else { return format!(" {MISSING:>8}{:13}", "") };
            let bar =
                "#".repeat(
                    (pages[row] * BAR_COLUMNS).div_ceil(pages.iter().copied().fold(1, u64::max)) as usize
                );
            format!(" {:>8} {bar:<12}", figure(pages[row]))
        };
        lines.push(format!("{bound:>9} {}", all.iter().map(cell).collect::<String>().trim_end()));
    }
    lines
}

/// At most six characters.
fn short(count: u64) -> String {
    let units = [(1, ""), (1_000, "k"), (1_000_000, "M"), (1_000_000_000, "G")];
    let (unit, suffix) =
        units.into_iter().find(|unit| count / unit.0 < 100_000).unwrap_or((1_000_000_000_000, "T"));
    format!("{}{suffix}", count / unit)
}

#[cfg(test)]
mod tests {
    use std::{collections::BTreeMap, ffi::OsStr, os::unix::ffi::OsStrExt, time::Duration};

    use forerun_recording::FileInfo;
    use unicode_width::UnicodeWidthStr;

    use super::*;
    use crate::{GroupBy, Source, count::Counts};

    fn counts() -> Counts {
        let mut counts = Counts::default();
        let mut row = Row { hits: 123_456_789, misses: 7, ..Row::ZERO };
        row.lifetime.pages.fill(5);
        for id in 1..100 {
            let path = ["/長い".repeat(id).as_bytes(), b"/\x1b[2J\n\xff"].concat();
            let file = FileInfo { path: OsStr::from_bytes(&path).into(), ..FileInfo::default() };
            counts.count(id as u64, Label::File(file), &row, 1);
        }
        counts
    }

    fn view<'a>(counts: &'a Counts, missing: &'a BTreeMap<Source, String>) -> View<'a> {
        View { counts, missing, by: GroupBy::File, rows: None, is_summary: true, time: Duration::ZERO }
    }

    #[test]
    fn a_screen_fits_any_terminal_and_names_stay_inert() {
        let (counts, missing) = (counts(), BTreeMap::new());
        for (columns, height) in [(80, 24), (200, 60), (40, 10), (1, 1)] {
            let screen = screen(&view(&counts, &missing), columns, height);
            let text = screen.replace("\x1b[H", "").replace("\x1b[K", "").replace("\x1b[J", "");
            assert!(!text.contains('\x1b'));
            assert!(
                text.lines().count() < height && text.lines().all(|line| line.width() < columns),
                "{text}"
            );
        }
    }

    #[test]
    fn prefetched_pages_do_not_pass_for_cached_ones() {
        let (mut counts, missing) = (Counts::default(), BTreeMap::new());
        let row =
            Row { hits: 996, prefetch_hits: 996, misses: 4, used: 996, evicted_unused: 332, ..Row::ZERO };
        counts.count(1, Label::Other, &row, 1);
        let shares = "summary of 0.0 s: pages of 4 KiB, 0.0% cached, 99.6% prefetched, 0.4% missed";
        assert_eq!(heading(&view(&counts, &missing)), [shares, "25.0% of prefetches wasted"]);
    }

    #[test]
    fn what_is_missing_is_named_and_not_zero() {
        let (counts, missing) = (counts(), BTreeMap::from([(Source::Refaults, "no hook".to_owned())]));
        let text = plain(&view(&counts, &missing));
        assert!(text.contains("missing: refaults: no hook"));
        let total: Vec<_> = text.lines().nth(3).unwrap().split_whitespace().collect();
        assert_eq!(total[..7], ["12222222111", "693", "0", "0", "0", "0", "-"]);
    }
}
