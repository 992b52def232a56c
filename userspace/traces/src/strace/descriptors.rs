//! A table of descriptors that is copied on write. A log may show thousands of forks and no exits, so a child must
//! cost only what it changes.

use std::{cell::RefCell, collections::BTreeMap, ops::RangeInclusive, rc::Rc};

const GROUP: u64 = u64::BITS as u64;

/// An open file, whose position every copy of its descriptor shares.
pub(super) struct OpenFile {
    pub path: Vec<u8>,
    /// `None` for a directory, a device and the like.
    pub file: Option<u32>,
    pub position: u64,
    pub appends: bool,
}

pub(super) type Open = Rc<RefCell<OpenFile>>;

/// Neighbouring descriptors. As in the kernel's `fdtable` the flags are bitmaps, so closing copies no files.
#[derive(Clone, Default)]
struct Group {
    files: Rc<Vec<Option<Open>>>,
    open: u64,
    close_on_exec: u64,
}

#[derive(Clone, Default)]
pub(super) struct Descriptors(Rc<BTreeMap<u64, Group>>);

impl Descriptors {
    pub fn get(&self, number: u64) -> Option<Open> {
        let group = self.0.get(&(number / GROUP)).filter(|group| group.open >> (number % GROUP) & 1 != 0)?;
        group.files[(number % GROUP) as usize].clone()
    }

    pub fn insert(&mut self, number: u64, open: Open, closes_on_exec: bool) {
        let group = Rc::make_mut(&mut self.0).entry(number / GROUP).or_default();
        let (files, index) = (Rc::make_mut(&mut group.files), (number % GROUP) as usize);
        files.resize(files.len().max(index + 1), None);
        files[index] = Some(open);
        group.open |= 1 << index;
        group.close_on_exec = group.close_on_exec & !(1 << index) | u64::from(closes_on_exec) << index;
    }

    pub fn close(&mut self, numbers: RangeInclusive<u64>) {
        self.update(numbers, |group, bits| group.open &= !bits);
    }

    pub fn set_close_on_exec(&mut self, numbers: RangeInclusive<u64>) {
        self.update(numbers, |group, bits| group.close_on_exec |= bits);
    }

    pub fn exec(&mut self) {
        self.update(0..=u64::MAX, |group, _| group.open &= !group.close_on_exec);
    }

    /// Calls `change` with each group that `numbers` touches, and their bits in it.
    fn update(&mut self, numbers: RangeInclusive<u64>, change: impl Fn(&mut Group, u64)) {
        let (first, last) = numbers.into_inner();
        if first > last {
            return;
        }
        for (index, group) in Rc::make_mut(&mut self.0).range_mut(first / GROUP..=last / GROUP) {
            let (low, high) = (first.saturating_sub(index * GROUP), (last - index * GROUP).min(GROUP - 1));
            change(group, u64::MAX << low & u64::MAX >> (GROUP - 1 - high));
        }
    }
}
