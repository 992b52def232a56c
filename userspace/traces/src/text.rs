//! Code shared by the text formats: detection, skipping titles, and line numbers in errors.

use std::collections::VecDeque;

use anyhow::{Context, Result, bail};

use crate::{
    Format, Options,
    blkparse::{self, Blkparse},
    fault::quote,
    fio::{self, Fio},
    lines::Lines,
    parser::{Found, Line, Parser, is_comment},
    reader::{BATCH, EMPTY, Reader},
    request::Sink,
    source::Stream,
    strace::{self, Strace},
    table,
};

/// How many lines are read before the format is chosen.
const SAMPLE: usize = 64;

pub(crate) struct Text {
    sample: VecDeque<Line>,
    lines: Lines,
    format: Format,
    parser: Box<dyn Parser>,
}

impl Text {
    /// Also returns the format, and a warning for each skipped title.
    pub fn open(stream: Stream, options: &Options) -> Result<(Self, Format, Vec<String>)> {
        let mut lines = Lines::new(stream);
        let sample = read_sample(&mut lines)?;
        let Found { format, parser, titles, first_record } = detect(&sample, options)?;
        let notes = (sample[..titles].iter().filter(|line| !is_comment(&line.text)))
            .map(|line| format!("line {}: skipped {} as a title", line.number, quote(&line.text)))
            .collect();
        Ok((
            Self { sample: sample.into_iter().skip(first_record).collect(), lines, format, parser },
            format,
            notes,
        ))
    }
}

/// Of a run of comments only the last is kept, as it may name the columns.
fn read_sample(lines: &mut Lines) -> Result<Vec<Line>> {
    let mut sample: Vec<Line> = Vec::new();
    while sample.len() < SAMPLE {
        let text = match lines.next() {
            Ok(Some(text)) => text.to_vec(),
            Ok(None) => break,
            Err(fault) => bail!("line {}: {fault}", lines.number()),
        };
        if text.contains(&0) {
            bail!(
                "line {}: it holds NUL bytes, so this is neither text nor a known binary format",
                lines.number()
            );
        }
        sample.pop_if(|last| is_comment(&last.text) && is_comment(&text));
        if !table::is_empty_row(&text) {
            sample.push(Line { number: lines.number(), text });
        }
    }
    if sample.iter().all(|line| is_comment(&line.text)) {
        bail!(EMPTY);
    }
    Ok(sample)
}

fn detect(sample: &[Line], options: &Options) -> Result<Found> {
    type Test = fn(&[u8]) -> bool;
    let logs: [(Format, Test); 3] =
        [(Format::Fio, fio::detect), (Format::Blkparse, blkparse::detect), (Format::Strace, strace::detect)];
    let starts = logs.into_iter().filter_map(|(format, test)| {
        let first = sample.iter().position(|line| test(&line.text));
        match options.format {
            Some(chosen) => (chosen == format).then_some((format, first.unwrap_or(0))),
            None => Some((format, first.filter(|_| options.columns.is_none())?)),
        }
    });
    // A program under strace may print a log of another kind, but only after the line of its exec.
    if let Some((format, first)) = starts.min_by_key(|&(_, first)| first) {
        // A damaged first record is not a title: let its parser report the error.
        let titles = sample[..first].iter().take_while(|line| !table::looks_like_data(&line.text)).count();
        let parser: Box<dyn Parser> = match format {
            Format::Fio => Box::new(Fio::default()),
            Format::Blkparse => Box::new(Blkparse::new(sample)),
            _ => Box::new(Strace::new(sample)),
        };
        return Ok(Found { format, parser, titles, first_record: titles });
    }
    table::detect(sample, options)
}

impl Reader for Text {
    fn read(&mut self, sink: &mut Sink) -> Result<bool> {
        let enough = sink.requests.len() + BATCH;
        while sink.requests.len() < enough {
            if sink.add_repeats(BATCH) {
                continue;
            }
            let sampled = self.sample.pop_front();
            if sampled.is_none() && self.format == Format::Blocks {
                sink.ids(std::iter::from_fn(|| Some((None, self.lines.next_number()?))).take(BATCH));
            }
            let (number, line) = match &sampled {
                Some(line) => (line.number, Ok(Some(&line.text[..]))),
                None => self.lines.next_numbered(),
            };
            sink.line = Some(number);
            let place = || format!("line {number}");
            match line.with_context(place)? {
                Some(line) if is_comment(line) && self.format != Format::Strace => {}
                Some(line) => self.parser.line(line, sink).with_context(place)?,
                None => return self.parser.end().with_context(place).map(|()| false),
            }
        }
        Ok(true)
    }

    fn warnings(&self) -> Vec<String> {
        self.parser.warnings()
    }
}
