//! The part of the tree that one job has visited or is expected to visit.

use std::{
    cell::OnceCell,
    ffi::OsString,
    iter,
    ops::{Index, IndexMut},
    os::unix::ffi::{OsStrExt, OsStringExt},
    path::{Path, PathBuf},
    rc::Rc,
};

use rustc_hash::FxHashMap;

use super::{names, order::Sort};

/// A folder is listed again once its listing has lacked this many visited names, plus this share of its size.
const STRAYS: usize = 4;
const MEMBERS_PER_STRAY: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Node(u32);

/// A regular file or a folder, as a listing shows it.
#[derive(Clone, Debug)]
pub struct Member {
    pub name: OsString,
    pub inode: u64,
    pub is_folder: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Listing {
    #[default]
    Unknown,
    Asked,
    Known,
}

pub struct Entry {
    pub parent: Node,
    /// How many folders are above it.
    pub level: u16,
    pub is_folder: bool,
    /// For a folder: the job has listed it, or looked at its members, itself.
    pub is_visited: bool,
    pub(super) name: Rc<[u8]>,
    pub(super) inode: u64,
    pub(super) extension: u32,
    /// Its place in its folder's listing.
    position: Option<u32>,
    folder: Option<Box<Folder>>,
}

#[derive(Default)]
struct Folder {
    children: FxHashMap<Rc<[u8]>, Node>,
    listing: Listing,
    members: Vec<Node>,
    strays: usize,
    sorted: [OnceCell<Sorted>; Sort::ALL.len()],
}

struct Sorted {
    members: Vec<Node>,
    /// By position in the listing.
    ranks: Vec<u32>,
}

pub struct Atlas {
    entries: Vec<Entry>,
    /// Most paths share their folder with the one before.
    latest_folder: (Vec<u8>, Node),
}

impl Default for Atlas {
    fn default() -> Self {
        Self {
            entries: vec![Entry::new(Self::ROOT, 0, [].into(), true)],
            latest_folder: (vec![], Self::ROOT),
        }
    }
}

impl Entry {
    fn new(parent: Node, level: u16, name: Rc<[u8]>, is_folder: bool) -> Self {
        let (extension, is_visited) = (names::extension(&name), false);
        Self { parent, level, is_folder, is_visited, name, inode: 0, extension, position: None, folder: None }
    }

    pub fn listing(&self) -> Listing {
        self.folder.as_ref().map_or(Listing::Unknown, |folder| folder.listing)
    }

    pub fn set_listing(&mut self, listing: Listing) {
        self.folder.get_or_insert_default().listing = listing;
    }

    /// In the order of the listing.
    pub fn members(&self) -> &[Node] {
        self.folder.as_ref().map_or(&[], |folder| &folder.members)
    }

    pub(super) fn is_hidden(&self) -> bool {
        self.name.starts_with(b".")
    }
}

impl Atlas {
    pub const ROOT: Node = Node(0);
    /// What a node takes, with its name, its share of its folder's tables, and what a job keeps of it.
    pub const BYTES_A_NODE: u64 = 320;

    pub fn nodes(&self) -> usize {
        self.entries.len()
    }

    /// The node of an absolute path, which is added if need be. A folder's path ends in a slash.
    pub fn node(&mut self, path: &Path) -> Node {
        let path = path.as_os_str().as_bytes();
        let (folder, name) =
            path.split_at(path.iter().rposition(|&byte| byte == b'/').map_or(0, |at| at + 1));
        if self.latest_folder.0 != folder {
            let names = folder.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
            self.latest_folder.1 = names.fold(Self::ROOT, |parent, name| self.child(parent, name, true));
            folder.clone_into(&mut self.latest_folder.0);
        }
        if name.is_empty() { self.latest_folder.1 } else { self.child(self.latest_folder.1, name, false) }
    }

    pub fn path(&self, node: Node) -> PathBuf {
        let length = self.upwards(node).map(|node| self[node].name.len() + 1).sum::<usize>();
        let mut path = vec![b'/'; length.max(2) - 1];
        let mut end = path.len();
        for name in self.upwards(node).map(|node| &self[node].name) {
            path[end - name.len()..end].copy_from_slice(name);
            end = end.saturating_sub(name.len() + 1);
        }
        OsString::from_vec(path).into()
    }

    /// Takes in a folder's listing.
    pub fn listed(&mut self, node: Node, members: &[Member]) {
        let folder = self[node].folder.get_or_insert_default();
        folder.children.reserve(members.len());
        for former in std::mem::take(&mut folder.members) {
            self[former].position = None;
        }
        let mut nodes = Vec::with_capacity(members.len());
        for member in members {
            let child = self.child(node, member.name.as_bytes(), member.is_folder);
            // A folder that changes while it is listed can show a name twice.
            if self[child].position.is_none() {
                let entry = &mut self[child];
                (entry.inode, entry.is_folder) = (member.inode, member.is_folder);
                entry.position = Some(nodes.len() as u32);
                nodes.push(child);
            }
        }
        let folder = self[node].folder.get_or_insert_default();
        (folder.members, folder.listing, folder.strays) = (nodes, Listing::Known, 0);
        folder.sorted = Default::default();
    }

    /// Notes a visit, which shows a listing to be out of date if it lacks the name.
    pub fn visit(&mut self, node: Node) {
        self[node].is_visited = true;
        let Entry { parent, position, .. } = self[node];
        let folder = self[parent].folder.get_or_insert_default();
        if position.is_none() && folder.listing == Listing::Known {
            folder.strays += 1;
            if folder.strays >= STRAYS + folder.members.len() / MEMBERS_PER_STRAY {
                folder.listing = Listing::Unknown;
            }
        }
    }

    /// The node, and then each folder above it.
    pub fn upwards(&self, node: Node) -> impl Iterator<Item = Node> {
        iter::successors(Some(node), |&node| (node != Self::ROOT).then(|| self[node].parent))
    }

    /// The lowest node that is at or above both.
    pub(super) fn meet(&self, mut a: Node, mut b: Node) -> Node {
        while a != b {
            if self[a].level >= self[b].level { a = self[a].parent } else { b = self[b].parent }
        }
        a
    }

    /// The lowest folder that has them all below it.
    pub(super) fn around(&self, nodes: impl Iterator<Item = Node>) -> Node {
        nodes.map(|node| self[node].parent).reduce(|a, b| self.meet(a, b)).unwrap_or(Self::ROOT)
    }

    pub(super) fn sorted(&self, folder: Node, sort: Sort) -> &[Node] {
        self.sorting(folder, sort).map_or(&[], |sorted| &sorted.members)
    }

    /// Its place in its folder's [`Self::sorted`], if the listing has it.
    pub(super) fn rank(&self, node: Node, sort: Sort) -> Option<usize> {
        let position = self[node].position? as usize;
        Some(self.sorting(self[node].parent, sort)?.ranks[position] as usize)
    }

    fn sorting(&self, folder: Node, sort: Sort) -> Option<&Sorted> {
        let folder = self[folder].folder.as_ref()?;
        Some(folder.sorted[sort as usize].get_or_init(|| {
            let mut members = folder.members.clone();
            sort.arrange(&mut members, self);
            let mut ranks = vec![0; members.len()];
            for (rank, &member) in members.iter().enumerate() {
                ranks[self[member].position.expect("a member has a position") as usize] = rank as u32;
            }
            Sorted { members, ranks }
        }))
    }

    fn child(&mut self, parent: Node, name: &[u8], is_folder: bool) -> Node {
        let (new, level) = (Node(self.entries.len() as u32), self[parent].level.saturating_add(1));
        let children = &mut self[parent].folder.get_or_insert_default().children;
        if let Some(&known) = children.get(name) {
            return known;
        }
        let name: Rc<[u8]> = name.into();
        children.insert(name.clone(), new);
        self.entries.push(Entry::new(parent, level, name, is_folder));
        new
    }
}

impl Index<Node> for Atlas {
    type Output = Entry;

    fn index(&self, node: Node) -> &Entry {
        &self.entries[node.0 as usize]
    }
}

impl IndexMut<Node> for Atlas {
    fn index_mut(&mut self, node: Node) -> &mut Entry {
        &mut self.entries[node.0 as usize]
    }
}
