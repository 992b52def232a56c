//! The saved model: `FRMODEL\n`, a version (u32), which model (u8), the knowledge, and a CRC-32 of all that.

use std::{
    fs::{self, File},
    io::{self, BufReader, BufWriter, ErrorKind, Read, Seek, Write},
    os::unix::fs::{DirBuilderExt, FileExt, MetadataExt, OpenOptionsExt},
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, bail, ensure};
use forerun_models::Decoder;
use forerun_text::inert_path;
use rustix::fs::{Access, CWD, RenameFlags, access, renameat_with};

use super::knowledge::{Knowledge, ModelName};

const MAGIC: [u8; 8] = *b"FRMODEL\n";
const VERSION: u32 = 2;

/// Reads a saved model. With no file the knowledge is empty; so it is with a damaged one, which is moved away
/// and described in the message that is returned too.
pub fn load(
    path: &Path,
    name: ModelName,
    limit_bytes: usize,
    keep: impl Fn(&Path) -> bool,
) -> Result<(Knowledge, Option<String>)> {
    let loaded = || {
        let Some(file) = open(path)? else { return Ok((Knowledge::new(name, limit_bytes), None)) };
        match read(&file, name, limit_bytes, keep) {
            Ok(knowledge) => Ok((knowledge, None)),
            Err(error) if matches!(error.kind(), ErrorKind::InvalidData | ErrorKind::UnexpectedEof) => {
                let aside = inert_path(set_aside(path).context("it is damaged, and cannot be set aside")?);
                let message =
                    format!("{} is damaged ({error}): set aside as {aside}; learning anew", inert_path(path));
                Ok((Knowledge::new(name, limit_bytes), Some(message)))
            }
            Err(error) => Err(anyhow::Error::from(error)),
        }
    };
    loaded().with_context(|| format!("cannot use the model in {}", inert_path(path)))
}

/// Replaces the file in one step, or leaves it as it was.
pub fn save(path: &Path, knowledge: &Knowledge) -> Result<()> {
    let saved = || {
        let draft = draft_beside(path)?;
        let mut output = BufWriter::with_capacity(1 << 16, Summed::new(draft.as_file()));
        output.write_all(&[&MAGIC[..], &VERSION.to_le_bytes(), &[knowledge.name as u8]].concat())?;
        knowledge.write(&mut output)?;
        let sum = output.into_inner().map_err(io::IntoInnerError::into_error)?.sum.finalize();
        draft.as_file().write_all(&sum.to_le_bytes())?;
        draft.as_file().sync_data()?;
        draft.persist(path).map(drop).map_err(|failure| failure.error)
    };
    saved().with_context(|| format!("cannot save the model in {}", inert_path(path)))
}

/// Fails now if [`save`] would fail for want of a folder or of permission.
pub fn check_writable(path: &Path) -> Result<()> {
    let made = || -> io::Result<()> {
        fs::DirBuilder::new().recursive(true).mode(0o700).create(folder_of(path))?;
        Ok(access(folder_of(path), Access::WRITE_OK)?)
    };
    made().with_context(|| format!("cannot save the model in {}", inert_path(path)))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// A new file that only its owner can read.
fn draft_beside(path: &Path) -> io::Result<tempfile::NamedTempFile> {
    tempfile::Builder::new().prefix(".forerun-model").tempfile_in(folder_of(path))
}

/// `None` if there is nothing to read. The model says which files root will read, so it must be our own.
fn open(path: &Path) -> Result<Option<File>> {
    match path.symlink_metadata() {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        found => ensure!(found?.is_file(), "it is not a regular file"),
    }
    let file = File::options().read(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK).open(path)?;
    let found = file.metadata()?;
    if found.uid() != rustix::process::geteuid().as_raw() {
        bail!("it belongs to another user (uid {})", found.uid());
    }
    if found.len() == 0 {
        return Ok(None);
    }
    ensure!(found.mode() & 0o002 == 0, "anyone may write to it; `chmod 600` it if you trust it");
    Ok(Some(file))
}

fn read(
    mut file: &File,
    name: ModelName,
    limit_bytes: usize,
    keep: impl Fn(&Path) -> bool,
) -> io::Result<Knowledge> {
    let damaged = |why| io::Error::new(ErrorKind::InvalidData, why);
    if Decoder(file).array().ok() != Some(MAGIC) {
        return Err(damaged("it does not begin like a model"));
    }
    let length = file.metadata()?.len().saturating_sub(4);
    let (mut summed, mut stored_sum) = (Summed::new(io::sink()), [0; 4]);
    file.rewind()?;
    io::copy(&mut BufReader::with_capacity(1 << 16, file.take(length)), &mut summed)?;
    file.read_exact_at(&mut stored_sum, length)?;
    if summed.sum.finalize().to_le_bytes() != stored_sum {
        return Err(damaged("its checksum is wrong"));
    }

    file.seek(io::SeekFrom::Start(MAGIC.len() as u64))?;
    let mut input = Decoder(BufReader::with_capacity(1 << 16, file));
    let (version, code) = (input.u32()?, input.u8()?);
    match ModelName::ALL
        .into_iter()
        .find(|&stored| stored as u8 == code)
        .filter(|_| (1..=VERSION).contains(&version))
    {
        Some(stored) if stored == name => Knowledge::read(name, limit_bytes, &mut input, version, keep),
        Some(stored) => Err(io::Error::other(format!(
            "it was trained with `--model {}`; pass that, or another --state",
            stored.name()
        ))),
        None => Err(io::Error::other(format!(
            "a later forerun wrote it (version {version}); pass another --state"
        ))),
    }
}

/// Renames the file to `NAME.damaged`, or to the first free `NAME.damaged.N`.
fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let mut ending = ".damaged".to_owned();
    for attempt in 1.. {
        let mut aside = path.as_os_str().to_owned();
        aside.push(&ending);
        let moved = match renameat_with(CWD, path, CWD, &aside, RenameFlags::NOREPLACE) {
            // NFS and 9p lack the flag, but a link never replaces either.
            Err(rustix::io::Errno::INVAL) => fs::hard_link(path, &aside).and_then(|()| fs::remove_file(path)),
            result => result.map_err(io::Error::from),
        };
        match moved {
            Err(error) if error.kind() == ErrorKind::AlreadyExists => ending = format!(".damaged.{attempt}"),
            result => return result.map(|()| aside.into()),
        }
    }
    Err(ErrorKind::AlreadyExists.into())
}

struct Summed<W> {
    output: W,
    sum: crc32fast::Hasher,
}

impl<W> Summed<W> {
    fn new(output: W) -> Self {
        Self { output, sum: crc32fast::Hasher::new() }
    }
}

impl<W: Write> Write for Summed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.output.write(bytes)?;
        self.sum.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
