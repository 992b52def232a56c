//! The interface that the parser of each text format implements.

use anyhow::Result;

use crate::{Format, fault::Fault, number::is_spreadsheet_error, request::Sink};

pub(crate) trait Parser {
    /// Takes a line that is not blank. Only an strace log is given its comments, as a program may print `#`.
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault>;

    /// There are no more lines.
    fn end(&mut self) -> Result<(), Fault> {
        Ok(())
    }

    fn warnings(&self) -> Vec<String> {
        Vec::new()
    }
}

#[derive(Clone)]
pub(crate) struct Line {
    pub number: u64,
    pub text: Vec<u8>,
}

/// A spreadsheet's error values, such as `#N/A`, replace numbers and are not comments.
#[inline]
pub(crate) fn is_comment(line: &[u8]) -> bool {
    let text = line.trim_ascii_start();
    text.starts_with(b"#") && !is_spreadsheet_error(text)
}

/// A format, and where in the sample it begins.
pub(crate) struct Found {
    pub format: Format,
    pub parser: Box<dyn Parser>,
    /// The lines before this one are titles.
    pub titles: usize,
    pub first_record: usize,
}
