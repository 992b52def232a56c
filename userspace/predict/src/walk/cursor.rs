//! Steps through the atlas as a walker would.

use super::{
    Atlas, Listing, Node,
    order::{Descent, Order},
    picks::{Picks, Seen},
};

/// All that it takes to repeat a walk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pattern {
    /// The walk ends with this folder.
    pub root: Node,
    pub order: Order,
    pub picks: Picks,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Picked(Node),
    Passed,
    /// The cursor stays until this folder is listed, or [`Cursor::skip`] is called.
    Unlisted(Node),
    End,
}

/// A walk by level is made depth first, once for each level, so that no order needs a queue.
#[derive(Clone, Copy, Debug)]
pub struct Cursor {
    pub pattern: Pattern,
    at: Node,
    /// Whether to go into `at`, rather than on from it.
    enters: bool,
    /// For a walk by level: the level, and whether it has any folder.
    level: u16,
    goes_deeper: bool,
    /// How many more files of a series it passes before it picks one.
    passes: u32,
}

impl Cursor {
    /// `at` must be the root or below it.
    pub fn after(atlas: &Atlas, pattern: Pattern, at: Node) -> Self {
        let (enters, level, passes) = (atlas[at].is_folder, atlas[at].level, pattern.picks.stride() - 1);
        Self { pattern, at, enters, level, goes_deeper: true, passes }
    }

    /// Goes past the folder that [`Step::Unlisted`] named.
    pub fn skip(&mut self, folder: Node) {
        (self.at, self.enters) = (folder, false);
    }

    pub fn step(&mut self, atlas: &Atlas, seen: &Seen) -> Step {
        let Pattern { root, order, picks } = self.pattern;
        let is_by_level = order.descent == Descent::ByLevel;
        let (folder, member) = if self.enters && !(is_by_level && atlas[self.at].level >= self.level) {
            (self.at, None)
        } else if self.at != root {
            (atlas[self.at].parent, Some(self.at))
        } else if is_by_level && self.goes_deeper {
            (self.level, self.goes_deeper, self.enters) = (self.level + 1, false, true);
            return Step::Passed;
        } else {
            return Step::End;
        };
        if atlas[folder].listing() != Listing::Known {
            return Step::Unlisted(folder);
        }
        let Some(next) = order.after(atlas, folder, member) else {
            (self.at, self.enters) = (folder, false);
            return Step::Passed;
        };
        let is_shown = !seen.passes_over(atlas, next);
        (self.at, self.enters) = (next, is_shown && atlas[next].is_folder);
        if is_by_level && atlas[next].level != self.level {
            return Step::Passed;
        }
        self.goes_deeper |= self.enters;
        if !is_shown || !picks.include(atlas, seen, next) {
            return Step::Passed;
        }
        if self.passes > 0 {
            self.passes -= 1;
            return Step::Passed;
        }
        self.passes = picks.stride() - 1;
        Step::Picked(next)
    }
}
