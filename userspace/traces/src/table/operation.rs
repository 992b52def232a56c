//! How tables encode reads and writes.

use crate::{
    Kind,
    fault::{Fault, quote},
    number::{hexadecimal, whole},
};

#[derive(Clone, Copy)]
pub(super) enum Dialect {
    /// `R`, `write`, `open` and the like.
    Words,
    /// A SCSI command in hexadecimal.
    Scsi,
    /// DiskSim's flags, whose lowest bit means read.
    Flags,
    /// 0 for a read and 1 for a write.
    WriteBit,
    /// The commands of a key-value cache, and else [`Self::Words`].
    Cache,
}

impl Dialect {
    /// `None` is an event that refers to no block.
    pub fn kind(self, field: &[u8]) -> Result<Option<Kind>, Fault> {
        let refusal = || match field {
            [] => Fault::from("the operation is missing"),
            _ => format!("the operation {} is neither a read nor a write", quote(field)).into(),
        };
        match self {
            Self::Flags => Ok(Some(if hexadecimal(field).ok_or_else(refusal)? & 1 == 1 {
                Kind::Read
            } else {
                Kind::Write
            })),
            Self::Scsi => match hexadecimal(field) {
                Some(0x08 | 0x28 | 0x88 | 0xa8) => Ok(Some(Kind::Read)),
                Some(0x0a | 0x2a | 0x8a | 0xaa) => Ok(Some(Kind::Write)),
                Some(0x35 | 0x42 | 0x91) => Ok(None),
                _ => Err(refusal()),
            },
            Self::WriteBit => match whole(field) {
                Some(0) => Ok(Some(Kind::Read)),
                Some(1) => Ok(Some(Kind::Write)),
                _ => Err(refusal()),
            },
            Self::Words | Self::Cache => {
                let mut lower = [0; 32];
                let lower = lower.get_mut(..field.len()).ok_or_else(refusal)?;
                lower.copy_from_slice(field);
                lower.make_ascii_lowercase();
                let is_cache = matches!(self, Self::Cache);
                match &*lower {
                    b"gets" | b"get_lease" if is_cache => Ok(Some(Kind::Read)),
                    b"add" | b"replace" | b"cas" | b"append" | b"prepend" | b"incr" | b"decr"
                    | b"set_lease"
                        if is_cache =>
                    {
                        Ok(Some(Kind::Write))
                    }
                    b"delete" if is_cache => Ok(Some(Kind::Drop)),
                    // Meta's storage traces, as in `getChunkData.Permanent`.
                    name if name.starts_with(b"getchunk") => Ok(Some(Kind::Read)),
                    name if name.starts_with(b"putchunk") => Ok(Some(Kind::Write)),
                    b"r" | b"read" | b"rs" | b"ra" | b"rm" | b"get" => Ok(Some(Kind::Read)),
                    b"w" | b"write" | b"ws" | b"wm" | b"set" | b"put" => Ok(Some(Kind::Write)),
                    b"fault" => Ok(Some(Kind::Fault)),
                    b"open" | b"exec" => Ok(Some(Kind::Open)),
                    b"close" | b"trim" | b"discard" | b"flush" | b"sync" => Ok(None),
                    // The other events of `forerun export`.
                    b"fork" | b"exit" | b"map" | b"window" | b"add" | b"evict" | b"array" | b"lost" => {
                        Ok(None)
                    }
                    _ => Self::Scsi.kind(field),
                }
            }
        }
    }
}
