//! Splitting a row into fields.

use std::ops::Range;

use crate::fault::Fault;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Delimiter {
    Byte(u8),
    /// Any run of spaces and tabs.
    Space,
}

impl Delimiter {
    /// The semicolon comes before the comma, which in such files is the decimal point.
    pub const ALL: [Self; 5] =
        [Self::Byte(b';'), Self::Byte(b'\t'), Self::Byte(b','), Self::Byte(b'|'), Self::Space];

    #[inline]
    fn matches(self, byte: u8) -> bool {
        match self {
            Self::Byte(delimiter) => byte == delimiter,
            Self::Space => byte.is_ascii_whitespace(),
        }
    }

    /// Finds the fields, without their quotes and padding, and drops trailing empty ones.
    ///
    /// Doubled quotes stay doubled: a quoted name is only ever compared with others.
    pub fn split(self, line: &[u8], fields: &mut Vec<Range<usize>>) -> Result<(), Fault> {
        fields.clear();
        let is_padding = |byte: u8| byte.is_ascii_whitespace() && Self::Byte(byte) != self;
        let skip = |from: usize| from + line[from..].iter().take_while(|&&byte| is_padding(byte)).count();
        let mut at = 0;
        while at < line.len() {
            let start = skip(at);
            if line.get(start) == Some(&b'"') {
                let close = closing_quote(line, start + 1).ok_or("a quoted field has no end on its line")?;
                fields.push(trimmed(line, start + 1..close));
                at = if self == Self::Space { close + 1 } else { skip(close + 1) };
                if line.get(at).is_some_and(|&byte| !self.matches(byte)) {
                    return Err("text follows a field's closing quote".into());
                }
            } else {
                at = start + line[start..].iter().take_while(|&&byte| !self.matches(byte)).count();
                fields.push(trimmed(line, start..at));
            }
            at += 1;
        }
        while fields.pop_if(|field| field.start == field.end).is_some() {}
        Ok(())
    }

    /// [`Self::split`] for detection, where a row that will not split has no fields.
    pub fn fields(self, line: &[u8]) -> Vec<&[u8]> {
        let mut fields = Vec::new();
        match self.split(line, &mut fields) {
            Ok(()) => fields.into_iter().map(|field| &line[field]).collect(),
            Err(_) => Vec::new(),
        }
    }
}

fn closing_quote(line: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr::memchr(b'"', &line[from..])?;
        if line.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}

#[inline]
fn trimmed(line: &[u8], mut field: Range<usize>) -> Range<usize> {
    const NO_BREAK_SPACE: &[u8] = "\u{a0}".as_bytes();
    loop {
        match &line[field.clone()] {
            [first, ..] if first.is_ascii_whitespace() => field.start += 1,
            [.., last] if last.is_ascii_whitespace() => field.end -= 1,
            text if text.starts_with(NO_BREAK_SPACE) => field.start += NO_BREAK_SPACE.len(),
            text if text.ends_with(NO_BREAK_SPACE) => field.end -= NO_BREAK_SPACE.len(),
            _ => return field,
        }
    }
}

/// Whether a row has no data: a spreadsheet's blank row, or the pause marker of the LIRS traces.
#[inline]
pub(crate) fn is_empty_row(line: &[u8]) -> bool {
    line.iter().all(|byte| byte.is_ascii_whitespace() || matches!(byte, b',' | b';' | b'|' | b'"' | b'*'))
}
