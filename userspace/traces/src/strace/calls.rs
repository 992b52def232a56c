//! What each system call does to descriptors, and which blocks it touches.

use std::{cell::RefCell, rc::Rc};

use super::{
    descriptors::{Open, OpenFile},
    process::{Process, is_stored, resolve},
    syntax::{Call, decorated, leading_number},
};
use crate::{
    Kind,
    fault::Fault,
    request::{Origin, Sink},
};

/// The calls that [`Step::apply`] acts on, and the forks.
#[rustfmt::skip]
pub(super) const FOLLOWED: [&str; 41] = [
    "read", "readv", "pread", "pread64", "preadv", "preadv2",
    "write", "writev", "pwrite", "pwrite64", "pwritev", "pwritev2",
    "sendfile", "sendfile64", "copy_file_range", "splice", "lseek", "_llseek",
    "open", "creat", "openat", "openat2", "close", "close_range", "dup", "dup2", "dup3", "fcntl", "fcntl64",
    "fstat", "fstat64", "newfstatat", "statx", "chdir", "fchdir",
    "execve", "execveat", "clone", "clone3", "fork", "vfork",
];

pub(super) fn is_followed(name: &[u8]) -> bool {
    FOLLOWED.iter().any(|followed| followed.as_bytes() == name)
}

pub(super) fn is_fork(name: &[u8]) -> bool {
    matches!(name, b"clone" | b"clone3" | b"fork" | b"vfork")
}

/// One call that succeeded.
pub(super) struct Step<'a> {
    pub call: &'a Call<'a>,
    pub result: u64,
    pub process: &'a Process,
    pub task: u32,
    pub time: Option<i128>,
    pub sink: &'a mut Sink,
}

impl Step<'_> {
    pub fn apply(&mut self) -> Result<(), Fault> {
        let call = self.call;
        match call.name {
            b"open" | b"creat" => return self.open(None, 0),
            b"openat" | b"openat2" => return self.open(Some(0), 1),
            b"execve" => return self.exec(None, 0),
            b"execveat" => return self.exec(Some(0), 1),
            b"read" | b"readv" => return self.transfer(Kind::Read, 0, None),
            b"write" | b"writev" => return self.transfer(Kind::Write, 0, None),
            // strace prints these offsets on return, so they come after any program output that split the
            // line.
            b"pread" | b"pread64" | b"preadv" => {
                return self.transfer(Kind::Read, 0, Some(call.argument_from_end(0)));
            }
            b"preadv2" => return self.transfer(Kind::Read, 0, Some(call.argument_from_end(1))),
            b"pwrite" | b"pwrite64" | b"pwritev" | b"pwritev2" => {
                return self.transfer(Kind::Write, 0, Some(call.argument(3)));
            }
            b"sendfile" | b"sendfile64" => {
                return self
                    .transfer(Kind::Read, 1, Some(call.argument(2)))
                    .and_then(|()| self.transfer(Kind::Write, 0, None));
            }
            b"copy_file_range" | b"splice" => {
                return self
                    .transfer(Kind::Read, 0, Some(call.argument(1)))
                    .and_then(|()| self.transfer(Kind::Write, 2, Some(call.argument(3))));
            }
            b"lseek" => self.seek(Some(self.result)),
            b"_llseek" => self.seek(offset(call.argument(2))),
            b"close" => self.number(0).into_iter().for_each(|number| self.process.set(number, None, false)),
            b"close_range" => {
                let range = self.number(0).unwrap_or(0)..=self.number(1).unwrap_or(u64::MAX);
                let mut descriptors = self.process.descriptors.borrow_mut();
                if call.has("CLOEXEC") {
                    descriptors.set_close_on_exec(range)
                } else {
                    descriptors.close(range)
                }
            }
            b"dup" | b"dup2" | b"dup3" => self.duplicate(),
            b"fcntl" | b"fcntl64" if call.has("F_DUPFD") => self.duplicate(),
            b"fcntl" | b"fcntl64" if call.has("F_SETFD") => {
                let open = self.open_file(0);
                self.number(0)
                    .into_iter()
                    .for_each(|number| self.process.set(number, open.clone(), call.has("CLOEXEC")));
            }
            b"fstat" | b"fstat64" => self.stat(),
            b"newfstatat" | b"statx" if call.argument(1) == b"\"\"" => self.stat(),
            b"chdir" => self.change_folder(self.path(None, 0)),
            b"fchdir" => self.change_folder(self.folder(Some(0))),
            _ => {}
        }
        Ok(())
    }

    fn number(&self, argument: usize) -> Option<u64> {
        leading_number(self.call.argument(argument))
    }

    fn origin(&self, kind: Kind, file: u32) -> Origin {
        Origin { time: self.time, file, task: self.task, kind }
    }

    /// A descriptor that was open before the log began is known only if -y names it.
    fn open_file(&mut self, argument: usize) -> Option<Open> {
        let number = self.number(argument)?;
        self.process.get(number).or_else(|| {
            let path = decorated(self.call.argument(argument)).1.filter(|path| path.starts_with(b"/"))?;
            let file = is_stored(path).then(|| self.sink.file(path));
            let open =
                Rc::new(RefCell::new(OpenFile { path: path.to_vec(), file, position: 0, appends: false }));
            self.process.set(number, Some(open.clone()), false);
            Some(open)
        })
    }

    fn folder(&self, argument: Option<usize>) -> Option<Vec<u8>> {
        let Some(argument) = argument else { return Some(self.process.folder.borrow().clone()) };
        match (decorated(self.call.argument(argument)).1, self.number(argument)) {
            (Some(path), _) => Some(path.to_vec()),
            (None, Some(number)) => self.process.get(number).map(|open| open.borrow().path.clone()),
            (None, None) => self.folder(None),
        }
    }

    fn path(&self, folder: Option<usize>, argument: usize) -> Option<Vec<u8>> {
        Some(resolve(&self.folder(folder).unwrap_or_default(), &self.call.string(argument)?))
    }

    fn change_folder(&self, folder: Option<Vec<u8>>) {
        *self.process.folder.borrow_mut() = folder.unwrap_or_default();
    }

    fn open(&mut self, folder: Option<usize>, argument: usize) -> Result<(), Fault> {
        let path = self.call.result_path.map(<[u8]>::to_vec).or_else(|| self.path(folder, argument));
        let path = path.ok_or("the path that was opened is missing")?;
        let is_file = is_stored(&path) && !self.call.has("O_DIRECTORY") && !self.call.has("O_PATH");
        let file = is_file.then(|| self.sink.file(&path));
        let open = OpenFile { path, file, position: 0, appends: self.call.has("O_APPEND") };
        self.process.set(self.result, Some(Rc::new(RefCell::new(open))), self.call.has("O_CLOEXEC"));
        file.map_or(Ok(()), |file| self.sink.open(self.origin(Kind::Open, file)))
    }

    fn exec(&mut self, folder: Option<usize>, argument: usize) -> Result<(), Fault> {
        self.process.descriptors.borrow_mut().exec();
        let Some(path) = self.path(folder, argument) else { return Ok(()) };
        let file = self.sink.file(&path);
        self.sink.open(self.origin(Kind::Open, file))
    }

    fn duplicate(&mut self) {
        let open = self.open_file(0);
        self.process.set(self.result, open, self.call.has("CLOEXEC"));
    }

    fn seek(&mut self, position: Option<u64>) {
        if let (Some(open), Some(position)) = (self.open_file(0), position) {
            open.borrow_mut().position = position;
        }
    }

    fn stat(&mut self) {
        let size = self.call.number_after("st_size=").or_else(|| self.call.number_after("stx_size="));
        if let Some(file) = self.open_file(0).and_then(|open| open.borrow().file)
            && self.call.has("S_IFREG")
        {
            self.sink.files[file as usize].bytes = size;
        }
    }

    /// Moves as many bytes as the call returned, at the offset `at` or else at the file's position.
    fn transfer(&mut self, kind: Kind, descriptor: usize, at: Option<&[u8]>) -> Result<(), Fault> {
        let Some(open) = self.open_file(descriptor) else { return Ok(()) };
        let mut open = open.borrow_mut();
        let Some(file) = open.file else { return Ok(()) };
        let size = self.sink.files[file as usize].bytes;
        let start = match at {
            None | Some(b"NULL" | b"-1") => {
                let start = size.filter(|_| open.appends && kind == Kind::Write).unwrap_or(open.position);
                open.position = start.saturating_add(self.result);
                start
            }
            Some(argument) => offset(argument).ok_or("the call's offset is missing")?,
        };
        if size.is_some() || open.appends {
            self.sink.files[file as usize].bytes = size.max(Some(start.saturating_add(self.result)));
        }
        self.sink.bytes(self.origin(kind, file), start.into(), self.result.into())
    }
}

/// `42`, `[42]` or `[42] => [50]`.
fn offset(argument: &[u8]) -> Option<u64> {
    leading_number(argument.strip_prefix(b"[").unwrap_or(argument))
}
