//! What is remembered of one tree's use of one file.

use forerun_models::{Symbol, Weigh};

use super::processes::Tree;
use crate::touch::Touch;

/// What may be done with a file that the model does not know.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Learned,
    /// The tree wrote it, so it is cached, and its name may never recur.
    Written,
    Ignored,
}

#[derive(Clone, Copy)]
pub struct Use {
    pub standing: Standing,
    /// A known program that nothing predicted. It is fetched if it proves to be cold.
    pub is_unexpected_program: bool,
    /// The start and end of the pages that it read first, and when.
    first_pages: (u32, u32),
    read_ns: u64,
}

impl Weigh for Use {}

impl Use {
    pub fn new(standing: Standing, is_unexpected_program: bool) -> Self {
        Self { standing, is_unexpected_program, first_pages: (0, 0), read_ns: 0 }
    }

    /// Notes the first read, and says whether this is it.
    pub fn begins_with(&mut self, touch: &Touch, now_ns: u64) -> bool {
        let is_first = self.first_pages.1 == 0;
        if is_first {
            (self.first_pages, self.read_ns) = ((touch.exact.start, touch.exact.end), now_ns);
        }
        is_first
    }

    /// Whether a wait shows that the file has left the cache since the tree used it. It shows nothing if the
    /// touch has any page that the tree may never have read.
    pub fn was_evicted(&self, touch: &Touch, now_ns: u64) -> bool {
        let began_ns = now_ns.saturating_sub(touch.waited_ns.unwrap_or(0));
        let (start, end) = self.first_pages;
        self.standing == Standing::Written
            || (start <= touch.exact.start && touch.exact.end <= end && began_ns > self.read_ns)
    }
}

pub fn use_key(tree: &Tree, symbol: Symbol) -> Symbol {
    symbol ^ tree.epoch.get().wrapping_mul(0x9e37_79b9_7f4a_7c15)
}
