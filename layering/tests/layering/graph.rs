//! Which of a crate's files uses which.

use std::{
    collections::{BTreeMap, BTreeSet},
    path::{Path, PathBuf},
};

use crate::source::Source;

/// Each file, and the others that define what it uses. Re-exports are followed to the definition.
pub struct Graph(pub BTreeMap<PathBuf, BTreeSet<PathBuf>>);

impl Graph {
    pub fn of_crate(root: &Path) -> Self {
        let mut tree = Tree::default();
        tree.add(root, None, true);
        let file = |index: usize| tree.0[index].file.clone();
        let uses = |index: usize| {
            let targets = tree.0[index].source.used.iter().filter_map(|path| tree.resolve(index, path));
            targets.filter(|target| *target != index).map(file).collect()
        };
        Self((0..tree.0.len()).map(|index| (file(index), uses(index))).collect())
    }

    /// Each set of files that all depend on one another.
    pub fn cycles(&self) -> BTreeSet<BTreeSet<&Path>> {
        let reach: BTreeMap<_, _> =
            self.0.keys().map(|file| (file.as_path(), self.reachable(file))).collect();
        let cycle_of =
            |file| reach[file].iter().copied().filter(|other| reach[other].contains(file)).collect();
        reach.keys().copied().map(cycle_of).filter(|cycle: &BTreeSet<_>| !cycle.is_empty()).collect()
    }

    fn reachable(&self, start: &Path) -> BTreeSet<&Path> {
        let (mut seen, mut pending) = (BTreeSet::new(), Vec::from_iter(&self.0[start]));
        while let Some(file) = pending.pop() {
            if seen.insert(file.as_path()) {
                pending.extend(&self.0[file]);
            }
        }
        seen
    }
}

struct Module {
    file: PathBuf,
    source: Source,
    parent: Option<usize>,
    children: BTreeMap<String, usize>,
}

/// The crate's root comes first.
#[derive(Default)]
struct Tree(Vec<Module>);

impl Tree {
    /// With `owns_folder`, the file's submodules are beside it, and otherwise in a folder of its name.
    fn add(&mut self, file: &Path, parent: Option<usize>, owns_folder: bool) -> usize {
        let (index, source) = (self.0.len(), Source::read(file));
        let (declared, file) = (source.modules.clone(), file.canonicalize().unwrap());
        let beside = file.parent().unwrap().to_owned();
        let folder = if owns_folder { beside.clone() } else { file.with_extension("") };
        self.0.push(Module { file, source, parent, children: BTreeMap::new() });
        for (name, path) in declared {
            let plain = folder.join(format!("{name}.rs"));
            let child = match path {
                Some(path) => self.add(&beside.join(path), Some(index), true),
                None if plain.exists() => self.add(&plain, Some(index), false),
                None => self.add(&folder.join(&name).join("mod.rs"), Some(index), true),
            };
            self.0[index].children.insert(name, child);
        }
        index
    }

    /// The module that defines `path` as it is written in `from`. Nothing for another crate's item.
    fn resolve(&self, from: usize, path: &[String]) -> Option<usize> {
        let Some((first, rest)) = path.split_first() else { return Some(from) };
        let module = &self.0[from];
        match first.as_str() {
            "crate" => self.resolve(0, rest),
            "super" => self.resolve(module.parent?, rest),
            "self" => self.resolve(from, rest),
            name => match (module.children.get(name), module.source.imports.get(name)) {
                (Some(child), _) => self.resolve(*child, rest),
                (None, Some(import)) if self.is_local(from, &import[0]) && import[0] != name => {
                    self.resolve(from, &[import, rest].concat())
                }
                (None, Some(_)) => None,
                (None, None) => Some(from),
            },
        }
    }

    fn is_local(&self, from: usize, name: &str) -> bool {
        let Module { children, source, .. } = &self.0[from];
        matches!(name, "crate" | "super") || children.contains_key(name) || source.imports.contains_key(name)
    }
}
