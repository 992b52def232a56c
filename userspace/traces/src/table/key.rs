//! Keys, which name objects and may be numbers or text.

use xxhash_rust::xxh3::xxh3_64;

use crate::{
    fault::{Fault, quote},
    number::{expect_whole, is_lost_number, is_number, whole},
};

/// Turns a column's keys into blocks. Text is hashed, so that memory does not grow with the number of keys.
#[derive(Default)]
pub(super) struct Keys {
    /// If set, `007` and `7` are different keys.
    are_text: bool,
    are_mostly_numbers: bool,
    /// The first text in a column of numbers, which may indicate corruption.
    stray: Option<String>,
}

fn is_text(key: &[u8]) -> bool {
    !key.is_empty() && !is_number(key) && !is_lost_number(key)
}

impl Keys {
    /// `sample` holds the column's first keys.
    pub fn new(sample: &[&[u8]]) -> Self {
        let texts = sample.iter().filter(|key| is_text(key)).count();
        Self { are_text: texts > 0, are_mostly_numbers: texts * 2 < sample.len(), stray: None }
    }

    #[inline]
    pub fn block(&mut self, key: &[u8]) -> Result<u64, Fault> {
        if key.is_empty() {
            return Err("the key is missing".into());
        }
        if !self.are_text && (whole(key).is_some() || !is_text(key)) {
            return expect_whole(key, "key");
        }
        if self.are_mostly_numbers && self.stray.is_none() && is_text(key) {
            self.stray = Some(quote(key));
        }
        Ok(xxh3_64(key))
    }

    pub fn warning(&self) -> Option<String> {
        self.stray
            .as_ref()
            .map(|key| format!("the first keys are mostly numbers, but {key} was read as text"))
    }
}
