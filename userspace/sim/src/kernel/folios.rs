//! Folios, and the lists on which each cgroup keeps its own.

use std::ops::{Index, IndexMut, Range};

use super::ticket::Ticket;

pub(super) type FolioId = u32;

/// The ticket of a folio that is allocated and locked, but whose read has not been submitted.
pub(super) const UNSUBMITTED: Ticket = Ticket::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum List {
    #[default]
    Inactive,
    Active,
    /// Locked in memory by a mapping.
    Unevictable,
}

const LISTS: usize = 3;

#[derive(Clone, Copy, Default)]
pub(super) struct Folio {
    pub first: u64,
    pub ticket: Ticket,
    pub file: u32,
    pub cgroup: u16,
    pub order: u8,
    pub list: List,
    /// `PG_readahead`: using it starts the next window.
    pub is_marked: bool,
    pub is_referenced: bool,
    /// `PG_workingset`: the folio has been on the active list.
    pub was_active: bool,
    /// Some page of the folio has been mapped, and may still be.
    pub was_mapped: bool,
    /// The mapping is advised so that accesses do not count as reuse.
    pub lacks_recency: bool,
}

impl Folio {
    pub fn len(&self) -> u64 {
        1 << self.order
    }

    pub fn pages(&self) -> Range<u64> {
        self.first..self.first + self.len()
    }

    /// Whether it has been used more than once.
    pub fn is_hot(&self) -> bool {
        self.list == List::Active || self.was_active
    }
}

#[derive(Clone, Copy, Default)]
struct Node {
    folio: Folio,
    older: FolioId,
    newer: FolioId,
}

/// The first nodes are the heads of the circular lists.
pub(super) struct Folios {
    nodes: Vec<Node>,
    free: Vec<FolioId>,
    /// The pages on each list.
    lengths: Vec<u64>,
}

fn ring(cgroup: u16, list: List) -> usize {
    usize::from(cgroup) * LISTS + list as usize
}

impl Folios {
    pub fn new(cgroups: usize) -> Self {
        let rings =
            (0..(cgroups * LISTS) as FolioId).map(|id| Node { older: id, newer: id, ..Node::default() });
        Self { nodes: rings.collect(), free: Vec::new(), lengths: vec![0; cgroups * LISTS] }
    }

    pub fn pages_on(&self, cgroup: u16, list: List) -> u64 {
        self.lengths[ring(cgroup, list)]
    }

    pub fn pages_of(&self, cgroup: u16) -> u64 {
        self.lengths[ring(cgroup, List::Inactive)..][..LISTS].iter().sum()
    }

    pub fn oldest(&self, cgroup: u16, list: List) -> Option<FolioId> {
        let ring = ring(cgroup, list);
        Some(self.nodes[ring].newer).filter(|&id| id as usize != ring)
    }

    #[inline]
    pub fn insert(&mut self, folio: Folio) -> FolioId {
        let id = self.free.pop().unwrap_or_else(|| {
            self.nodes.push(Node::default());
            FolioId::try_from(self.nodes.len() - 1)
                .expect("memory runs out long before 2^32 folios are cached")
        });
        self[id] = folio;
        self.link(id);
        id
    }

    #[inline]
    pub fn remove(&mut self, id: FolioId) -> Folio {
        self.unlink(id);
        self.free.push(id);
        self[id]
    }

    /// Makes a folio the newest of a list.
    #[inline]
    pub fn move_to(&mut self, id: FolioId, list: List) {
        self.unlink(id);
        self[id].list = list;
        self.link(id);
    }

    #[inline]
    fn link(&mut self, id: FolioId) {
        let ring = ring(self[id].cgroup, self[id].list);
        self.lengths[ring] += self[id].len();
        let newest = std::mem::replace(&mut self.nodes[ring].older, id);
        self.nodes[newest as usize].newer = id;
        let node = &mut self.nodes[id as usize];
        (node.older, node.newer) = (newest, ring as FolioId);
    }

    #[inline]
    fn unlink(&mut self, id: FolioId) {
        let Node { folio, older, newer } = self.nodes[id as usize];
        self.lengths[ring(folio.cgroup, folio.list)] -= folio.len();
        self.nodes[older as usize].newer = newer;
        self.nodes[newer as usize].older = older;
    }
}

impl Index<FolioId> for Folios {
    type Output = Folio;

    #[inline]
    fn index(&self, id: FolioId) -> &Folio {
        &self.nodes[id as usize].folio
    }
}

impl IndexMut<FolioId> for Folios {
    #[inline]
    fn index_mut(&mut self, id: FolioId) -> &mut Folio {
        &mut self.nodes[id as usize].folio
    }
}
