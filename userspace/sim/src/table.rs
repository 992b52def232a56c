//! Formats outcomes as text tables.

use forerun_text::{Table, format_nanos};

use crate::{Outcome, TimeUnit};

fn time(outcome: &Outcome, time: u64) -> String {
    match outcome.time_unit {
        TimeUnit::References => time.to_string(),
        TimeUnit::Nanoseconds => format_nanos(time),
    }
}

fn percent(part: u64, whole: u64) -> String {
    format!("{:.2}", part as f64 * 100.0 / whole.max(1) as f64)
}

fn case(outcome: &Outcome) -> [String; 3] {
    let fetch = outcome
        .fetch_time
        .map_or_else(|| outcome.disk.unwrap_or_default().to_owned(), |fetch| time(outcome, fetch));
    [outcome.policy.to_string(), outcome.cache_blocks.to_string(), fetch]
}

/// A row for each outcome and, below, one for each that had a prediction model.
pub fn table(outcomes: &[Outcome]) -> String {
    let mut all =
        Table::new(["policy", "cache", "fetch", "hit %", "late %", "fetches", "requests", "elapsed"]);
    let mut models =
        Table::new(["policy", "cache", "fetch", "accuracy %", "lead time", "wasted", "wasted time"]);
    for outcome in outcomes {
        let tally = outcome.tally;
        let [hits, late] = [tally.hits, tally.partial_hits].map(|count| percent(count, tally.references));
        let figures = [
            hits,
            late,
            tally.fetches.to_string(),
            tally.disk_requests.to_string(),
            time(outcome, tally.elapsed),
        ];
        all.row(case(outcome).into_iter().chain(figures));
        if let (Some(forecasts), Some(guesses)) = (tally.forecasts, tally.guesses) {
            models.row(case(outcome).into_iter().chain([
                percent(forecasts.correct_predictions, forecasts.accesses),
                time(outcome, forecasts.lead_time.round() as u64),
                guesses.wasted.to_string(),
                time(outcome, forecasts.wasted_time),
            ]));
        }
    }
    match outcomes.iter().any(|outcome| outcome.tally.forecasts.is_some()) {
        true => format!("{all}\n\n{models}"),
        false => all.to_string(),
    }
}
