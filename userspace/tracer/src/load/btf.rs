//! Reads offsets and enumerators from the kernel's BTF, which aya parses but does not expose.
//!
//! One pass finds where each type starts; nothing is copied. The format is in `Documentation/bpf/btf.rst`.

use rustc_hash::FxHashMap;

const MAGIC: u16 = 0xeb9f;
// `BTF_KIND_*`.
const INT: u32 = 1;
const ARRAY: u32 = 3;
const STRUCT: u32 = 4;
const UNION: u32 = 5;
const ENUM: u32 = 6;
const TYPEDEF: u32 = 8;
const VOLATILE: u32 = 9;
const CONST: u32 = 10;
const FUNC_PROTO: u32 = 13;
const VAR: u32 = 14;
const DATASEC: u32 = 15;
const DECL_TAG: u32 = 17;
const TYPE_TAG: u32 = 18;
const ENUM64: u32 = 19;
/// A type's name, its kind and count, and its size or the type that it refers to.
const TYPE_BYTES: usize = 12;
/// Deeper than any structure of the kernel's.
const DEEPEST: u32 = 16;

pub struct Types<'a> {
    types: &'a [u8],
    strings: &'a [u8],
    /// By type id, less one.
    starts: Vec<usize>,
    /// Structures and enumerations. A name that two of them share has both.
    named: FxHashMap<&'a [u8], Vec<usize>>,
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

impl<'a> Types<'a> {
    /// `None` unless the bytes are BTF.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        if !bytes.starts_with(&MAGIC.to_ne_bytes()) {
            return None;
        }
        let body = bytes.get(word(bytes, 4)? as usize..)?;
        let section = |at| body.get(word(bytes, at)? as usize..)?.get(..word(bytes, at + 4)? as usize);
        let (types, strings) = (section(8)?, section(16)?);
        let mut parsed = Self { types, strings, starts: Vec::new(), named: FxHashMap::default() };
        let mut start = 0;
        while start < types.len() {
            let (kind, count) = parsed.kind_and_count(start)?;
            parsed.starts.push(start);
            if matches!(kind, STRUCT | ENUM) {
                let name = parsed.name(start)?;
                parsed.named.entry(name).or_default().push(start);
            }
            start += TYPE_BYTES
                + match kind {
                    INT | VAR | DECL_TAG => 4,
                    ARRAY => 12,
                    STRUCT | UNION | DATASEC | ENUM64 => 12 * count,
                    ENUM | FUNC_PROTO => 8 * count,
                    _ => 0,
                };
        }
        Some(parsed)
    }

    /// The byte offset of `structure.member.member...`.
    pub fn offset(&self, path: &str) -> Option<u32> {
        let (structure, members) = path.split_once('.')?;
        self.named.get(structure.as_bytes())?.iter().find_map(|&start| {
            let step = |(offset, start), name| {
                self.member(start, name, 0).map(|(inner, start)| (offset + inner, start))
            };
            members.split('.').try_fold((0, start), step).map(|(offset, _)| offset)
        })
    }

    pub fn enumerator(&self, enumeration: &str, name: &str) -> Option<u32> {
        self.named.get(enumeration.as_bytes())?.iter().find_map(|&start| {
            let (_, count) = self.kind_and_count(start).filter(|&(kind, _)| kind == ENUM)?;
            let mut entries = (0..count).map(|index| start + TYPE_BYTES + 8 * index);
            word(self.types, entries.find(|&entry| self.name(entry) == Some(name.as_bytes()))? + 4)
        })
    }

    /// A member's offset and type, looking inside anonymous structures and unions as C does.
    fn member(&self, start: usize, name: &str, depth: u32) -> Option<(u32, usize)> {
        let (kind, count) = self.kind_and_count(start)?;
        if !matches!(kind, STRUCT | UNION) || depth > DEEPEST {
            return None;
        }
        (0..count).map(|index| start + TYPE_BYTES + 12 * index).find_map(|entry| {
            // The top byte holds the width of a bit field.
            let offset = (word(self.types, entry + 8)? & 0xff_ffff) / 8;
            let inner = || self.resolve(word(self.types, entry + 4)?);
            match self.name(entry)? {
                [] => self.member(inner()?, name, depth + 1).map(|(within, start)| (offset + within, start)),
                found if found == name.as_bytes() => Some((offset, inner()?)),
                _ => None,
            }
        })
    }

    /// Where a type starts, past its typedefs and qualifiers.
    fn resolve(&self, mut id: u32) -> Option<usize> {
        for _ in 0..DEEPEST {
            let start = *self.starts.get(id.checked_sub(1)? as usize)?;
            if !matches!(self.kind_and_count(start)?.0, TYPEDEF | VOLATILE | CONST | TYPE_TAG) {
                return Some(start);
            }
            id = word(self.types, start + 8)?;
        }
        None
    }

    fn kind_and_count(&self, start: usize) -> Option<(u32, usize)> {
        word(self.types, start + 4).map(|info| (info >> 24 & 0x7f, info as usize & 0xff_ffff))
    }

    /// Types, members and enumerators all begin with their name.
    fn name(&self, entry: usize) -> Option<&'a [u8]> {
        self.strings.get(word(self.types, entry)? as usize..)?.split(|&byte| byte == 0).next()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `struct outer { int a; const union { int b; struct inner { int a, c; } d; }; }; enum flags { HEAD = 6 };`
    fn sample() -> Vec<u8> {
        let strings = b"\0outer\0a\0b\0c\0d\0inner\0flags\0HEAD\0";
        let types: &[&[u32]] = &[
            &[0, INT << 24, 4, 32],
            &[15, STRUCT << 24 | 2, 8, 7, 1, 0, 11, 1, 32],
            &[0, UNION << 24 | 2, 8, 9, 1, 0, 13, 2, 0],
            &[0, CONST << 24, 3],
            &[1, STRUCT << 24 | 2, 16, 7, 1, 0, 0, 4, 64],
            &[21, ENUM << 24 | 1, 4, 27, 6],
        ];
        let length = 4 * types.concat().len() as u32;
        let header = [u32::from(MAGIC) | 1 << 16, 24, 0, length, length, strings.len() as u32];
        let words = header.into_iter().chain(types.concat());
        words.flat_map(u32::to_ne_bytes).chain(*strings).collect()
    }

    #[test]
    fn finds_members_inside_anonymous_and_named_ones() {
        let bytes = sample();
        let types = Types::parse(&bytes).unwrap();
        let offsets =
            ["outer.a", "outer.b", "outer.d.c", "outer.c", "nothing.a"].map(|path| types.offset(path));
        assert_eq!(offsets, [Some(0), Some(8), Some(12), None, None]);
        assert_eq!(types.enumerator("flags", "HEAD"), Some(6));
        assert_eq!(types.enumerator("flags", "TAIL"), None);
    }

    #[test]
    fn refuses_what_is_cut_short() {
        let bytes = sample();
        assert!((0..bytes.len()).all(|length| Types::parse(&bytes[..length]).is_none()));
    }
}
