//! A pass over one folder in no order, as a training job's data loader makes.
//!
//! Nothing says which file is next, but all will be read. They are fetched in the order of their inodes, which
//! is roughly that of the disk.

use std::collections::VecDeque;

use super::{
    Ahead, Atlas, Listing, Node,
    cursor::{Cursor, Pattern, Step},
    order::{Descent, Order, Sort},
    picks::{Picks, Seen},
};

/// How many files in a row must be alike: if the job has listed their folder, and if it has the names from
/// elsewhere. A compiler or an interpreter does not open so many of one kind at one level.
const ALIKE_IF_LISTED: usize = 16;
const ALIKE: usize = 48;
/// A data set has its files in one folder, or in one for each class, or in one for each class of each part.
const MOST_LEVELS: u16 = 3;
/// The job must also have read this share of the set. A few reads among a million files are no pass.
const FILES_PER_VISIT: u64 = 64;
/// This many files in a row from elsewhere end the pass.
const MOST_STRAYS: usize = 32;

#[derive(Default)]
pub struct Shuffle {
    /// The latest visits, while they are alike.
    alike: VecDeque<Node>,
    run: u64,
    bytes: u64,
    seen: Seen,
    cursor: Option<Cursor>,
    strays: usize,
}

impl Shuffle {
    pub fn is_recognised(&self) -> bool {
        self.cursor.is_some()
    }

    pub fn trail(&self) -> impl Iterator<Item = Node> {
        self.alike.iter().copied()
    }

    /// A visit to a file that no course expected.
    pub fn visit(&mut self, atlas: &Atlas, node: Node, bytes: u64) {
        let is_alike = self.alike.back().is_none_or(|&last| {
            atlas[last].level == atlas[node].level
                && atlas[last].extension == atlas[node].extension
                && atlas[node].level - atlas[atlas.meet(last, node)].level <= MOST_LEVELS
        });
        let is_within =
            self.cursor.is_some_and(|Cursor { pattern, .. }| atlas.meet(pattern.root, node) == pattern.root);
        if self.is_recognised() && !is_within && self.strays < MOST_STRAYS {
            self.strays += 1;
            return;
        }
        if !is_within && (!is_alike || self.is_recognised()) {
            *self = Self::default();
        }
        if self.alike.len() == ALIKE {
            self.alike.pop_front();
        }
        self.seen.add(atlas, node, None);
        self.alike.push_back(node);
        (self.run, self.bytes, self.strays) = (self.run + 1, self.bytes + bytes, 0);
    }

    /// Picks up to `count` more files, if the whole set fits in `room` bytes.
    pub fn advance(&mut self, atlas: &Atlas, count: usize, room: u64, ahead: &mut Ahead) {
        if self.cursor.is_none() {
            self.cursor = self.recognise(atlas, room, ahead);
        }
        let Some(cursor) = &mut self.cursor else { return };
        while ahead.expected.len() < count {
            match cursor.step(atlas, &self.seen) {
                Step::Picked(node) if !atlas[node].is_visited => ahead.expected.push(node),
                Step::Picked(_) | Step::Passed => {}
                Step::Unlisted(folder) => return ahead.to_list.push(folder),
                Step::End => return,
            }
        }
    }

    fn recognise(&self, atlas: &Atlas, room: u64, ahead: &mut Ahead) -> Option<Cursor> {
        let latest = *self.alike.back().filter(|_| self.alike.len() >= ALIKE_IF_LISTED)?;
        let root = atlas.around(self.trail());
        let levels = atlas[latest].level - atlas[root].level;
        if levels > MOST_LEVELS || (self.alike.len() < ALIKE && !atlas[root].is_visited) {
            return None;
        }
        // The folders on the way to one file stand for all the others.
        let folders: Vec<_> = atlas.upwards(latest).skip(1).take(levels.into()).collect();
        ahead.to_list.extend(folders.iter().filter(|&&folder| atlas[folder].listing() != Listing::Known));
        let files =
            folders.iter().map(|&folder| atlas[folder].members().len() as u64).fold(1, u64::saturating_mul);
        let fits = files <= self.run * FILES_PER_VISIT && files.saturating_mul(self.bytes / self.run) <= room;
        let order = Order {
            descent: Descent::AfterFiles,
            files: Sort::Inode,
            folders: Sort::Inode,
            is_reversed: false,
        };
        let pattern = Pattern { root, order, picks: Picks::Extensions };
        (ahead.to_list.is_empty() && fits).then(|| Cursor::after(atlas, pattern, root))
    }
}
