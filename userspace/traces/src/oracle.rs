//! libCacheSim's oracleGeneral: little-endian records of `u32 seconds, u64 id, u32 bytes, i64 next use`.
//!
//! An id names an object, not an offset, so each is one block, whatever its size.

use anyhow::{Context, Result, ensure};

use crate::{
    fault::Fault,
    reader::{BATCH, Reader},
    request::Sink,
    source::{Stream, fill},
};

const RECORD: usize = 24;

#[inline]
fn field<const N: usize>(record: &[u8], at: usize) -> [u8; N] {
    let mut field = [0; N];
    field.copy_from_slice(&record[at..at + N]);
    field
}

/// The format has no magic number, but the next-use field is a small index or "never", and text is neither.
pub(crate) fn detect(head: &[u8]) -> bool {
    let plausible = |record| matches!(i64::from_le_bytes(field(record, 16)), -1..0x100_0000_0000 | i64::MAX);
    head.len() >= RECORD && head.iter().any(|&byte| byte != 0) && head.chunks_exact(RECORD).all(plausible)
}

pub(crate) struct Oracle {
    stream: Stream,
    buffer: Vec<u8>,
    records: usize,
}

impl Oracle {
    pub fn new(stream: Stream) -> Self {
        Self { stream, buffer: vec![0; BATCH * RECORD], records: 0 }
    }
}

impl Reader for Oracle {
    fn read(&mut self, sink: &mut Sink) -> Result<bool> {
        let count = fill(&mut self.stream, &mut self.buffer)
            .map_err(Fault::from)
            .with_context(|| format!("after record {}", self.records))?;
        let records = self.buffer[..count].as_chunks::<RECORD>().0.iter();
        sink.ids(records.map(|record| {
            (Some(u32::from_le_bytes(field(record, 0))), u64::from_le_bytes(field(record, 4)))
        }));
        self.records += count / RECORD;
        ensure!(
            count % RECORD == 0,
            "record {}: the file ends after {} of its 24 bytes",
            self.records + 1,
            count % RECORD
        );
        Ok(count == self.buffer.len())
    }
}
