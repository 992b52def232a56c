//! A report as one JSON object. What the kernel could not give is `null`.

use forerun_recording::PAGE_SIZE;
use forerun_sim::{Estimate, Outlook};
use forerun_text::inert;
use serde_json::{Map, Value, json};

use crate::{
    Report,
    analysis::Counts,
    findings::{self, Finding},
    listing::{ASKED, FETCHED, IDLE, PREFETCHED, REFAULTED, USED, WAITED, WASTED},
    outlook::Comparison,
};

/// As many as the page lists.
const MOST_FILES: usize = 2000;

impl Report<'_> {
    /// The summary, for programs. The estimate is its only `speedup` key.
    pub fn json(&self) -> String {
        let files = self.files.iter().take(MOST_FILES).map(|file| {
            let mut object = self.figures(&file.counts);
            object.insert("path".into(), self.name(file).into());
            object.insert("pattern".into(), file.pattern().name().into());
            object
        });
        let (comparison, why_not) = (self.outlook.as_ref().ok(), self.outlook.as_ref().err());
        json!({
            "events": self.source.events,
            "duration_ns": self.source.duration_ns,
            "warnings": self.warnings.iter().map(|warning| text(warning)).collect::<Vec<_>>(),
            "total": self.figures(&self.total),
            "files": files.collect::<Vec<_>>(),
            "speedup": comparison.map(Comparison::speedup),
            "estimate": comparison.map(estimate),
            "no_estimate": why_not.map(|why| text(why)),
            "findings": findings::of(self).iter().map(finding).collect::<Vec<_>>(),
        })
        .to_string()
    }

    fn figures(&self, counts: &Counts) -> Map<String, Value> {
        let figures = [
            ("asked_bytes", ASKED, 1),
            ("fetched_bytes", FETCHED, PAGE_SIZE),
            ("prefetched_bytes", PREFETCHED, PAGE_SIZE),
            ("used_bytes", USED, PAGE_SIZE),
            ("wasted_bytes", WASTED, PAGE_SIZE),
            ("not_yet_used_bytes", IDLE, PAGE_SIZE),
            ("refaulted_bytes", REFAULTED, PAGE_SIZE),
            ("waited_ns", WAITED, 1),
        ];
        let entries = figures.map(|(key, figure, unit)| {
            (key.to_owned(), Value::from(figure.value(self, counts).map(|value| value.saturating_mul(unit))))
        });
        entries.into_iter().collect()
    }
}

fn text(text: &str) -> String {
    inert(text.as_bytes())
}

fn estimate(comparison: &Comparison) -> Value {
    let run = |Estimate { elapsed_ns, disk_requests, disk_bytes, .. }| json!({"elapsed_ns": elapsed_ns, "disk_requests": disk_requests, "disk_bytes": disk_bytes});
    let outlook @ Outlook { measured, check, .. } = &comparison.outlook;
    json!({
        "stock": run(outlook.stock),
        "forerun": run(outlook.forerun),
        "advice_verify": outlook.verifying.map(run),
        "bound": run(outlook.bound),
        "what_if": comparison.is_what_if.then_some(outlook.disk),
        "cache_bytes": outlook.cache_bytes,
        "truncated": outlook.truncated,
        "device": {
            "name": text(&measured.name),
            "rotational": measured.is_rotational,
            "timed_requests": measured.timed_requests,
            "latency_ns": measured.latency_ns,
            "queued_ns": measured.queued_ns,
            "bytes_per_second": measured.bytes_per_second,
            "assumed": measured.assumed,
        },
        "check": {
            "recorded": {"elapsed_ns": check.recorded_ns, "disk_bytes": check.recorded_bytes},
            "simulated": run(check.simulated),
        },
    })
}

fn finding(finding: &Finding) -> Value {
    let remedies =
        finding.remedies.iter().map(|remedy| json!({"try": remedy.command, "effect": remedy.effect}));
    json!({"title": finding.title, "evidence": text(&finding.evidence), "remedies": remedies.collect::<Vec<_>>()})
}
