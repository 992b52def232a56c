//! What a file's name says of its kind and its place.

use std::hash::{BuildHasher, Hasher};

use rustc_hash::{FxBuildHasher, FxHasher};

/// A hash of what follows the last dot, in either case.
pub fn extension(name: &[u8]) -> u32 {
    let start = name.iter().rposition(|&byte| byte == b'.').unwrap_or(name.len());
    let mut hasher = FxHasher::default();
    name[start..].iter().for_each(|byte| hasher.write_u8(byte.to_ascii_lowercase()));
    hasher.finish() as u32
}

/// A hash of the name without its digits, which the files of a numbered series share. `None` if it has none.
pub fn series(name: &[u8]) -> Option<u64> {
    let rest: Vec<_> = name.iter().copied().filter(|byte| !byte.is_ascii_digit()).collect();
    (rest.len() < name.len()).then(|| FxBuildHasher.hash_one(rest))
}

/// Sorts `frame9` before `frame10`: each number is preceded by its length.
pub fn numeric_key(name: &[u8]) -> Vec<u8> {
    let mut key = Vec::with_capacity(name.len() + 4);
    for run in name.chunk_by(|a, b| a.is_ascii_digit() == b.is_ascii_digit()) {
        if run[0].is_ascii_digit() {
            let digits = &run[run.iter().take_while(|&&digit| digit == b'0').count()..];
            key.extend([b'0', digits.len() as u8]);
            key.extend(digits);
        } else {
            key.extend(run);
        }
    }
    key
}

/// Sorts much as a shell or `ls` does in a language's locale, where case and punctuation only break ties.
pub fn dictionary_key(name: &[u8]) -> Vec<u8> {
    let letters = name.iter().filter(|byte| byte.is_ascii_alphanumeric() || !byte.is_ascii());
    letters.map(u8::to_ascii_lowercase).chain([0]).chain(name.iter().copied()).collect()
}
