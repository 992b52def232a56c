//! A parse error in a line or record. The caller adds the position.

use std::{fmt, io};

#[derive(Debug)]
pub(crate) struct Fault(Box<str>);

impl From<String> for Fault {
    fn from(cause: String) -> Self {
        Self(cause.into())
    }
}

impl From<&str> for Fault {
    fn from(cause: &str) -> Self {
        Self(cause.into())
    }
}

impl From<io::Error> for Fault {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => format!("the file is cut short ({error})").into(),
            _ => error.to_string().into(),
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl std::error::Error for Fault {}

/// A short, quoted prefix of the input, for an error message.
pub(crate) fn quote(text: &[u8]) -> String {
    const SHOWN: usize = 60;
    let more = if text.len() > SHOWN { "..." } else { "" };
    format!("`{}{more}`", forerun_text::inert(&text[..text.len().min(SHOWN)]))
}
