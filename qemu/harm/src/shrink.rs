//! Shrinks a case by editing its text, as long as the loss remains. Edits that do not parse are skipped.

use forerun_text::parse_size;

use crate::{
    case::{Case, PAGE},
    words::{joined, size_text, statements},
};

/// The words whose amounts are worth halving.
const COUNTS: [&str; 5] = ["files", "threads", "count", "hops", "passes"];
const SIZES: [&str; 2] = ["size", "length"];

type Text = Vec<Vec<String>>;

/// Applies each edit for which `keeps_loss` holds, until none is left or `most_tries` have been tried.
pub(crate) fn shrink(mut case: Case, most_tries: usize, mut keeps_loss: impl FnMut(&Case) -> bool) -> Case {
    let (mut tries, mut next, mut failures) = (0, 0, 0);
    loop {
        let edits = edits(&case);
        if tries == most_tries || failures >= edits.len() {
            return case;
        }
        // Resume at the last edit's position, to avoid retrying the edits that just failed.
        next %= edits.len();
        tries += 1;
        if keeps_loss(&edits[next]) {
            (case, failures) = (edits[next].clone(), 0);
        } else {
            (next, failures) = (next + 1, failures + 1);
        }
    }
}

/// The largest first: a program, a statement, a word.
fn edits(case: &Case) -> Vec<Case> {
    let original = case.to_string();
    let text: Text =
        statements(&original).iter().map(|words| words.iter().map(|&word| word.into()).collect()).collect();
    let mut edits = Vec::new();
    let mut edit = |change: &dyn Fn(&mut Text)| {
        let mut text = text.clone();
        change(&mut text);
        text.retain(|words| !words.is_empty());
        edits.extend(joined(&text).parse::<Case>());
    };
    for (at, words) in text.iter().enumerate().rev().filter(|(_, words)| !words[0].contains('=')) {
        let phases =
            text[at + 1..].iter().take_while(|next| words[0] == "program" && next[0] != "program").count();
        edit(&|text| drop(text.drain(at..=at + phases)));
    }
    for (at, words) in text.iter().enumerate() {
        for (place, word) in words.iter().enumerate() {
            // Without these a case would be no smaller, or would no longer say what it runs on.
            let is_kept = ["disk=", "array=", "size="].iter().any(|key| word.starts_with(key));
            if !is_kept && (place > 0 || word.contains('=')) {
                edit(&|text| drop(text[at].remove(place)));
            }
            if let Some(simpler) = simpler(word) {
                edit(&|text| text[at][place] = simpler.clone());
            }
        }
    }
    edits
}

fn simpler(word: &str) -> Option<String> {
    let (key, value) = word.split_once('=')?;
    let value = match key {
        "disk" => value.split_once(':')?.0.to_owned(),
        _ if COUNTS.contains(&key) => (value.parse::<u64>().ok()? / 2).to_string(),
        _ if SIZES.contains(&key) => size_text(parse_size(value).ok()? / 2 / PAGE * PAGE),
        _ => return None,
    };
    Some(format!("{key}={value}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    const LARGE: &str = "disk=nvme:5 fs=xfs seed=3; program files=8 size=64M type=mp4 threads=4; forward block=64K; \
                         random count=800 mapped passes=2; program background size=1G; random pace=1ms";

    #[test]
    fn only_what_the_loss_needs_is_left() {
        let loses = |case: &Case| {
            let program = &case.programs[0];
            program.size >= 16 << 20
                && program.phases.iter().any(|phase| phase.is_mapped && phase.count >= 100)
        };
        let shrunk = shrink(LARGE.parse().unwrap(), 1000, loses);
        assert_eq!(shrunk.to_string(), "disk=nvme; program size=16M; random count=100 mapped");
    }

    #[test]
    fn it_stops_at_its_limit_and_keeps_a_case_that_cannot_shrink() {
        let (case, mut tries): (Case, _) = (LARGE.parse().unwrap(), 0);
        let shrunk = shrink(case.clone(), 5, |_| {
            tries += 1;
            false
        });
        assert_eq!((shrunk.to_string(), tries), (case.to_string(), 5));
    }
}
