//! How far each pass over a recording has come.

use std::{
    io::{self, Read},
    sync::Arc,
};

/// What a pass is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Stage {
    Reading,
    Simulating,
    Analysing,
}

#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress {
    pub stage: Stage,
    /// Of the recording's `length` bytes.
    pub done: u64,
    pub length: u64,
}

pub(crate) type Observer = Arc<dyn Fn(Progress) + Send + Sync>;

/// A reader that reports its progress.
pub(crate) struct Observed<R> {
    input: R,
    progress: Progress,
    observer: Observer,
}

impl<R> Observed<R> {
    pub fn new(input: R, stage: Stage, length: u64, observer: &Observer) -> Self {
        Self { input, progress: Progress { stage, done: 0, length }, observer: observer.clone() }
    }
}

impl<R: Read> Read for Observed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.input.read(buffer)?;
        self.progress.done += count as u64;
        (self.observer)(self.progress);
        Ok(count)
    }
}
