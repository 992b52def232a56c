//! One walker: where it has been, where it is expected, and how far ahead of it we may go.
//!
//! The lead follows TCP's slow start. Each expected visit adds one, so it doubles each time that the walker
//! catches up with what was planned, and never exceeds what the walker has confirmed.

use std::collections::VecDeque;

use rustc_hash::FxHashSet;

use super::{
    Atlas, Listing, Node,
    cursor::{Cursor, Step},
    fit::{LEAST_VISITS, fit},
    picks::{Picks, Seen},
};

/// How many visits are remembered.
const TRAIL: usize = 16;
const FIRST_LEAD: usize = 4;
/// What each planned node that the walker passes over takes from the lead.
const LEAD_PER_PASS: usize = 2;
/// The most folders that are asked for at once. Listing one is a chain of waits, which only others can overlap.
const MOST_LISTINGS: usize = 32;
/// The plan is topped up once it lacks this fraction of the lead, so that the disk gets reads that it can merge.
const BATCHES_A_LEAD: usize = 8;
const MOST_MOVES: usize = 8192;
/// Telling the order may take the listings of this many folders that the walker has not listed itself.
const MOST_GUESSED_LISTINGS: usize = 5;
/// After each this many failures to find a pattern, one more visit goes by between attempts.
const FAILURES_PER_DELAY: u32 = 4;
const LONGEST_DELAY: u32 = 16;

/// What a course wants done.
#[derive(Default)]
pub struct Ahead {
    /// In the order in which they will be visited.
    pub expected: Vec<Node>,
    /// Folders whose listings it needs to go on.
    pub to_list: Vec<Node>,
    /// Expected before, but the walker has gone past them.
    pub passed: Vec<Node>,
}

#[derive(Default)]
pub struct Course {
    trail: Vec<Node>,
    seen: Seen,
    cursor: Option<Cursor>,
    plan: VecDeque<Node>,
    planned: FxHashSet<Node>,
    lead: usize,
    /// The latest visit was not the first of the plan.
    is_in_doubt: bool,
    /// It was not in the plan at all.
    is_lost: bool,
    failures: u32,
    /// How many visits must come before the next attempt to find a pattern.
    delay: u32,
    /// The folder at which the cursor has stopped.
    blocked_at: Option<Node>,
}

impl Course {
    /// The latest visits, the latest last.
    pub fn trail(&self) -> &[Node] {
        &self.trail
    }

    pub fn expects(&self, node: Node) -> bool {
        self.planned.contains(&node)
    }

    pub fn is_recognised(&self) -> bool {
        self.cursor.is_some()
    }

    /// Whether the latest visit followed a pattern.
    pub fn is_on_track(&self) -> bool {
        self.is_recognised() && !self.is_lost
    }

    pub fn plan(&self) -> impl Iterator<Item = Node> {
        self.plan.iter().copied()
    }

    pub fn visit(&mut self, atlas: &Atlas, node: Node, ahead: &mut Ahead) {
        self.seen.add(atlas, node, self.trail.last().copied());
        if self.trail.len() == TRAIL {
            self.trail.remove(0);
        }
        self.trail.push(node);
        self.delay = self.delay.saturating_sub(1);
        self.is_lost = !self.expects(node);
        self.is_in_doubt |= self.plan.front() != Some(&node);
        if self.is_lost {
            return;
        }
        while let Some(first) = self.plan.pop_front() {
            self.planned.remove(&first);
            if first == node {
                break;
            }
            self.lead = self.lead.saturating_sub(LEAD_PER_PASS);
            ahead.passed.push(first);
        }
        self.lead += 1;
    }

    /// Extends the plan to at most `longest` nodes. Call it after visits, and when listings have come.
    pub fn advance(&mut self, atlas: &Atlas, longest: usize, ahead: &mut Ahead) {
        if self.is_in_doubt && self.delay == 0 && self.trail.len() >= LEAST_VISITS {
            self.reconsider(atlas, ahead);
        }
        self.lead = self.lead.min(longest);
        let is_due = self.blocked_at.is_some() || self.plan.len() < self.lead - self.lead / BATCHES_A_LEAD;
        let Some(cursor) = self.cursor.as_mut().filter(|_| is_due && !self.is_lost) else { return };
        let blocked_at = self.blocked_at.take();
        for _ in 0..MOST_MOVES {
            if self.plan.len() >= self.lead {
                break;
            }
            match cursor.step(atlas, &self.seen) {
                Step::Picked(node) if !atlas[node].is_visited && self.planned.insert(node) => {
                    self.plan.push_back(node);
                    ahead.expected.push(node);
                }
                Step::Picked(_) | Step::Passed => {}
                Step::Unlisted(folder) => {
                    self.blocked_at = Some(folder);
                    if blocked_at != Some(folder) || atlas[folder].listing() != Listing::Asked {
                        scout(atlas, &self.seen, *cursor, self.lead - self.plan.len(), &mut ahead.to_list);
                    }
                    break;
                }
                Step::End => break,
            }
        }
    }

    fn reconsider(&mut self, atlas: &Atlas, ahead: &mut Ahead) {
        let present = self.cursor.map(|cursor| cursor.pattern);
        let latest = &self.trail[self.trail.len() - LEAST_VISITS..];
        let mut root = atlas.around(latest.iter().copied().skip(if present.is_some() { 2 } else { 0 }));
        root = present.map_or(root, |present| atlas.meet(root, present.root));
        // A walker that has listed the folder above may well go on there.
        while root != Atlas::ROOT && atlas[atlas[root].parent].is_visited {
            root = atlas[root].parent;
        }

        let mut needed = Vec::new();
        for folder in latest.iter().flat_map(|&node| atlas.upwards(node).skip(1)) {
            if atlas.meet(root, folder) == root
                && atlas[folder].listing() != Listing::Known
                && !needed.contains(&folder)
            {
                needed.push(folder);
            }
        }
        let guessed = needed.iter().filter(|&&folder| !atlas[folder].is_visited).count();
        if !needed.is_empty() && guessed <= MOST_GUESSED_LISTINGS {
            return ahead.to_list.extend(needed);
        }

        self.is_in_doubt = false;
        let Some(pattern) = fit(atlas, &self.seen, &self.trail, root, present) else {
            self.failures += 1;
            self.delay = (self.failures / FAILURES_PER_DELAY).min(LONGEST_DELAY);
            if self.is_lost {
                self.lead -= self.lead / 4;
            }
            return;
        };
        self.failures = 0;
        if self.is_lost || Some(pattern) != present {
            // What the old plan held is not given up: a walker that was misjudged mostly comes to it later.
            self.cursor = Some(Cursor::after(atlas, pattern, latest[LEAST_VISITS - 1]));
            self.plan.clear();
            self.planned.clear();
            self.lead = self.lead.max(FIRST_LEAD);
            (self.is_lost, self.blocked_at) = (false, None);
        }
    }
}

/// Finds the unlisted folders among those that will supply the next `picks` picks, if each supplies a few.
fn scout(atlas: &Atlas, seen: &Seen, mut cursor: Cursor, picks: usize, to_list: &mut Vec<Node>) {
    const PICKS_A_FOLDER: usize = 8;
    let (mut found, mut folders) = (0, 0);
    for _ in 0..MOST_MOVES {
        match cursor.step(atlas, seen) {
            Step::Picked(_) => found += 1,
            Step::Passed => {}
            Step::Unlisted(folder) => {
                to_list.push(folder);
                cursor.skip(folder);
                folders += 1;
                found += if cursor.pattern.picks == Picks::Folders { 0 } else { PICKS_A_FOLDER };
            }
            Step::End => return,
        }
        if found >= picks || folders == MOST_LISTINGS {
            return;
        }
    }
}
