//! A recording that can be read several times, with the same events each time.

use std::{
    fs::File,
    io::{self, Read, Seek, Take},
    os::unix::fs::MetadataExt,
    path::Path,
    sync::Arc,
};

use anyhow::{Context, Result, ensure};
use forerun_recording::{Event, FileId, FileInfo, Header, Reader, create_private};

use crate::progress::{Observed, Observer, Progress, Stage};

type Bytes = Observed<Take<File>>;

pub struct Source {
    file: File,
    /// Fixed on opening, because the recorder may still be writing.
    length: u64,
    /// Has read to the end, so it knows the paths that the recorder learned late.
    survey: Reader<Bytes>,
    observer: Observer,
    pub(crate) name: String,
    pub(crate) events: u64,
    pub(crate) duration_ns: u64,
}

impl Source {
    /// Opens a file, a pipe, or `-` for standard input.
    pub fn open(path: &Path) -> Result<Self> {
        Self::open_with_progress(path, drop)
    }

    /// [`Self::open`], and calls `observer` during this and each later pass over the recording.
    pub fn open_with_progress(
        path: &Path,
        observer: impl Fn(Progress) + Send + Sync + 'static,
    ) -> Result<Self> {
        let path = if path == Path::new("-") { Path::new("/dev/stdin") } else { path };
        Self::survey(path, Arc::new(observer))
            .with_context(|| format!("cannot read {}", forerun_text::inert_path(path)))
    }

    fn survey(path: &Path, observer: Observer) -> Result<Self> {
        let mut file = File::open(path)?;
        if !file.metadata()?.is_file() {
            file = spool(file)?;
        }
        let length = file.metadata()?.len();
        let mut survey = Reader::new(bytes(&file, length, Stage::Reading, &observer)?)?;
        let (mut events, mut duration_ns) = (0, 0);
        while let Some(event) = survey.next_event()? {
            events += 1;
            duration_ns = event.time_ns.max(duration_ns);
        }
        let name = forerun_text::inert_path(path.file_name().unwrap_or_default());
        Ok(Self { file, length, survey, observer, name, events, duration_ns })
    }

    /// Creates a file for something made from this recording, and as private as it is.
    pub fn create_output(&self, path: &Path) -> Result<File> {
        let shown = forerun_text::inert_path(path);
        if let Ok(existing) = path.metadata() {
            let own = self.file.metadata()?;
            let same = (existing.dev(), existing.ino()) == (own.dev(), own.ino());
            ensure!(!same, "{shown} is the recording itself: give -o another name");
        }
        create_private(path).with_context(|| format!("cannot create {shown}"))
    }

    /// The same bytes again, even if they came from a pipe. Passes share a file position, so they must take turns.
    pub(crate) fn bytes(&self, stage: Stage) -> Result<Bytes> {
        bytes(&self.file, self.length, stage, &self.observer)
    }

    pub(crate) fn header(&self) -> &Header {
        self.survey.header()
    }

    pub(crate) fn files(&self) -> &[FileInfo] {
        self.survey.files()
    }

    pub(crate) fn file(&self, id: FileId) -> &FileInfo {
        self.survey.file(id)
    }

    pub(crate) fn warnings(&self) -> Vec<String> {
        self.survey.warnings()
    }

    /// The last name that a process had.
    pub(crate) fn process_name(&self, pid: u32) -> Option<String> {
        self.survey.process(pid).map(|process| forerun_text::inert_path(&process.name))
    }

    pub(crate) fn each_event(&self, mut visit: impl FnMut(&Event) -> Result<()>) -> Result<()> {
        let mut reader = Reader::new(self.bytes(Stage::Analysing)?)?;
        let mut events = 0;
        while let Some(event) = reader.next_event()?
            && event.time_ns <= self.duration_ns
            && reader.files().len() <= self.files().len()
        {
            events += 1;
            visit(&event)?;
        }
        ensure!(events == self.events, "{} was overwritten while it was being read", self.name);
        Ok(())
    }
}

fn bytes(mut file: &File, length: u64, stage: Stage, observer: &Observer) -> Result<Bytes> {
    file.rewind()?;
    Ok(Observed::new(file.try_clone()?.take(length), stage, length, observer))
}

/// Copies a pipe to a file. It reads as it copies, so an endless stream of something else is refused.
fn spool(pipe: File) -> Result<File> {
    struct Tee<'a>(File, &'a File);

    impl Read for Tee<'_> {
        fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
            let count = self.0.read(buffer)?;
            io::Write::write_all(&mut self.1, &buffer[..count])?;
            Ok(count)
        }
    }

    let copy = scratch_file()?;
    let mut reader = Reader::new(Tee(pipe, &copy))?;
    while reader.next_event()?.is_some() {}
    Ok(copy)
}

pub fn scratch_file() -> Result<File> {
    tempfile::tempfile().context("cannot create a temporary file: set TMPDIR to a writable folder")
}
