//! The files that recordings, and what is made from them, are written to.
//!
//! A writer holds an exclusive `flock` on its file, so that no other forerun empties it meanwhile. Pipes and devices
//! keep nothing that could be lost, and are neither locked nor checked.

use std::{
    fs::{File, Permissions},
    io,
    os::unix::fs::{FileExt, OpenOptionsExt, PermissionsExt},
    path::Path,
};

use rustix::{
    fs::{FlockOperation, flock},
    io::Errno,
};

use crate::{Kind, MAGIC, Reader};

const OWNER_ONLY: u32 = 0o600;

/// What to do with a file that holds a recording. One that is still being written is always kept.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Existing {
    Keep,
    Overwrite,
}

/// Creates or empties a file that only its owner can read: what a recording holds is private in any form.
pub fn create_private(path: &Path) -> io::Result<File> {
    create(path, Existing::Overwrite)
}

pub(crate) fn create(path: &Path, existing: Existing) -> io::Result<File> {
    let file = File::options().write(true).create(true).truncate(false).mode(OWNER_ONLY).open(path)?;
    let metadata = file.metadata()?;
    if metadata.is_file() {
        claim(&file, FlockOperation::NonBlockingLockExclusive, path, existing)?;
        if metadata.permissions().mode() & 0o077 != 0 {
            file.set_permissions(Permissions::from_mode(OWNER_ONLY))?;
        }
        file.set_len(0)?;
    }
    Ok(file)
}

/// Fails as [`Writer::create_with`](crate::Writer::create_with) would for what is in the file, and changes nothing.
pub fn check_replaceable(path: &Path, existing: Existing) -> io::Result<()> {
    // Opening a named pipe would wait for its writer.
    match path.is_file().then(|| File::open(path)) {
        Some(Ok(file)) => claim(&file, FlockOperation::NonBlockingLockShared, path, existing),
        _ => Ok(()),
    }
}

fn claim(file: &File, lock: FlockOperation, path: &Path, existing: Existing) -> io::Result<()> {
    // Any other error means a file system without locks, which is no reason to refuse.
    if flock(file, lock) == Err(Errno::WOULDBLOCK) {
        let cause = "another process is still writing it: choose another name";
        return Err(io::Error::new(io::ErrorKind::ResourceBusy, cause));
    }
    if existing == Existing::Keep && holds_recording(path) {
        let cause = "it already holds a recording: choose another name, or add --overwrite";
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, cause));
    }
    Ok(())
}

/// One with nothing but forks and exits does not count: a mistyped command leaves that behind.
fn holds_recording(path: &Path) -> bool {
    let has_activity = |file| {
        let mut reader = Reader::new(file)?;
        while let Some(event) = reader.next_event()? {
            if !matches!(event.kind, Kind::Fork { .. } | Kind::Exit) {
                return Ok(true);
            }
        }
        anyhow::Ok(false)
    };
    let mut magic = [0; MAGIC.len()];
    // One that cannot be read may be of a later version.
    File::open(path).is_ok_and(|file| {
        file.read_exact_at(&mut magic, 0).is_ok() && magic == MAGIC && has_activity(file).unwrap_or(true)
    })
}
