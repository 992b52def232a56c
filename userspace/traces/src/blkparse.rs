//! blkparse's default text: `8,0 3 1 0.000000000 697 Q R 223490 + 8 [kjournald]`.

use crate::{
    Kind,
    fault::{Fault, quote},
    lines::words,
    number::{SECOND, digits, expect_time, expect_whole, is_number},
    parser::{Line, Parser},
    request::{Origin, Sink},
};

const SECTOR: u128 = 512;

fn is_device(word: &[u8]) -> bool {
    let mut numbers = word.split(|&byte| byte == b',').map(digits);
    matches!((numbers.next(), numbers.next(), numbers.next()), (Some(Some(_)), Some(Some(_)), None))
}

/// The line's action field, if it is an event.
fn action(line: &[u8]) -> Option<&[u8]> {
    let mut words = words(line);
    let starts_well = is_device(words.next()?) && (0..4).all(|_| words.next().is_some_and(is_number));
    words
        .next()
        .filter(|action| starts_well && action.len() <= 2 && action.iter().all(u8::is_ascii_alphabetic))
}

pub(crate) fn detect(line: &[u8]) -> bool {
    action(line).is_some()
}

pub(crate) struct Blkparse {
    /// The action to count. A request is logged at each stage, and must count only once.
    counted: &'static [u8],
    in_summary: bool,
}

impl Blkparse {
    /// Counts requests when they are queued or, in a filtered log, when issued or completed.
    pub fn new(sample: &[Line]) -> Self {
        let shows = |step: &&[u8]| {
            sample
                .iter()
                .filter_map(|line| action(&line.text))
                .any(|action| action.eq_ignore_ascii_case(step))
        };
        Self { counted: [&b"Q"[..], b"D", b"C"].into_iter().find(shows).unwrap_or(b"Q"), in_summary: false }
    }
}

impl Parser for Blkparse {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        let words: Vec<_> = words(line).collect();
        let (device, time, task, operation, rest) = match (action(line), &words[..]) {
            (Some(action), _) if !action.eq_ignore_ascii_case(self.counted) => return Ok(()),
            (Some(_), [device, _, _, time, task, _, operation, rest @ ..]) => {
                (device, time, task, operation, rest)
            }
            _ => {
                let text = line.trim_ascii().to_ascii_lowercase();
                let starts = |heads: &[&str]| heads.iter().any(|head| text.starts_with(head.as_bytes()));
                self.in_summary |= starts(&["cpu", "total", "throughput"]);
                let is_prose = self.in_summary && !words.first().is_some_and(|word| is_device(word));
                return match is_prose || starts(&["input file"]) {
                    true => Ok(()),
                    false => {
                        Err(format!("{} is not an event in blkparse's default form", quote(line)).into())
                    }
                };
            }
        };
        self.in_summary = false;
        let has = |letter: u8| operation.iter().any(|byte| byte.eq_ignore_ascii_case(&letter));
        let kind = match (has(b'R'), has(b'W')) {
            _ if has(b'D') => return Ok(()),
            (true, _) => Kind::Read,
            (_, true) => Kind::Write,
            _ => return Ok(()),
        };
        let (sector, sectors) = match rest {
            [sector, b"+", sectors, ..] => {
                (expect_whole(sector, "sector")?, expect_whole(sectors, "length")?)
            }
            // A flush or a SCSI command covers no sectors.
            [next, ..] | [_, next, ..] if next.starts_with(b"[") || next.starts_with(b"(") => return Ok(()),
            _ => return Err("expected `SECTOR + COUNT` after the operation".into()),
        };
        let origin = Origin {
            time: Some(expect_time(time, SECOND)?),
            file: sink.file(device),
            task: expect_whole(task, "process id")? as u32,
            kind,
        };
        sink.bytes(origin, u128::from(sector) * SECTOR, u128::from(sectors) * SECTOR)
    }
}
