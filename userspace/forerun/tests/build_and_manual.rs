//! `forerun module` and `forerun manual`, which need no guest.

use std::{
    fs,
    os::unix::fs::{PermissionsExt, symlink},
    path::Path,
    process::{Command, Output},
};

fn forerun(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_forerun"));
    command.args(arguments.split(' ')).current_dir(folder).env_remove("RUST_LIB_SRC").output().unwrap()
}

fn write(path: &Path, text: &str) {
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, text).unwrap();
    fs::set_permissions(path, fs::Permissions::from_mode(0o755)).unwrap();
}

const RELEASE: &str = "#define UTS_RELEASE \"5.14.0-1\"";
const OPTIONS: &str =
    "CONFIG_MODULES=y\nCONFIG_SYSFS=y\nCONFIG_DYNAMIC_FTRACE_WITH_ARGS=y\nCONFIG_TRACEPOINTS=y\n";
const BUILD: &str = "module build --kdir linux --rustc ./rustc --bindgen ./bindgen -o out/forerun.ko";

/// A fake compiler whose sysroot is its own directory.
fn rustc(version: &str) -> String {
    format!("#!/bin/sh\nif [ $1 = --version ]; then echo rustc {version}; else dirname $0; fi")
}

#[track_caller]
fn refused(folder: &Path, flags: &str, reason: &str) {
    let output = forerun(folder, &format!("{BUILD}{flags}"));
    let said = String::from_utf8_lossy(&output.stderr);
    assert!(said.contains(reason) && said.lines().count() == 1, "{reason}: {said}");
    assert_eq!(output.status.code(), Some(1));
}

/// Each step checks the error for one missing requirement, and then supplies it.
fn supply_each_requirement(folder: &Path) {
    let unsupported = "$(error forerun: cannot build for this kernel: it has no folios)";
    for (refusal, file, text) in [
        ("there are no kernel headers", "linux/Makefile", unsupported),
        ("has not been built", "linux/.config", &OPTIONS.replace("CONFIG_SYSFS=y", "")),
        ("lacks CONFIG_SYSFS:", "linux/.config", OPTIONS),
        ("has not been built", "linux/include/generated/utsrelease.h", RELEASE),
        ("run `make modules`", "linux/Module.symvers", ""),
        ("correct --rustc", "rustc", &rustc("1.63.0")),
        (
            "is `rustc 1.63.0`: install rustc and rust-src (on Debian 12, rustc-web",
            "rustc",
            &rustc("1.100.0"),
        ),
        ("install rust-src", "lib/rustlib/src/rust/library/core/src/lib.rs", ""),
        ("correct --bindgen", "bindgen", "#!/bin/sh\necho bindgen 0.59.2"),
        ("bindgen 0.60 or newer", "bindgen", "#!/bin/sh\n[ $1 = --version ] && echo bindgen 0.60.1"),
        ("install libclang1", "bindgen", "#!/bin/sh\necho bindgen 0.60.1"),
        ("forerun: cannot build for this kernel: it has no folios\n", "linux/Makefile", ".DEFAULT:\n\t@true"),
    ] {
        refused(folder, "", refusal);
        refused(folder, " --check", refusal);
        write(&folder.join(file), text);
    }
    assert!(forerun(folder, &format!("{BUILD} --check")).status.success());
}

#[test]
fn each_missing_requirement_gives_one_line_with_its_fix() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    supply_each_requirement(folder);

    // Debian's source package for another compiler.
    fs::rename(folder.join("lib/rustlib/src/rust"), folder.join("rustc-1.85.0")).unwrap();
    symlink(folder.join("rustc-1.85.0"), folder.join("lib/rustlib/src/rust")).unwrap();
    refused(folder, "", "rust-web-src");
    write(&folder.join("rustc"), &rustc("1.85.1"));

    // A failed build must keep the existing module.
    write(&folder.join("linux/Makefile"), "modules:\n\t@false\n.DEFAULT:\n\t@true");
    write(&folder.join("out/forerun.ko"), "old");
    let failed = forerun(folder, BUILD);
    assert!(String::from_utf8_lossy(&failed.stderr).contains("does not build for Linux 5.14.0-1"));
    assert_eq!(failed.status.code(), Some(1));
    assert_eq!(fs::read_to_string(folder.join("out/forerun.ko")).unwrap(), "old");
    assert_eq!(fs::read_dir(folder.join("out")).unwrap().count(), 1);
}

#[test]
fn the_kernel_crate_is_used_only_with_its_metadata_and_its_compiler() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    supply_each_requirement(folder);
    write(&folder.join("linux/Makefile"), ".DEFAULT:\n\t@echo $(FORERUN_STANDIN) >$(M)/forerun.ko");
    let uses_stand_in = || {
        assert!(forerun(folder, BUILD).status.success());
        fs::read_to_string(folder.join("out/forerun.ko")).unwrap() == "1\n"
    };
    let with_rust = format!("{OPTIONS}CONFIG_RUST=y\nCONFIG_RUSTC_VERSION_TEXT=\"rustc 1.100.0\"");
    write(&folder.join("linux/.config"), &with_rust);
    for file in ["libcore.rmeta", "libkernel.rmeta", "libmacros.so"] {
        assert!(uses_stand_in(), "without {file}");
        write(&folder.join("linux/rust").join(file), "");
    }
    assert!(!uses_stand_in());
    write(&folder.join("rustc"), &rustc("1.99.0"));
    assert!(uses_stand_in());
}

#[test]
fn module_source_matches_the_checkout_and_overwrites_nothing() {
    let folder = tempfile::tempdir().unwrap();
    assert!(forerun(folder.path(), "module source source").status.success());
    for file in ["Kbuild", "kmod/kernel/bindgen_parameters", "policy/src/lib.rs"] {
        let original = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(file);
        assert!(fs::read(folder.path().join("source").join(file)).unwrap() == fs::read(original).unwrap());
    }
    assert!(!forerun(folder.path(), "module source source").status.success());
}

#[test]
fn every_subcommand_has_a_man_page_and_completions() {
    let folder = tempfile::tempdir().unwrap();
    let printed = |arguments: &str| String::from_utf8(forerun(folder.path(), arguments).stdout).unwrap();
    assert!(forerun(folder.path(), "manual pages man").status.success());
    let help = printed("--help");
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .map_while(|line| line.split_whitespace().next());
    let names: Vec<_> = listed.filter(|name| *name != "help").collect();
    assert!(names.contains(&"compare"), "{help}");
    let scripts = ["bash", "zsh", "fish"].map(|shell| printed(&format!("manual completions {shell}")));
    for name in names {
        assert!(folder.path().join(format!("man/forerun-{name}.1")).is_file(), "{name}");
        assert!(scripts.iter().all(|script| script.contains(name)), "{name}");
    }
    assert!(fs::read_to_string(folder.path().join("man/forerun-set.1")).unwrap().contains("max_window_kb"));
}
