//! The programs, unpacked in the cache and never installed, and how a script is run with them.
//!
//! They come from the machine's own release of Debian, so the same files run on the host, which makes the data
//! and the expected output, and in the guest, which has them on a disk of their own.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::{env, fs};

use anyhow::{Context, Result};
use forerun_guest::run;
use forerun_vm::unpack_packages;

use super::cache::{digest_of, kept, make_image};

const PACKAGES: [&str; 17] = [
    "coreutils",
    "findutils",
    "git",
    "grep",
    "nodejs",
    "postgresql",
    "python3",
    "python3-lmdb",
    "python3-pip",
    "python3-psycopg2",
    "rocksdb-tools",
    "rsync",
    "sed",
    "sqlite3",
    "tar",
    "util-linux",
    "xz-utils",
];

/// Later wheels of DuckDB need AVX, which the emulated CPU lacks.
const WHEELS: [&str; 4] = ["duckdb==1.1.3", "numpy==2.1.3", "pyarrow==18.1.0", "safetensors==0.4.5"];

const LIBRARIES: &str = "usr/lib/x86_64-linux-gnu";

/// These must match the loader, which is the machine's.
const C_LIBRARY: [&str; 8] = [
    "ld-linux-x86-64.so.2",
    "libc.so.6",
    "libdl.so.2",
    "libm.so.6",
    "libpthread.so.0",
    "libresolv.so.2",
    "librt.so.1",
    "libutil.so.1",
];

/// Does what installing would have done, and drops what no workload needs.
const ARRANGE: &str = r#"
    for top in bin sbin lib; do [ ! -d $top ] || { cp -al --remove-destination $top usr; rm -r $top; }; done
    rm -r usr/share/doc usr/share/locale usr/share/man
    (cd usr/lib/postgresql && ln -s ./* current)"#;

pub struct Tools {
    pub root: PathBuf,
    /// Of every package and wheel, one a line.
    versions: String,
}

impl Tools {
    pub fn fetch() -> Result<Self> {
        let release = fs::read_to_string("/etc/os-release")?;
        let release = release.lines().find_map(|line| line.strip_prefix("VERSION_CODENAME="));
        let release = release.context("this suite takes its programs from Debian, and runs only there")?;
        let name = format!("{release}-{}", digest_of(&(PACKAGES, WHEELS, C_LIBRARY, ARRANGE))?);
        let root = kept("tools", &name, |root| unpack(release, root))?;
        Ok(Self { versions: fs::read_to_string(root.join("versions"))?, root })
    }

    pub fn digest(&self) -> Result<String> {
        digest_of(&self.versions)
    }

    /// Those of the programs that are measured.
    pub fn versions(&self) -> Vec<String> {
        let measured = |name: &str| {
            let is_server = name.strip_prefix("postgresql-").is_some_and(|rest| rest.parse::<u32>().is_ok());
            let is_helper = ["postgresql", "python3-pip", "findutils", "sed", "util-linux", "xz-utils"];
            is_server || (PACKAGES.contains(&name) && !is_helper.contains(&name))
        };
        let packages =
            self.versions.lines().filter_map(|line| match line.split('_').collect::<Vec<_>>()[..] {
                [name, version, _] if measured(name) => {
                    Some(format!("{name} {}", version.replace("%3a", ":")))
                }
                _ => None,
            });
        packages.chain(WHEELS.map(|wheel| wheel.replace("==", " "))).collect()
    }

    pub fn image(&self) -> Result<PathBuf> {
        kept("images", &format!("tools-{}.ext4", self.digest()?), |image| make_image(&self.root, image))
    }

    /// What a guest needs in its own memory to run them.
    pub fn c_library() -> impl Iterator<Item = PathBuf> {
        C_LIBRARY.into_iter().map(|name| Path::new("/").join(LIBRARIES).join(name))
    }
}

fn unpack(release: &str, root: &Path) -> Result<()> {
    fs::create_dir(root)?;
    let mut versions = unpack_packages(release, &PACKAGES, root)?;
    versions.extend(WHEELS.map(String::from));
    fs::write(root.join("versions"), versions.join("\n"))?;
    run(Command::new("/bin/sh").args(["-ec", ARRANGE]).current_dir(root))?;
    C_LIBRARY.iter().try_for_each(|name| fs::remove_file(root.join(LIBRARIES).join(name)))?;

    let scratch = tempfile::tempdir()?;
    let place = Place { tools: root.into(), data: root.into(), scratch: scratch.path().into() };
    let script = format!(
        "python3 -m compileall -q usr/lib/python3.* usr/lib/python3/dist-packages/lmdb \
             usr/lib/python3/dist-packages/psycopg2
         python3 -m pip install --quiet --no-deps --only-binary :all: --target wheels {}",
        WHEELS.join(" ")
    );
    let mut shell = place.shell(Command::new(SHELL), &script);
    // pip needs the user's own index, proxy and certificates.
    let is_for_pip = |name: &str| name == "HOME" || name.starts_with("PIP_") || name.ends_with("_PROXY");
    shell.envs(env::vars().filter(|(name, _)| is_for_pip(&name.to_uppercase())));
    run(&mut shell).map(drop)
}

pub const SHELL: &str = "/bin/sh";

/// Where scripts run, on the host or in the guest.
pub struct Place {
    pub tools: PathBuf,
    /// Their current folder.
    pub data: PathBuf,
    /// `$SCRATCH`, for what they write. In the guest it is in memory.
    pub scratch: PathBuf,
}

impl Place {
    /// Makes `shell`, which is a [`SHELL`], run a script with nothing of the caller's environment.
    pub fn shell(&self, mut shell: Command, script: &str) -> Command {
        let tools = self.tools.display();
        shell.args(["-ec", script]).current_dir(&self.data).stdin(Stdio::null()).env_clear();
        shell.env("PATH", format!("{tools}/usr/bin:{tools}/usr/lib/postgresql/current/bin"));
        shell.env("LD_LIBRARY_PATH", self.tools.join(LIBRARIES)).env("TOOLS", &self.tools);
        shell.env("PYTHONPATH", format!("{tools}/wheels:{tools}/usr/lib/python3/dist-packages"));
        shell.envs(["SCRATCH", "HOME", "TMPDIR", "PGHOST"].map(|name| (name, &self.scratch)));
        shell.envs([("PGUSER", "postgres"), ("PGPORT", "5432"), ("GIT_CONFIG_NOSYSTEM", "1")]);
        shell.envs([("PYTHONDONTWRITEBYTECODE", "1"), ("OPENBLAS_NUM_THREADS", "1"), ("TZ", "UTC")]);
        shell
    }

    /// Returns what the script prints.
    pub fn run(&self, script: &str) -> Result<String> {
        run(&mut self.shell(Command::new(SHELL), script))
    }
}
