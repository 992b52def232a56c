//! Axes, legends, lines and bars. Labels are HTML, so they stay sharp and selectable at any width.

use std::ops::Range;

use forerun_text::{format_nanos, format_size};

use super::html::{Html, html, join};
use crate::{
    analysis::{Histogram, share},
    raster::Colour,
    wording::{format_pages, format_times, without_point_zero},
};

/// Labels at shares of the axis's length.
#[derive(Default)]
pub struct Axis(Vec<(f64, String)>);

impl Axis {
    pub fn time(nanos: &Range<u64>) -> Self {
        let steps = (0..19).flat_map(|power| [1, 2, 5].map(|digit| digit * 10u64.pow(power)));
        let step = fitting_step(nanos, steps, 6);
        let (unit, name) = [(1_000_000_000, "s"), (1_000_000, "ms"), (1000, "us")]
            .into_iter()
            .find(|&(unit, _)| nanos.end >= unit)
            .unwrap_or((1, "ns"));
        Self::stepped(nanos, step, |value| format!("{} {name}", value as f64 / unit as f64))
    }

    pub fn bytes(bytes: &Range<u64>, suffix: &str) -> Self {
        let step = fitting_step(bytes, (0..64).map(|power| 1 << power), 5);
        // A unit of at most four steps keeps neighbouring labels distinct and exact.
        let power = (step.saturating_mul(4).ilog2() / 10).min(bytes.end.max(1).ilog2() / 10).min(4);
        let name = ["B", "KiB", "MiB", "GiB", "TiB"][power as usize];
        Self::stepped(bytes, step, |value| {
            format!("{} {name}{suffix}", value as f64 / (1u64 << (10 * power)) as f64)
        })
    }

    /// One label at the far end.
    pub fn up_to(bytes: u64) -> Self {
        Self(vec![(1.0, without_point_zero(&format_size(bytes)))])
    }

    fn stepped(range: &Range<u64>, step: u64, label: impl Fn(u64) -> String) -> Self {
        let values = (range.start.div_ceil(step)..=range.end / step).map(|index| index * step);
        Self(
            values.map(|value| (share(value - range.start, range.end - range.start), label(value))).collect(),
        )
    }

    fn labels(&self, side: &str) -> Html {
        join(
            self.0
                .iter()
                .map(|(at, label)| html!("<span style='{}:{}'>{}</span>", side, percent(*at), label)),
        )
    }
}

fn fitting_step(range: &Range<u64>, mut steps: impl Iterator<Item = u64>, most: u64) -> u64 {
    steps.find(|step| (range.end - range.start) / step < most).unwrap_or(u64::MAX)
}

pub fn percent(share: f64) -> String {
    format!("{:.2}%", share * 100.0)
}

/// `content` between two axes. `class` sets the height.
pub fn frame(class: &str, across: &Axis, up: &Axis, content: &Html) -> Html {
    let grid = join(up.0.iter().map(|(at, _)| html!("<hr style='bottom:{}'>", percent(*at))));
    html!(
        "<div class='chart {}'><div class=up>{}</div><div class=area>{}{}</div><div class=across>{}</div></div>",
        class,
        up.labels("bottom"),
        grid,
        *content,
        across.labels("left"),
    )
}

pub fn css([red, green, blue]: Colour) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

pub fn legend<T: std::fmt::Display>(entries: impl IntoIterator<Item = (T, Colour)>) -> Html {
    let entry = |(name, colour)| html!("<span><i style='background:{}'></i>{}</span>", css(colour), name);
    html!("<p class=legend>{}</p>", join(entries.into_iter().map(entry)))
}

/// A line that holds each value for an equal time, in a box one unit square.
pub fn staircase(values: &[u64], top: u64, colour: Colour) -> Html {
    let mut path = String::new();
    for (index, &value) in values.iter().enumerate() {
        let (height, end) = (1.0 - share(value, top), (index + 1) as f64 / values.len() as f64);
        path += &format!("{}{height:.4}H{end:.4}", if index == 0 { "M0 " } else { "V" });
    }
    html!("<path d='{}' stroke='{}'/>", path, css(colour))
}

/// The buckets within `shown`, so that histograms side by side can share an axis.
pub fn histogram(histogram: &Histogram, shown: &Range<u64>) -> Html {
    let buckets: Vec<_> = histogram.buckets().filter(|bucket| shown.contains(&bucket.start_ns)).collect();
    let top = buckets.iter().map(|bucket| bucket.pages).max().unwrap_or(0);
    let bars = join(buckets.iter().map(|bucket| {
        let times = format_times(bucket.start_ns, bucket.end_ns);
        let height = percent(share(bucket.pages, top));
        html!("<b title='{}: {}' style='height:{}'></b>", times, format_pages(bucket.pages), height)
    }));
    let every = if buckets.len() > 21 { 1000 } else { 10 };
    let labelled = |nanos: u64| {
        buckets.len() <= 4 || nanos.checked_ilog(every).is_some_and(|power| every.pow(power) == nanos)
    };
    let labels = (buckets.iter().enumerate().filter(|(_, bucket)| labelled(bucket.start_ns))).map(
        |(index, bucket)| {
            (index as f64 / buckets.len() as f64, without_point_zero(&format_nanos(bucket.start_ns)))
        },
    );
    let up = Axis::bytes(&(0..top.saturating_mul(forerun_recording::PAGE_SIZE)), "");
    frame("short", &Axis(labels.collect()), &up, &html!("<div class=bars>{}</div>", bars))
}

#[cfg(test)]
mod tests {
    use super::Axis;

    #[test]
    fn labels_are_round_and_distinct() {
        let labels = |axis: Axis| axis.0.into_iter().map(|(_, label)| label).collect::<Vec<_>>().join(", ");
        assert_eq!(labels(Axis::time(&(12_001_000_000..12_013_000_000))), "12.005 s, 12.01 s");
        assert_eq!(labels(Axis::bytes(&(0..3 << 19), "")), "0 MiB, 0.5 MiB, 1 MiB, 1.5 MiB");
        assert_eq!(labels(Axis::time(&(0..0))), "0 ns");
    }
}
