//! Descriptors and working directories, as inherited through fork, dup and exec.

use std::{cell::RefCell, rc::Rc};

use super::descriptors::{Descriptors, Open};

/// Cloning this value gives another thread of the same process.
#[derive(Clone, Default)]
pub(super) struct Process {
    pub descriptors: Rc<RefCell<Descriptors>>,
    /// Empty until the log shows it.
    pub folder: Rc<RefCell<Vec<u8>>>,
}

impl Process {
    pub fn fork(&self) -> Self {
        Self {
            descriptors: Rc::new(RefCell::new(self.descriptors.borrow().clone())),
            folder: Rc::new(RefCell::new(self.folder.borrow().clone())),
        }
    }

    pub fn get(&self, number: u64) -> Option<Open> {
        self.descriptors.borrow().get(number)
    }

    pub fn set(&self, number: u64, open: Option<Open>, closes_on_exec: bool) {
        let mut descriptors = self.descriptors.borrow_mut();
        match open {
            Some(open) => descriptors.insert(number, open, closes_on_exec),
            None => descriptors.close(number..=number),
        }
    }
}

/// Resolves `path` relative to `folder`, and normalises `.` and `..`, so that one file has one name.
pub(super) fn resolve(folder: &[u8], path: &[u8]) -> Vec<u8> {
    let folder = if path.starts_with(b"/") { b"/" } else { folder };
    let mut parts: Vec<&[u8]> = Vec::new();
    for part in folder.split(|&byte| byte == b'/').chain(path.split(|&byte| byte == b'/')) {
        match part {
            b"" | b"." => {}
            b".." if parts.pop_if(|last| *last != b"..").is_some() => {}
            _ => parts.push(part),
        }
    }
    [&folder[..usize::from(folder.starts_with(b"/"))], &parts.join(&b'/')].concat()
}

/// Whether a path may be a file on a disk.
pub(super) fn is_stored(path: &[u8]) -> bool {
    let is_disk = ["sd", "vd", "nvme", "md", "dm-", "mapper/", "loop"]
        .iter()
        .any(|disk| path.strip_prefix(b"/dev/").is_some_and(|name| name.starts_with(disk.as_bytes())));
    is_disk
        || !["/proc/", "/sys/", "/dev/", "/memfd:"].iter().any(|folder| path.starts_with(folder.as_bytes()))
}
