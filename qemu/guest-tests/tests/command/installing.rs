//! Both ways of installing, without the checkout: install, load, compare, record, report, remove.
//!
//! Compiling takes many minutes under emulation, so the installed program compiles on the host. The
//! `distribution` test compiles in a guest.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process::Command,
    sync::OnceLock,
};

use anyhow::Result;
use forerun_guest::{
    Disk, FileSystem, Kernel, MIB, Profile, Vm, checkout, inside, run, sh, target_dir, test,
};

use crate::{complains, is_loaded, shell};

/// What the host has made for the guests: `cargo/{bin,lib}`, the package, and `tree`, a link to the kernel's.
fn products() -> &'static Path {
    static FOLDER: OnceLock<PathBuf> = OnceLock::new();
    FOLDER.get_or_init(|| {
        let folder = target_dir().join("install-test");
        if !inside() {
            make_products(&folder).unwrap();
        }
        folder
    })
}

fn make_products(folder: &Path) -> Result<()> {
    Vm::new().build()?;
    let _ = fs::remove_dir_all(folder);
    fs::create_dir_all(folder.join("cargo/bin"))?;
    std::os::unix::fs::symlink(Kernel::from_environment()?.build_tree()?, folder.join("tree"))?;
    // `cargo install` leaves this one file.
    let installed = folder.join("cargo/bin/forerun");
    run(Command::new("cp").arg(target_dir().join("release/forerun")).arg(&installed))?;
    run(Command::new(installed).args(["module", "build", "--kdir", "tree"]).current_dir(folder))?;
    run(Command::new(checkout().join("scripts/package")).arg(folder).env("FORERUN_NO_BUILD", "1"))?;
    Ok(())
}

fn guest() -> Vm {
    Vm::new().disk(Disk::new(Profile::Nvme, 64 * MIB)).env("PRODUCTS", products())
}

/// Takes the products to /mnt/products, then hides the checkout and all that the runner provides.
fn leave_the_checkout() -> Result<()> {
    sh("cp -a \"$PRODUCTS\" /mnt/products; rm /run/forerun/bin/forerun /run/forerun/forerun.ko")?;
    env::set_current_dir("/run")?;
    run(Command::new("mount").args(["-t", "tmpfs", "none"]).arg(checkout()))?;
    let data = FileSystem::Ext4.make_and_mount("/dev/nvme0")?.join("data");
    Ok(fs::write(data, vec![1; 4 * MIB as usize])?)
}

fn as_user(script: &str) -> Command {
    let mut command = shell(script);
    command.env("PATH", "/mnt/shims:/mnt/cargo/bin:/usr/sbin:/usr/bin:/sbin:/bin");
    command.env_remove("FORERUN_MODULE").env_remove("FORERUN_CONFIG").env_remove("KDIR");
    command
}

fn user(script: &str) -> Result<String> {
    let printed = run(&mut as_user(&format!("set -e; {script}")))?;
    println!("$ {script}\n{printed}");
    Ok(printed)
}

fn compare_record_and_report() -> Result<()> {
    assert!(is_loaded());
    assert!(user("forerun compare -n 1 -- cksum /mnt/nvme0/data")?.contains("times the speed"));
    user("forerun record -o trace -- cksum /mnt/nvme0/data; forerun report trace -o page.html")?;
    assert!(fs::read_to_string("/run/page.html")?.contains("/mnt/nvme0/data"));
    Ok(())
}

#[test]
fn through_cargo() {
    test(guest(), || {
        leave_the_checkout()?;
        user("cp -a /mnt/products/cargo /mnt; chown -R nobody /mnt/cargo; forerun doctor")?;
        user("chown daemon /mnt/cargo/lib/forerun/*/forerun.ko")?;
        complains(&mut as_user("forerun load"), 1, &["another user", "--module"]);
        user("chown -R nobody /mnt/cargo; forerun load")?;
        compare_record_and_report()?;
        user("forerun unload; rm -r /mnt/cargo/bin/forerun /mnt/cargo/lib/forerun")?;
        assert!(!is_loaded());
        Ok(())
    });
}

/// The runner builds with the compilers of each kernel's own release. This takes the host's, as a user would.
#[test]
fn for_a_stock_kernel_with_the_compilers_at_hand() -> Result<()> {
    let module = target_dir().join("stock-kernel-test/forerun.ko");
    if !inside() {
        let mut build = Command::new(forerun_vm::build_command()?);
        build.args(["module", "build", "--kdir"]).arg(Kernel::Debian6_1.build_tree()?);
        run(build.arg("--output").arg(&module))?;
    }
    test(Vm::new().kernel(Kernel::Debian6_1).env("FORERUN_MODULE", module), || {
        sh("forerun load")?;
        assert!(sh("modinfo -F description $FORERUN_MODULE")?.contains("Readahead"));
        assert_eq!(
            fs::read_to_string("/sys/module/forerun/taint")?,
            "OE\n",
            "neither forced nor proprietary"
        );
        Ok(())
    });
    Ok(())
}

/// A fake `make`, which copies the module that the host built from the same source.
const MAKE: &str = r#"#!/bin/sh -e
case "$*" in *modules) [ -z "$BROKEN" ] ;; *) exit 0 ;; esac
for word; do case $word in M=*) cd "${word#M=}"; test -f Kbuild; cp /mnt/products/cargo/lib/forerun/*/forerun.ko .; esac; done
"#;

#[test]
fn through_the_package() {
    test(guest(), || {
        fs::create_dir("/mnt/shims")?;
        fs::write("/mnt/shims/make", MAKE)?;
        sh("chmod +x /mnt/shims/make")?;
        install_use_and_purge()
    });
}

fn install_use_and_purge() -> Result<()> {
    leave_the_checkout()?;
    sh("for folder in etc usr var; do
            mkdir -p /mnt/upper/$folder /mnt/work/$folder
            mount -t overlay -o lowerdir=/$folder,upperdir=/mnt/upper/$folder,workdir=/mnt/work/$folder none /$folder
        done
        mount -t tmpfs none /tmp
        mkdir -p /lib/modules; mount -t tmpfs none /lib/modules; mount -t tmpfs none /var/lib/dkms
        mkdir /lib/modules/$(uname -r); ln -s $(realpath /mnt/products/tree) /lib/modules/$(uname -r)/build")?;
    // Reading the lists of all the host's packages would take longer than the rest of the test.
    sh("mkdir -p /mnt/dpkg/info; cp /var/lib/dpkg/info/base-files.list /mnt/dpkg/info
        sed -n '/^Package: base-files$/,/^$/p' /var/lib/dpkg/status >/mnt/dpkg/status")?;
    let dpkg = "dpkg --admindir /mnt/dpkg --force-depends --path-include '*'";
    user(&format!("{dpkg} --install /mnt/products/*.deb 2>&1"))?;
    assert!(user("dkms status forerun")?.contains("installed"));
    user("forerun doctor; gzip -t /usr/share/man/man1/forerun-compare.1.gz")?;
    user("bash -n /usr/share/bash-completion/completions/forerun")?;
    // A kernel for which the build fails is left without the module, and its own installation goes on.
    user("mkdir /lib/modules/0; ln -s $(realpath /mnt/products/tree) /lib/modules/0/build")?;
    let said = user("BROKEN=1 run-parts --exit-on-error --arg=0 /etc/kernel/header_postinst.d 2>&1")?;
    assert!(said.contains("make.log") && said.contains("Linux 0 is left without the module"), "{said}");

    let unit = fs::read_to_string("/usr/lib/systemd/system/forerun.service")?;
    user("sed -i 's/^#max_window_kb = 16384/max_window_kb = 8192/' /etc/forerun.toml")?;
    user(unit.lines().find_map(|line| line.strip_prefix("ExecStart=")).unwrap())?;
    assert_eq!(crate::sysfs("max_window_kb"), "8192");
    compare_record_and_report()?;

    user(&format!("{dpkg} --remove forerun 2>&1"))?;
    assert!(!is_loaded());
    user("test -f /etc/forerun.toml; test -f /var/lib/forerun/learned.toml")?;
    user(&format!("{dpkg} --purge forerun 2>&1"))?;
    assert_eq!(sh("find /mnt/upper /lib/modules/ /var/lib/dkms -name '*forerun*' ! -type c")?, "");
    Ok(())
}
