//! The orders in which programs walk a tree.

use super::{Atlas, Node, names};

/// How the members of one folder are arranged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sort {
    /// As the file system lists them: tar, grep, find, du.
    Listed,
    /// By bytes: rsync, git, Python's `sorted`.
    Name,
    /// cp.
    Inode,
    /// A loop over a counter.
    Number,
    /// A shell's `*`.
    Dictionary,
}

impl Sort {
    pub const ALL: [Self; 5] = [Self::Listed, Self::Name, Self::Inode, Self::Number, Self::Dictionary];

    /// `members` come in the order of the listing.
    pub fn arrange(self, members: &mut [Node], atlas: &Atlas) {
        match self {
            Self::Listed => {}
            Self::Name => members.sort_unstable_by_key(|&node| &atlas[node].name),
            Self::Inode => members.sort_by_key(|&node| atlas[node].inode),
            Self::Number => members.sort_by_cached_key(|&node| names::numeric_key(&atlas[node].name)),
            Self::Dictionary => members.sort_by_cached_key(|&node| names::dictionary_key(&atlas[node].name)),
        }
    }
}

/// When a walker enters a subfolder.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Descent {
    /// As it comes to it: tar, cp.
    AtOnce,
    /// After the folder's files: rsync, Python's `os.walk`.
    AfterFiles,
    /// After all the folders of this level.
    ByLevel,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Order {
    pub descent: Descent,
    pub files: Sort,
    /// With [`Descent::AtOnce`], the same as `files`.
    pub folders: Sort,
    pub is_reversed: bool,
}

impl Order {
    /// The commonest first. Walkers that keep subfolders for later often sort either them or the files, not both.
    pub fn all() -> impl Iterator<Item = Self> {
        let alike = Sort::ALL.map(|sort| (sort, sort));
        let mixed = [(Sort::Listed, Sort::Name), (Sort::Name, Sort::Listed)];
        [false, true].into_iter().flat_map(move |is_reversed| {
            [Descent::AtOnce, Descent::AfterFiles, Descent::ByLevel].into_iter().flat_map(move |descent| {
                let sorts =
                    alike.into_iter().chain(mixed.into_iter().filter(move |_| descent != Descent::AtOnce));
                sorts.map(move |(files, folders)| Self { descent, files, folders, is_reversed })
            })
        })
    }

    /// The member of `folder` that comes after `member`, or else the first.
    pub fn after(self, atlas: &Atlas, folder: Node, member: Option<Node>) -> Option<Node> {
        let next = |sort, member: Option<Node>, wanted: &dyn Fn(bool) -> bool| {
            let sorted = atlas.sorted(folder, sort);
            let rank = match member {
                Some(member) => Some(atlas.rank(member, sort)?),
                None => None,
            };
            let is_wanted = |node: &&Node| wanted(atlas[**node].is_folder);
            match self.is_reversed {
                false => sorted[rank.map_or(0, |rank| rank + 1)..].iter().find(is_wanted).copied(),
                true => sorted[..rank.unwrap_or(sorted.len())].iter().rfind(is_wanted).copied(),
            }
        };
        if self.descent == Descent::AtOnce {
            next(self.files, member, &|_| true)
        } else if member.is_some_and(|member| atlas[member].is_folder) {
            next(self.folders, member, &|is_folder| is_folder)
        } else {
            next(self.files, member, &|is_folder| !is_folder)
                .or_else(|| next(self.folders, None, &|is_folder| is_folder))
        }
    }
}
