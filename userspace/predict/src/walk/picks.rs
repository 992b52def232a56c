//! Which of the things that it passes a walker visits.

use super::{Atlas, Node, names};

/// A walker that has opened more kinds of file than this does not pick by kind.
const MOST_EXTENSIONS: usize = 16;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Picks {
    Folders,
    AllFiles,
    /// The extensions that it has opened.
    Extensions,
    /// Every `stride`th file of one numbered series.
    Series {
        series: u64,
        stride: u32,
    },
}

/// The kinds that a walker has visited.
#[derive(Default)]
pub struct Seen {
    extensions: Vec<u32>,
    /// Shells and many search tools pass over names that begin with a dot.
    hidden: bool,
}

impl Seen {
    /// `before` is the visit before it.
    pub fn add(&mut self, atlas: &Atlas, node: Node, before: Option<Node>) {
        let extension = atlas[node].extension;
        if self.picks_by_extension() && !self.extensions.contains(&extension) {
            self.extensions.push(extension);
        }
        let shared = before.map_or(atlas[node].parent, |before| atlas.meet(node, before));
        self.hidden |= atlas.upwards(node).take_while(|&up| up != shared).any(|up| atlas[up].is_hidden());
    }

    pub fn picks_by_extension(&self) -> bool {
        self.extensions.len() <= MOST_EXTENSIONS
    }

    pub fn passes_over(&self, atlas: &Atlas, node: Node) -> bool {
        !self.hidden && atlas[node].is_hidden()
    }
}

impl Picks {
    /// Leaving the stride aside.
    pub fn include(self, atlas: &Atlas, seen: &Seen, node: Node) -> bool {
        let entry = &atlas[node];
        match self {
            Self::Folders => entry.is_folder,
            _ if entry.is_folder => false,
            Self::AllFiles => true,
            Self::Extensions => !seen.picks_by_extension() || seen.extensions.contains(&entry.extension),
            Self::Series { series, .. } => names::series(&entry.name) == Some(series),
        }
    }

    pub fn stride(self) -> u32 {
        if let Self::Series { stride, .. } = self { stride } else { 1 }
    }
}
