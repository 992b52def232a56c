//! Readers of trace files: our recordings and the public formats, as one stream of block requests.
//!
//! ```
//! use forerun_traces::{Format, Options, Trace};
//!
//! let mut trace = Trace::new("example", &b"0,16,8192,R,0.5\n"[..], &Options::default())?;
//! assert_eq!(trace.format(), Format::Spc);
//! while trace.advance(1)? {
//!     let blocks: Vec<u64> = trace.batch().iter().flat_map(|request| request.references()).collect();
//!     assert_eq!(blocks, [2, 3]);
//! }
//! # anyhow::Ok(())
//! ```

#![forbid(unsafe_code)]

mod blkparse;
mod fault;
mod fio;
mod format;
mod lines;
mod number;
mod options;
mod oracle;
mod parser;
mod reader;
mod recording;
mod request;
mod source;
mod strace;
mod table;
mod text;
mod unicode;

use std::io::Read;

use anyhow::{Context, Result, bail, ensure};
pub use format::Format;
pub use options::Options;
pub use reader::Host;
pub use request::{File, Kind, Request};
pub use table::Columns;

use crate::{
    fault::Fault,
    oracle::Oracle,
    reader::{EMPTY, Reader},
    recording::Recording,
    request::Sink,
    source::Stream,
    text::Text,
    unicode::Wide,
};

/// A trace, read once from start to end, a batch at a time.
pub struct Trace {
    name: String,
    format: Format,
    reader: Box<dyn Reader>,
    sink: Sink,
    notes: Vec<String>,
    keeps_writes: bool,
    has_more: bool,
    has_references: bool,
}

impl Trace {
    /// Opens `input`, which may be compressed. `name` is used in messages.
    pub fn new(name: &str, input: impl Read + 'static, options: &Options) -> Result<Self> {
        if let Some(size) = options.block_size {
            let is_allowed = size.is_power_of_two() && (512..=1 << 30).contains(&size);
            ensure!(is_allowed, "--block-size must be a power of two from 512 bytes to 1 GiB");
        }
        let (reader, format, notes) = open(Box::new(input), options).with_context(|| name.to_owned())?;
        let sink = Sink::new(options.block_size.unwrap_or(format.block_size()), options.split);
        let name = name.to_owned();
        Ok(Self {
            name,
            format,
            reader,
            sink,
            notes,
            keeps_writes: options.writes,
            has_more: true,
            has_references: false,
        })
    }

    /// Reads the next batch, of `least` requests or more unless it is the last, or returns false at the end. A
    /// trace with no references is an error.
    pub fn advance(&mut self, least: usize) -> Result<bool> {
        self.sink.requests.clear();
        while self.has_more && self.sink.requests.len() < least.max(1) {
            self.has_more = self.reader.read(&mut self.sink).with_context(|| self.name.clone())?;
            if !self.keeps_writes {
                self.sink.requests.retain(|request| request.kind != Kind::Write);
            }
        }
        self.has_references = self.has_references || self.batch().iter().any(Request::is_reference);
        ensure!(
            self.has_more || self.has_references,
            "{}: {}",
            self.name,
            if self.keeps_writes { EMPTY } else { "it holds no reads" }
        );
        Ok(!self.batch().is_empty())
    }

    /// What the last [`Self::advance`] read.
    pub fn batch(&self) -> &[Request] {
        &self.sink.requests
    }

    /// Every file or device named so far.
    pub fn files(&self) -> &[File] {
        &self.sink.files
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn format(&self) -> Format {
        self.format
    }

    pub fn block_size(&self) -> u64 {
        self.sink.block_size()
    }

    /// Whether any request so far had a time.
    pub fn has_clock(&self) -> bool {
        self.sink.has_clock()
    }

    pub fn host(&self) -> Host {
        self.reader.host()
    }

    /// Warnings about skipped lines, an ambiguous format, jumps in time, and events that a recording lost.
    pub fn warnings(&self) -> Vec<String> {
        let all = self.notes.iter().cloned().chain(self.reader.warnings()).chain(self.sink.warning());
        all.map(|warning| format!("{}: {warning}", self.name)).collect()
    }
}

fn open(input: Stream, options: &Options) -> Result<(Box<dyn Reader>, Format, Vec<String>)> {
    let (head, stream) = source::peek(source::decompress(input)?, 4096).map_err(Fault::from)?;
    let wide = Wide::detect(&head);
    let format = options.format.or_else(|| match &head {
        head if head.starts_with(&forerun_recording::MAGIC[..]) => Some(Format::Recording),
        head => (wide.is_none() && oracle::detect(head)).then_some(Format::OracleGeneral),
    });
    match format {
        Some(format @ Format::Recording) => {
            Ok((Box::new(Recording::new(stream, options.arrays)?), format, Vec::new()))
        }
        _ if options.arrays => bail!("--arrays needs a recording"),
        Some(format @ Format::OracleGeneral) => Ok((Box::new(Oracle::new(stream)), format, Vec::new())),
        _ => {
            let stream = match wide {
                Some(wide) => wide.narrow(stream),
                None => stream,
            };
            let (text, format, notes) = Text::open(stream, options)?;
            Ok((Box::new(text), format, notes))
        }
    }
}
