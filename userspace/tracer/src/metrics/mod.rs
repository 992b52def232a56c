//! `forerun metrics`: the probes' counters, and any that the caller adds, for Prometheus.

mod exposition;
mod server;

use std::{collections::BTreeMap, time::Duration};

use anyhow::Result;
use forerun_events::Row;
use forerun_text::say;

pub use self::{exposition::Exposition, server::MetricsServer};
use crate::{
    Detail, GroupBy, Scope,
    count::{
        Counter, Label,
        measures::{HISTOGRAMS, PAGE_COUNTS, WAITED, accumulate},
    },
    top,
};

/// This many devices get a permanent label, since a counter must not change series. Later ones share one.
const MOST_DEVICES: usize = 64;
const OTHER_DEVICES: &str = "other";

/// The probes' counts since they were attached.
#[derive(Default)]
struct Totals {
    devices: BTreeMap<String, Row>,
    elapsed: Duration,
    untracked_pages: u64,
    lost_events: u64,
}

impl Totals {
    fn count(&mut self, label: &Label, row: &Row) {
        let has_room = |name: &String| self.devices.len() < MOST_DEVICES || self.devices.contains_key(name);
        let name = matches!(label, Label::Device { .. }).then(|| top::name(label)).filter(has_room);
        accumulate(self.devices.entry(name.unwrap_or(OTHER_DEVICES.to_owned())).or_insert(Row::ZERO), row, 1);
    }
}

/// Adds metrics from another source to a scrape.
type Collector = fn(&mut Exposition) -> Result<()>;

/// The default has no probes.
#[derive(Default)]
pub struct Metrics {
    counter: Option<Counter>,
    totals: Totals,
    collectors: Vec<Collector>,
}

impl Metrics {
    /// Attaches the probes to the whole machine. Where they cannot run it says why, and does without them.
    pub fn with_probes(track_bytes: Option<u64>) -> Self {
        Self::with_detail(track_bytes, Detail::Full)
    }

    /// [`Self::with_probes`], at a chosen level of detail.
    pub fn with_detail(track_bytes: Option<u64>, detail: Detail) -> Self {
        let counter = Counter::start(&Scope::default(), GroupBy::Device, track_bytes, detail);
        let counter = counter.inspect_err(|error| say(format_args!("no probe counters: {error:#}"))).ok();
        for (source, reason) in counter.iter().flat_map(Counter::missing) {
            say(format_args!("missing: {source}: {reason}"));
        }
        Self { counter, ..Self::default() }
    }

    /// Also runs `collector` for each scrape.
    #[must_use]
    pub fn including(mut self, collector: Collector) -> Self {
        self.collectors.push(collector);
        self
    }

    pub fn has_probes(&self) -> bool {
        self.counter.is_some()
    }

    /// Everything as it is now, in the text format 0.0.4.
    pub fn text(&mut self) -> Result<String> {
        let mut page = Exposition::default();
        page.add("build_info", "The release of forerun", true, [("version", env!("CARGO_PKG_VERSION"))], 1.0);
        self.collectors.iter().try_for_each(|collect| collect(&mut page))?;
        page.add_plain("probe_attached", "1 while the probes are counting", true, self.has_probes().into());
        self.add_probes(&mut page)?;
        Ok(page.text()?)
    }

    fn add_probes(&mut self, page: &mut Exposition) -> Result<()> {
        let Self { counter: Some(counter), totals, .. } = self else { return Ok(()) };
        let counts = counter.take()?;
        counts.groups().into_iter().for_each(|(label, row)| totals.count(label, row));
        totals.elapsed += counts.elapsed;
        totals.untracked_pages += counts.untracked_pages;
        totals.lost_events += counts.lost_events;

        page.add_plain(
            "probe_counting_seconds",
            "How long the probes have counted",
            false,
            totals.elapsed.as_secs_f64(),
        );
        page.add_plain(
            "probe_lost_events",
            "Calls that the probes did not see",
            false,
            totals.lost_events as f64,
        );
        let help = "Pages inserted without room to track their use and lifetime";
        page.add_plain("probe_untracked_pages", help, false, totals.untracked_pages as f64);
        let missing = counter.missing();
        for source in missing.keys() {
            page.add(
                "probe_missing",
                "1 for what this kernel cannot show, or --light leaves out",
                true,
                [("source", source.to_string())],
                1.0,
            );
        }
        let mut whole = Row::ZERO;
        for (device, row) in &totals.devices {
            accumulate(&mut whole, row, 1);
            for measure in PAGE_COUNTS {
                if let Some(&pages) = measure.of(row, missing) {
                    let name = format!("cache_{}_pages", measure.key);
                    page.add(&name, measure.help, false, [("device", device)], pages as f64);
                }
            }
            if let Some(&time) = WAITED.of(row, missing) {
                page.add("cache_waited_seconds", WAITED.help, false, [("device", device)], time as f64 / 1e9);
            }
        }
        for measure in HISTOGRAMS {
            if let Some(histogram) = measure.of(&whole, missing) {
                page.add_histogram(&format!("cache_{}_seconds", measure.key), measure.help, histogram);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use forerun_recording::DeviceId;

    use super::*;

    #[test]
    fn labels_are_bounded_and_keep_their_counts() {
        let mut totals = Totals::default();
        for minor in (0..1000).chain(0..1000) {
            totals.count(
                &Label::Device { id: DeviceId { major: 0, minor }, name: None },
                &Row { hits: 1, ..Row::ZERO },
            );
        }
        assert_eq!(totals.devices.len(), MOST_DEVICES + 1);
        assert_eq!(totals.devices["0:5"].hits, 2);
        assert_eq!(totals.devices[OTHER_DEVICES].hits, 2 * (1000 - MOST_DEVICES as u64));
    }
}
