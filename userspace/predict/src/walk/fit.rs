//! Finds the pattern that best explains a walker's latest visits.

use std::iter;

use super::{
    Atlas, Node,
    cursor::{Cursor, Pattern, Step},
    names,
    order::{Descent, Order, Sort},
    picks::{Picks, Seen},
};

/// This many visits in a row, each the very next in some order, are a walk. By chance, three steps in a folder
/// of 20 files fit a given order once in 6,000 times.
pub const LEAST_VISITS: usize = 4;
/// So are at least this many steps of which three in four fit, since tar skips empty files and grep its exclusions.
const LEAST_ROUGH_STEPS: usize = 8;
/// A step is not explained if it skips more than this many picks, or takes the cursor more than this many moves.
const MOST_SKIPPED: u32 = 3;
const MOST_MOVES: usize = 2048;
const LONGEST_STRIDE: usize = 64;
/// What it counts against a pattern to skip a pick, to pass a folder that may hold one, and to fail altogether.
const SKIPPED: u32 = 4;
const PASSED_FOLDER: u32 = 1;
const UNEXPLAINED: u32 = SKIPPED * (MOST_SKIPPED + 1);

/// `trail` has the latest visit last. Of patterns that fit alike, `present` wins, and then the commonest.
pub fn fit(
    atlas: &Atlas,
    seen: &Seen,
    trail: &[Node],
    root: Node,
    present: Option<Pattern>,
) -> Option<Pattern> {
    let latest = *trail.get(LEAST_VISITS - 1..)?.last()?;
    let kinds: &[Picks] = match atlas[latest].is_folder {
        true => &[Picks::Folders],
        false if seen.picks_by_extension() => &[Picks::AllFiles, Picks::Extensions],
        false => &[Picks::AllFiles],
    };
    let plain = kinds.iter().flat_map(|&picks| Order::all().map(move |order| Pattern { root, order, picks }));
    let numbered = iter::once_with(|| series(atlas, trail, root)).flatten();
    let mut best: Option<(u32, Pattern)> = None;
    for pattern in present.map(|pattern| Pattern { root, ..pattern }).into_iter().chain(plain).chain(numbered)
    {
        let to_beat = best.map_or(u32::MAX, |(cost, _)| cost);
        if to_beat == 0 {
            break;
        }
        best = cost(atlas, seen, trail, pattern, to_beat).map(|cost| (cost, pattern)).or(best);
    }
    best.map(|(_, pattern)| pattern)
}

/// The series that the last two visits would be part of.
fn series(atlas: &Atlas, trail: &[Node], root: Node) -> Option<Pattern> {
    let &[before, latest] = trail.last_chunk()?;
    let series = names::series(&atlas[latest].name)?;
    let is_in_series =
        |node: Node| !atlas[node].is_folder && names::series(&atlas[node].name) == Some(series);
    if !is_in_series(before) || atlas[before].parent != atlas[latest].parent {
        return None;
    }
    let (from, to) = (atlas.rank(before, Sort::Number)?, atlas.rank(latest, Sort::Number)?);
    let between = &atlas.sorted(atlas[latest].parent, Sort::Number)[from.min(to)..from.max(to)];
    let stride = between.iter().filter(|&&node| is_in_series(node)).take(LONGEST_STRIDE + 1).count();
    let order = Order {
        descent: Descent::AfterFiles,
        files: Sort::Number,
        folders: Sort::Number,
        is_reversed: to < from,
    };
    let picks = Picks::Series { series, stride: stride as u32 };
    (1..=LONGEST_STRIDE).contains(&stride).then_some(Pattern { root, order, picks })
}

/// `None` if the pattern does not fit, or costs no less than `to_beat`.
fn cost(atlas: &Atlas, seen: &Seen, trail: &[Node], pattern: Pattern, to_beat: u32) -> Option<u32> {
    let steps = trail.len() - 1;
    let most_rough = if steps >= LEAST_ROUGH_STEPS { steps / 4 } else { 0 };
    let (mut total, mut rough, mut ends_exactly) = (0, 0, true);
    for (back, pair) in trail.windows(2).rev().enumerate() {
        let step = step_cost(atlas, seen, pattern, pair[0], pair[1]);
        if step.is_none_or(|(skipped, _)| skipped > 0) {
            rough += 1;
            ends_exactly &= back >= LEAST_VISITS - 1;
        }
        total += step.map_or(UNEXPLAINED, |(skipped, folders)| {
            (SKIPPED * skipped + PASSED_FOLDER * folders).min(UNEXPLAINED - 1)
        });
        if total >= to_beat || (back == 0 && step.is_none()) || (!ends_exactly && rough > most_rough) {
            return None;
        }
    }
    Some(total)
}

/// How many picks, and how many unlisted folders, lie between two visits.
fn step_cost(atlas: &Atlas, seen: &Seen, pattern: Pattern, from: Node, to: Node) -> Option<(u32, u32)> {
    if atlas.meet(pattern.root, from) != pattern.root {
        return None;
    }
    let mut cursor = Cursor::after(atlas, pattern, from);
    let (mut skipped, mut folders) = (0, 0);
    for _ in 0..MOST_MOVES {
        match cursor.step(atlas, seen) {
            Step::Picked(node) if node == to => return Some((skipped, folders)),
            Step::Picked(_) if skipped < MOST_SKIPPED => skipped += 1,
            Step::Passed => {}
            Step::Unlisted(folder) => {
                folders += 1;
                cursor.skip(folder);
            }
            Step::Picked(_) | Step::End => break,
        }
    }
    None
}
