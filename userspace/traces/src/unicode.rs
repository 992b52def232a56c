//! Converts UTF-16 and UTF-32 to UTF-8. Other encodings pass through unchanged, since the parsers look only
//! at ASCII.

use std::io::{self, Cursor, Read};

use crate::source::{Stream, fill};

#[derive(Clone, Copy)]
pub(crate) struct Wide {
    unit: usize,
    big_endian: bool,
}

impl Wide {
    /// Detects the encoding from the byte-order mark, or else from the positions of the zero bytes in ASCII
    /// text.
    pub fn detect(head: &[u8]) -> Option<Self> {
        let all = [(4, false), (4, true), (2, false), (2, true)];
        all.into_iter().map(|(unit, big_endian)| Self { unit, big_endian }).find(|wide| {
            let units: Vec<u32> = head.chunks_exact(wide.unit).map(|unit| wide.value(unit)).collect();
            let ascii = units.iter().filter(|unit| matches!(unit, 9..=13 | 32..=126)).count();
            let is_marked = units.first() == Some(&0xfeff);
            // A binary trace may start with a byte-order mark by chance.
            if is_marked { (ascii + 1) * 4 > units.len() } else { ascii * 4 > units.len() * 3 }
        })
    }

    fn value(self, unit: &[u8]) -> u32 {
        let append = |value: u32, byte: &u8| value << 8 | u32::from(*byte);
        if self.big_endian { unit.iter().fold(0, append) } else { unit.iter().rev().fold(0, append) }
    }

    pub fn narrow(self, stream: Stream) -> Stream {
        Box::new(Narrowed { stream, wide: self, high_surrogate: None, ready: Cursor::default() })
    }
}

struct Narrowed {
    stream: Stream,
    wide: Wide,
    high_surrogate: Option<u32>,
    ready: Cursor<Vec<u8>>,
}

impl Narrowed {
    fn refill(&mut self) -> io::Result<()> {
        let broken =
            || io::Error::other(format!("the UTF-{} text is damaged or cut short", self.wide.unit * 8));
        let mut raw = [0; 8192];
        let count = fill(&mut self.stream, &mut raw)?;
        let mut text = String::with_capacity(count);
        for unit in raw[..count].chunks_exact(self.wide.unit) {
            let value = match (self.high_surrogate.take(), self.wide.value(unit)) {
                (None, high @ 0xd800..0xdc00) => {
                    self.high_surrogate = Some(high);
                    continue;
                }
                (Some(high), low @ 0xdc00..0xe000) => 0x10000 + ((high - 0xd800) << 10) + (low - 0xdc00),
                (Some(_), _) => return Err(broken()),
                (None, value) => value,
            };
            text.push(char::from_u32(value).ok_or_else(broken)?);
        }
        if count % self.wide.unit != 0 || (count < raw.len() && self.high_surrogate.is_some()) {
            return Err(broken());
        }
        self.ready = Cursor::new(text.into_bytes());
        Ok(())
    }
}

impl Read for Narrowed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.ready.position() == self.ready.get_ref().len() as u64 {
            self.refill()?;
        }
        self.ready.read(buffer)
    }
}
