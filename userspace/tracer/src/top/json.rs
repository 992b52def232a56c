//! A view as one JSON object. What this kernel cannot give is `null`.

use forerun_events::{Histogram, Row};
use forerun_text::inert_path;
use serde_json::{Map, Value, json};

use super::view::View;
use crate::count::{
    Label,
    measures::{HISTOGRAMS, PAGE_COUNTS, TIMES, bucket_bound_ns},
};

pub fn object(view: &View<'_>) -> Value {
    let groups = view.counts.groups().into_iter().take(view.rows.unwrap_or(usize::MAX));
    let rows = groups.map(|(label, row)| {
        let mut object = describe(label);
        object.as_object_mut().expect("a label is an object").extend(measures(view, row));
        object
    });
    let missing = view.missing.iter().map(|(source, reason)| (source.to_string(), json!(reason)));
    json!({
        "type": if view.is_summary { "summary" } else { "interval" },
        "time_ns": view.time.as_nanos() as u64,
        "elapsed_ns": view.counts.elapsed.as_nanos() as u64,
        "by": view.by.name(),
        "total": measures(view, &view.counts.total()),
        "rows": rows.collect::<Vec<_>>(),
        "untracked_pages": view.counts.untracked_pages,
        "lost_events": view.counts.lost_events,
        "missing": missing.collect::<Map<_, _>>(),
    })
}

fn describe(label: &Label) -> Value {
    let name = super::text::name(label);
    match label {
        Label::File(file) => {
            json!({"name": name, "path": inert_path(&file.path), "device": file.device.to_string(), "inode": file.inode})
        }
        Label::Process { pid, name: command } => {
            json!({"name": name, "pid": pid, "command": inert_path(command)})
        }
        Label::Cgroup { id, path } => {
            json!({"name": name, "cgroup": path.as_ref().map(inert_path), "cgroup_id": id})
        }
        Label::Device { id, .. } => json!({"name": name, "device": id.to_string()}),
        Label::Untracked | Label::Other => json!({"name": name}),
    }
}

fn measures(view: &View<'_>, row: &Row) -> Map<String, Value> {
    let counts =
        PAGE_COUNTS.iter().chain(TIMES).map(|measure| (measure.key, json!(measure.of(row, view.missing))));
    let histograms =
        HISTOGRAMS.iter().map(|measure| (measure.key, json!(measure.of(row, view.missing).map(histogram))));
    counts.chain(histograms).map(|(key, value)| (key.to_owned(), value)).collect()
}

fn histogram(histogram: &Histogram) -> Value {
    let pages: u64 = histogram.pages.iter().sum();
    let filled = histogram.pages.iter().enumerate().filter(|bucket| *bucket.1 > 0);
    let buckets = filled.map(|(bucket, pages)| json!({"below_ns": bucket_bound_ns(bucket), "pages": pages}));
    json!({
        "pages": pages,
        "mean_ns": histogram.total_us.checked_div(pages).map(|mean| mean.saturating_mul(1000)),
        "buckets": buckets.collect::<Vec<_>>(),
    })
}
