//! The rules under "Crates" in docs/architecture.md.

mod graph;
mod source;

use std::{
    collections::{BTreeMap, BTreeSet},
    env, fs,
    path::{Path, PathBuf},
    process::Command,
};

use graph::Graph;
use serde_json::Value;

/// The crates that are no members of the workspace.
const OTHER_ROOTS: [&str; 3] = [MODULE, "ebpf/probes/src/main.rs", "qemu/model-disk/driver.rs"];
const MODULE: &str = "kmod/forerun_main.rs";

/// No crate in the first folder may depend on one in the second, directly or through others.
const FORBIDDEN: [(&str, &str); 8] = [
    ("userspace", "qemu"),
    ("userspace/kbuild", "userspace/control"),
    ("userspace/tracer", "userspace/control"),
    ("userspace/kernel-info", ANYWHERE),
    ("ebpf", "userspace"),
    ("ebpf", "qemu"),
    ("disks", ANYWHERE),
    ("policy", ANYWHERE),
];
const ANYWHERE: &str = "";

/// A file of the one cycle that is tolerated. Saved benchmark results are keyed by the disk models' source, so it is to
/// be broken with the next change of a model.
const KNOWN_CYCLE: &str = "disks/src/models/profile.rs";

fn checkout() -> PathBuf {
    let package = env::var_os("CARGO_MANIFEST_DIR").expect("cargo runs this test");
    Path::new(&package).parent().unwrap().canonicalize().unwrap()
}

fn relative(path: &Path) -> PathBuf {
    path.strip_prefix(checkout()).unwrap().to_owned()
}

/// A member of the workspace. Paths are from the checkout.
struct Package {
    /// The first file of its library, and of each program and test.
    roots: Vec<PathBuf>,
    /// The folders of the members that it or its tests depend on.
    dependencies: Vec<PathBuf>,
}

fn packages() -> BTreeMap<PathBuf, Package> {
    let arguments = ["metadata", "--no-deps", "--offline", "--format-version=1"];
    let output = Command::new(env!("CARGO")).args(arguments).current_dir(checkout()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let metadata: Value = serde_json::from_slice(&output.stdout).unwrap();
    let path = |value: &Value| Some(relative(&Path::new(value.as_str()?).canonicalize().unwrap()));
    let paths =
        |list: &Value, key| list.as_array().unwrap().iter().filter_map(|one| path(&one[key])).collect();
    let package = |package: &Value| {
        let folder = path(&package["manifest_path"]).unwrap().parent().unwrap().to_owned();
        let (roots, dependencies) =
            (paths(&package["targets"], "src_path"), paths(&package["dependencies"], "path"));
        (folder, Package { roots, dependencies })
    };
    metadata["packages"].as_array().unwrap().iter().map(package).collect()
}

#[test]
fn crates_depend_in_one_direction() {
    let packages = packages();
    for (user, forbidden) in FORBIDDEN {
        let mut pending: Vec<_> = packages.keys().filter(|folder| folder.starts_with(user)).collect();
        assert!(!pending.is_empty(), "{user} has no crate");
        while let Some(folder) = pending.pop() {
            for dependency in &packages[folder].dependencies {
                let edge = format!("{} uses {}", folder.display(), dependency.display());
                assert!(!dependency.starts_with(forbidden), "{user} may not depend on this: {edge}");
                pending.push(dependency);
            }
        }
    }
}

#[test]
fn the_map_of_crates_lists_each_with_its_dependencies() {
    let page = fs::read_to_string(checkout().join("docs/architecture.md")).unwrap();
    for (folder, package) in packages() {
        let start = format!("| `{}` |", folder.display());
        let row = page.lines().find(|line| line.starts_with(&start));
        let row = row.unwrap_or_else(|| panic!("docs/architecture.md has no row `{start}`"));
        let listed =
            row.rsplit('|').nth(1).unwrap().split(',').map(str::trim).filter(|name| !name.is_empty());
        let actual = package.dependencies.iter().map(|path| path.file_name().unwrap().to_str().unwrap());
        assert_eq!(BTreeSet::from_iter(listed), BTreeSet::from_iter(actual), "docs/architecture.md: {start}");
    }
}

#[test]
fn no_package_includes_a_file_of_another() {
    for (folder, package) in packages() {
        for root in package.roots {
            for file in Graph::of_crate(&checkout().join(&root)).0.keys() {
                assert!(
                    relative(file).starts_with(&folder),
                    "{} includes {}",
                    root.display(),
                    file.display()
                );
            }
        }
    }
}

#[test]
fn the_kernel_wrappers_use_only_each_other_and_the_facade() {
    let Graph(files) = Graph::of_crate(&checkout().join(MODULE));
    for (layer, allowed) in [("kmod/kernel", "kmod/facade"), ("kmod/facade", "kmod/facade")] {
        for (file, used) in files.iter().filter(|(file, _)| relative(file).starts_with(layer)) {
            for used in used.iter().map(|used| relative(used)) {
                let is_allowed = used.starts_with(layer) || used.starts_with(allowed);
                assert!(is_allowed, "{} uses {}", file.display(), used.display());
            }
        }
    }
}

#[test]
fn files_do_not_import_each_other_in_cycles() {
    let roots = packages().into_values().flat_map(|package| package.roots);
    let mut found = BTreeSet::new();
    for root in roots.chain(OTHER_ROOTS.map(PathBuf::from)) {
        let graph = Graph::of_crate(&checkout().join(root));
        let is_known =
            |cycle: &BTreeSet<&Path>| cycle.len() == 2 && cycle.contains(&*checkout().join(KNOWN_CYCLE));
        for cycle in graph.cycles().into_iter().filter(|cycle| !is_known(cycle)) {
            let edges = cycle.iter().map(|file| {
                let used = graph.0[*file].iter().filter(|used| cycle.contains(used.as_path()));
                let used: Vec<_> = used.map(|used| relative(used).display().to_string()).collect();
                format!("{} uses {}\n", relative(file).display(), used.join(", "))
            });
            found.insert(edges.collect::<String>());
        }
    }
    assert!(found.is_empty(), "\n{}", Vec::from_iter(found).join("\n"));
}

#[test]
fn a_cycle_is_found_through_re_exports_and_macros_but_not_through_tests() {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in [
        ("lib.rs", "mod a; mod b; mod c; pub use a::{A as Renamed}; pub use c::C; pub struct Shared;"),
        ("a.rs", "pub struct A; fn f() { println!(\"{}\", super::b::B); }"),
        ("b.rs", "use crate::{Renamed, c::{self, C}}; pub struct B;"),
        (
            "c.rs",
            "use crate::Shared; pub(in crate::a) struct C; /* crate::a::A */ mod tests { use crate::b::B; }",
        ),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    let graph = Graph::of_crate(&folder.path().join("lib.rs"));
    let names =
        |cycle: BTreeSet<&Path>| cycle.iter().map(|file| file.file_name().unwrap().to_owned()).collect();
    assert_eq!(graph.cycles().into_iter().map(names).collect::<Vec<Vec<_>>>(), [["a.rs", "b.rs"]]);
}
