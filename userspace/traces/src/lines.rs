//! Reads lines of bounded length, with any line ending.

use crate::{
    fault::Fault,
    source::{Stream, fill},
};

pub(crate) const MAX_LINE_BYTES: usize = 1 << 20;

const CHUNK: usize = 64 << 10;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();
/// The DOS end-of-file marker.
const CONTROL_Z: &[u8] = b"\x1a";

pub(crate) struct Lines {
    stream: Stream,
    buffer: Vec<u8>,
    start: usize,
    ended: bool,
    after_return: bool,
    number: u64,
}

impl Lines {
    pub fn new(stream: Stream) -> Self {
        Self { stream, buffer: Vec::new(), start: 0, ended: false, after_return: false, number: 0 }
    }

    /// The number of the line last returned, or of the one that failed, counting from 1.
    pub fn number(&self) -> u64 {
        self.number
    }

    /// The next line that is not blank.
    #[inline]
    pub fn next(&mut self) -> Result<Option<&[u8]>, Fault> {
        self.next_numbered().1
    }

    /// [`Self::next`], together with the line's number.
    #[inline]
    pub fn next_numbered(&mut self) -> (u64, Result<Option<&[u8]>, Fault>) {
        let found = self.next_filled();
        (self.number, found.map(|span| span.map(|(start, end)| &self.buffer[start..end])))
    }

    #[inline]
    fn next_filled(&mut self) -> Result<Option<(usize, usize)>, Fault> {
        loop {
            self.number += 1;
            let Some((mut start, end)) = self.next_span()? else {
                self.number -= 1;
                return Ok(None);
            };
            // Concatenated files have a byte-order mark at the start of each part.
            while self.buffer[start..end].starts_with(BYTE_ORDER_MARK) {
                start += BYTE_ORDER_MARK.len();
            }
            if !matches!(self.buffer[start..end].trim_ascii_start(), [] | CONTROL_Z) {
                return Ok(Some((start, end)));
            }
        }
    }

    /// The next line, if it is in the buffer and is a plain number. This is the fast path for a list of
    /// blocks.
    #[inline]
    pub fn next_number(&mut self) -> Option<u64> {
        let (number, length) = leading_digits(self.buffer[self.start..].first_chunk()?)?;
        self.after_return = false;
        self.start += length;
        self.number += 1;
        Some(number)
    }

    #[inline]
    fn next_span(&mut self) -> Result<Option<(usize, usize)>, Fault> {
        loop {
            if self.after_return && self.start < self.buffer.len() {
                self.start += usize::from(self.buffer[self.start] == b'\n');
                self.after_return = false;
            }
            let (start, rest) = (self.start, &self.buffer[self.start..]);
            let length = memchr::memchr2(b'\n', b'\r', rest);
            if length.unwrap_or(rest.len()) > MAX_LINE_BYTES {
                return Err("the line is longer than the limit of 1 MiB".into());
            }
            match length {
                Some(length) => {
                    self.after_return = rest[length] == b'\r';
                    self.start += length + 1;
                    return Ok(Some((start, start + length)));
                }
                None if self.ended => {
                    self.start = self.buffer.len();
                    return Ok((start < self.start).then_some((start, self.start)));
                }
                None => self.refill()?,
            }
        }
    }

    #[cold]
    fn refill(&mut self) -> Result<(), Fault> {
        self.buffer.drain(..self.start);
        self.start = 0;
        let kept = self.buffer.len();
        self.buffer.resize(kept + CHUNK, 0);
        let count = fill(&mut self.stream, &mut self.buffer[kept..]);
        self.buffer.truncate(kept + *count.as_ref().unwrap_or(&0));
        self.ended = count? < CHUNK;
        Ok(())
    }
}

/// Parses a line of up to 15 digits, and returns its value and length. It works on all bytes at once (SWAR),
/// because a loop would mispredict a branch at each change of length.
#[inline]
fn leading_digits(text: &[u8; 17]) -> Option<(u64, usize)> {
    const ONES: u128 = u128::MAX / 255;
    let values = u128::from_le_bytes(*text.first_chunk()?) ^ (ONES * u128::from(b'0'));
    // A byte above 9 carries into its top bit.
    let others = (values.wrapping_add(ONES * 0x76) | values) & (ONES * 0x80);
    let count = others.trailing_zeros() as usize / 8;
    let ending = match text.get(count..count + 2)? {
        [b'\n', _] => 1,
        b"\r\n" => 2,
        _ => return None,
    };
    let aligned = values.checked_shl(8 * (16 - count as u32))?;
    let eight_digits = |mut digits: u64| {
        digits = (digits * 10 + (digits >> 8)) & 0x00ff_00ff_00ff_00ff;
        digits = (digits * 100 + (digits >> 16)) & 0x0000_ffff_0000_ffff;
        (digits * 10_000 + (digits >> 32)) & 0xffff_ffff
    };
    Some((eight_digits(aligned as u64) * 100_000_000 + eight_digits((aligned >> 64) as u64), count + ending))
}

/// The words of a line.
pub(crate) fn words(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}
