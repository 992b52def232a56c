//! Writes a recording, in memory that does not grow with it.

use std::{fs::File, io::Write, path::Path};

use anyhow::{Context, Result, ensure};

use crate::{
    DeviceCost, Event, FileId, FileInfo, Header, ProcessInfo,
    codec::{self, Codec},
    frame::FrameWriter,
    output::{self, Existing},
    varint::put_bytes,
};

/// Unpacked: about 20,000 events.
const FRAME_BYTES: usize = 256 << 10;

/// A writer that is dropped without [`Writer::finish`] leaves a recording that reads as cut short.
pub struct Writer<W: Write = File> {
    frames: FrameWriter<W>,
    codec: Codec,
    frame: Vec<u8>,
    fields: Vec<u8>,
    files: u32,
}

impl Writer {
    /// Creates or replaces a file that only its owner can read.
    pub fn create(path: &Path, header: &Header) -> Result<Self> {
        Self::create_with(path, header, Existing::Overwrite)
    }

    /// [`Self::create`], with a say over a recording that is already there.
    pub fn create_with(path: &Path, header: &Header, existing: Existing) -> Result<Self> {
        let file =
            output::create(path, existing).with_context(|| format!("cannot create {}", path.display()))?;
        Self::new(file, header).with_context(|| path.display().to_string())
    }
}

impl<W: Write> Writer<W> {
    /// `output` needs no buffer: each frame is one write.
    pub fn new(output: W, header: &Header) -> Result<Self> {
        let mut frames = FrameWriter::new(output).context("cannot write the recording")?;
        frames.write(&serde_json::to_vec(header)?).context("cannot write the recording")?;
        Ok(Self { frames, codec: Codec::new(), frame: Vec::new(), fields: Vec::new(), files: 0 })
    }

    /// Gives a file its number. The writer keeps no table: the caller remembers which files it has added.
    pub fn add_file(&mut self, file: &FileInfo) -> Result<FileId> {
        let id = FileId(self.files);
        self.files = self.files.checked_add(1).context("too many files for one recording")?;
        self.update_file(id, file)?;
        Ok(id)
    }

    /// Describes a file anew: its path has become known, or its size has changed.
    pub fn update_file(&mut self, id: FileId, file: &FileInfo) -> Result<()> {
        self.check_added(id)?;
        codec::encode_file(&mut self.fields, id, file);
        self.push(codec::FILE)
    }

    /// Names a process for the events that follow. Call it again after an exec.
    pub fn describe_process(&mut self, pid: u32, process: &ProcessInfo) -> Result<()> {
        codec::encode_process(&mut self.fields, pid, process);
        self.push(codec::PROCESS)
    }

    /// Replaces any earlier cost of the same device.
    pub fn describe_cost(&mut self, cost: &DeviceCost) -> Result<()> {
        codec::encode_cost(&mut self.fields, cost);
        self.push(codec::COST)
    }

    pub fn write(&mut self, event: &Event) -> Result<()> {
        if let Some(file) = event.kind.file() {
            self.check_added(file)?;
        }
        let tag = self.codec.encode(&mut self.fields, event);
        self.push(tag)
    }

    /// Ends the frame, so that all so far survives `kill -9`. Call it about once a second.
    pub fn flush(&mut self) -> Result<()> {
        if self.frame.is_empty() {
            return Ok(());
        }
        let written = self.frames.write(&self.frame);
        self.frame.clear();
        self.codec = Codec::new();
        written.context("cannot write the recording")
    }

    /// Marks the recording as complete.
    pub fn finish(mut self) -> Result<W> {
        self.push(codec::END)?;
        self.flush()?;
        Ok(self.frames.into_inner())
    }

    fn check_added(&self, file: FileId) -> Result<()> {
        ensure!(file.0 < self.files, "file {} was never added to the recording", file.0);
        Ok(())
    }

    fn push(&mut self, tag: u8) -> Result<()> {
        self.frame.push(tag);
        put_bytes(&mut self.frame, &self.fields);
        self.fields.clear();
        if self.frame.len() >= FRAME_BYTES { self.flush() } else { Ok(()) }
    }
}
