//! fio's I/O logs: `FILE ACTION [OFFSET LENGTH]`. Version 3 puts microseconds in front.

use crate::{
    Kind,
    fault::{Fault, quote},
    lines::words,
    number::{MICROSECOND, expect_time, expect_whole, is_number},
    parser::Parser,
    request::{Origin, Sink},
    table::is_empty_row,
};

fn version(line: &[u8]) -> Option<&[u8]> {
    let is =
        |word: Option<&[u8]>, name: &str| word.is_some_and(|word| word.eq_ignore_ascii_case(name.as_bytes()));
    let mut words = words(line);
    let version = (is(words.next(), "fio") && is(words.next(), "version")).then(|| words.next())?;
    version.filter(|_| is(words.next(), "iolog"))
}

pub(crate) fn detect(line: &[u8]) -> bool {
    version(line).is_some()
}

#[derive(Default)]
pub(crate) struct Fio {
    /// `None` until the version line has been read.
    has_times: Option<bool>,
    /// The sum of version 2's waits.
    waited: i128,
}

impl Parser for Fio {
    fn line(&mut self, line: &[u8], sink: &mut Sink) -> Result<(), Fault> {
        match version(line) {
            Some(number @ (b"2" | b"3")) => {
                self.has_times = Some(number == b"3");
                return Ok(());
            }
            Some(other) => return Err(format!("iolog version {} is not 2 or 3", quote(other)).into()),
            None if is_empty_row(line) => return Ok(()),
            None => {}
        }
        let has_times = self.has_times.ok_or("a fio log begins with `fio version 2 iolog`, or 3")?;
        let words: Vec<_> = words(line).collect();
        let (time, words) = match &words[..] {
            [time, rest @ ..] if has_times => (expect_time(time, MICROSECOND)?, rest),
            all => (self.waited, all),
        };
        // Parse from the right, since a name may contain spaces.
        let (name, action, range) = match words {
            [name @ .., action, offset, length]
                if is_number(offset) || is_number(length) && !name.is_empty() =>
            {
                (name, action, Some((expect_whole(offset, "offset")?, expect_whole(length, "length")?)))
            }
            [name @ .., action] => (name, action, None),
            [] => return Err("the file and the action are missing".into()),
        };
        if name.is_empty() {
            return Err("expected a file, an action and, for I/O, an offset and a length".into());
        }
        let origin = |kind, file| Origin { time: Some(time), file, task: 0, kind };
        let file = sink.file(&name.join(&b' '));
        match (&action.to_ascii_lowercase()[..], range) {
            (b"open", _) => sink.open(origin(Kind::Open, file)),
            (b"read", Some((offset, length))) => {
                sink.bytes(origin(Kind::Read, file), offset.into(), length.into())
            }
            (b"write", Some((offset, length))) => {
                sink.bytes(origin(Kind::Write, file), offset.into(), length.into())
            }
            (b"wait", Some((micros, _))) => {
                self.waited += i128::from(micros) * i128::from(MICROSECOND);
                Ok(())
            }
            (b"read" | b"write" | b"wait", None) => Err("the offset and the length are missing".into()),
            (b"add" | b"close" | b"unlink" | b"sync" | b"datasync" | b"sync_file_range" | b"trim", _) => {
                Ok(())
            }
            _ => Err(format!("{} is not a fio action with an offset and a length", quote(action)).into()),
        }
    }
}
