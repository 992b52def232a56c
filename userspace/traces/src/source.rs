//! Input streams: decompression and peeking.

use std::io::{self, Cursor, Read};

use crate::fault::Fault;

pub(crate) type Stream = Box<dyn Read>;

/// The first `count` bytes, and the stream with those bytes still in it.
pub(crate) fn peek(mut stream: Stream, count: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut head = Vec::new();
    stream.by_ref().take(count).read_to_end(&mut head)?;
    Ok((head.clone(), Box::new(Cursor::new(head).chain(stream))))
}

/// Detects the compression from the content, since standard input has no name.
pub(crate) fn decompress(stream: Stream) -> Result<Stream, Fault> {
    let (magic, stream) = peek(stream, 6)?;
    let unpack =
        |kind, tool| Err(format!("this is {kind}: pipe it through `{tool}`, and give - as the trace").into());
    match magic[..] {
        [0x1f, 0x8b, 8, ..] => Ok(Box::new(flate2::read::MultiGzDecoder::new(stream))),
        // The second is a skippable frame, with which pzstd begins.
        [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, ..] => {
            let mut decoder = zstd::Decoder::new(stream)?;
            // Large public traces are compressed with `zstd --long=31`.
            decoder.window_log_max(31)?;
            Ok(Box::new(decoder))
        }
        [0xfd, b'7', b'z', b'X', b'Z', 0] => unpack("an xz file", "xzcat"),
        [b'B', b'Z', b'h', b'1'..=b'9', b'1', b'A'] => unpack("a bzip2 file", "bzcat"),
        [b'P', b'K', 3, 4, ..] => {
            Err("this is a zip file or a workbook: unpack it, or save it as CSV".into())
        }
        _ => Ok(stream),
    }
}

/// Reads until `buffer` is full or the stream ends, and returns how much it read.
pub(crate) fn fill(stream: &mut dyn Read, buffer: &mut [u8]) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match stream.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(count) => filled += count,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}
