//! Finding `forerun.ko`, and reading its `.modinfo`.

use std::{
    env,
    fs::{self, File},
    io::{Read, Seek},
    os::unix::fs::MetadataExt,
    path::{Path, PathBuf},
    process::Command,
};

use anyhow::{Context, Result, ensure};
use object::{Object, ObjectSection};

use crate::kernel;

/// Where DKMS and `make modules_install` put modules, under `/lib/modules/RELEASE`.
const INSTALLED_IN: [&str; 3] = ["updates/dkms", "updates", "extra"];
/// File extensions, and the programs that decompress them.
const COMPRESSED: [(&str, &str); 3] = [("xz", "xz"), ("zst", "zstd"), ("gz", "gzip")];
const SIGNATURE_MARK: &[u8] = b"~Module signature appended~\n";

/// An open module file. What is checked is what is loaded, whatever becomes of its path.
pub struct ModuleFile {
    path: PathBuf,
    file: File,
    unpacked: Option<Vec<u8>>,
    /// Its `key=value` strings.
    info: Vec<String>,
    is_signed: bool,
}

impl ModuleFile {
    /// Opens a file that the user named.
    pub fn open(path: &Path) -> Result<Self> {
        Self::read(path, |_| Ok(())).with_context(|| format!("cannot use {}", path.display()))
    }

    /// Looks at `built`, then among the running kernel's installed modules.
    pub fn find(built: &Path) -> Result<Self> {
        let release = kernel::release();
        let installed = INSTALLED_IN.iter().flat_map(|folder| {
            let plain = format!("/lib/modules/{release}/{folder}/forerun.ko");
            let compressed = COMPRESSED.map(|(ending, _)| format!("{plain}.{ending}"));
            [plain].into_iter().chain(compressed).map(PathBuf::from)
        });
        let path = [built.to_owned()].into_iter().chain(installed).find(|path| path.is_file());
        let path = path.with_context(|| {
            format!("there is no module for Linux {release}: run `forerun module build`, or name one with --module")
        })?;
        Self::read(&path, check_owner).with_context(|| format!("cannot use {}", path.display()))
    }

    fn read(path: &Path, check: impl Fn(&File) -> Result<()>) -> Result<Self> {
        ensure!(fs::metadata(path)?.is_file(), "it is not a file: name forerun.ko itself");
        let mut file = File::open(path)?;
        check(&file)?;
        let program =
            COMPRESSED.iter().find(|(ending, _)| path.extension().is_some_and(|own| own == *ending));
        let unpacked = program.map(|(_, program)| unpack(&file, program)).transpose()?;
        let mut plain = Vec::new();
        if unpacked.is_none() {
            file.read_to_end(&mut plain)?;
            file.rewind()?;
        }
        let image = unpacked.as_deref().unwrap_or(&plain);
        let info = info_of(image).context("it is not a kernel module: `forerun module build` makes one")?;
        let is_signed = image.ends_with(SIGNATURE_MARK);
        let this = Self { path: path.to_owned(), file, unpacked, info, is_signed };
        let name = this.field("name");
        ensure!(name == "forerun", "it is the module `{name}`: name forerun.ko");
        Ok(this)
    }

    /// Where it was found.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Fails unless it is for the running kernel, whose own check is laxer where it has CONFIG_MODVERSIONS.
    pub fn check_release(&self) -> Result<()> {
        let running = kernel::release();
        let built_for = self.field("vermagic").split(' ').next().unwrap_or_default();
        let path = self.path.display();
        ensure!(
            built_for == running,
            "{path} is for Linux {built_for}, but this is {running}: run `forerun module build`"
        );
        Ok(())
    }

    pub(super) fn is_signed(&self) -> bool {
        self.is_signed
    }

    pub(super) fn dependencies(&self) -> impl Iterator<Item = &str> {
        self.field("depends").split(',').filter(|name| !name.is_empty())
    }

    pub(super) fn insert(&self) -> rustix::io::Result<()> {
        match &self.unpacked {
            Some(image) => rustix::system::init_module(image, c""),
            // By descriptor, so that security modules can judge the file.
            None => rustix::system::finit_module(&self.file, c"", 0),
        }
    }

    fn field(&self, key: &str) -> &str {
        self.info.iter().find_map(|field| field.strip_prefix(key)?.strip_prefix('=')).unwrap_or_default()
    }
}

/// A module that is found implicitly must be owned by someone who could also replace this program.
fn check_owner(file: &File) -> Result<()> {
    let (module, program) = (file.metadata()?, fs::metadata(env::current_exe()?)?);
    let is_trusted = [0, program.uid()].contains(&module.uid()) && module.mode() & 0o022 == 0;
    ensure!(is_trusted, "another user could have written it: if you trust it, name it with --module");
    Ok(())
}

fn unpack(file: &File, program: &str) -> Result<Vec<u8>> {
    let output = Command::new(program).arg("-dc").stdin(file.try_clone()?).output();
    let output = output.with_context(|| format!("it is compressed: install {program}"))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim());
    Ok(output.stdout)
}

fn info_of(image: &[u8]) -> Option<Vec<String>> {
    let elf = object::read::elf::ElfFile64::<object::Endianness>::parse(image).ok()?;
    let strings = elf.section_by_name(".modinfo")?.data().ok()?.split(|byte| *byte == 0);
    Some(strings.map(|text| String::from_utf8_lossy(text).into_owned()).collect())
}
