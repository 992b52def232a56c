//! The configurations that are compared.

use std::fmt;

use clap::ValueEnum;
use serde::{Deserialize, Serialize};

/// The configuration under test.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ValueEnum)]
#[serde(rename_all = "kebab-case")]
pub enum Side {
    /// Stock Linux 6.12 with its default of 128 KiB
    Default,
    /// The same with 7.3's default for a hard disk: twice its largest request
    #[serde(rename = "default-7.3")]
    #[value(name = "default-7.3")]
    LaterDefault,
    /// read_ahead_kb=16
    #[serde(rename = "fixed-16")]
    #[value(name = "fixed-16")]
    Fixed16,
    /// read_ahead_kb=1024
    #[serde(rename = "fixed-1024")]
    #[value(name = "fixed-1024")]
    Fixed1024,
    /// read_ahead_kb=8192
    #[serde(rename = "fixed-8192")]
    #[value(name = "fixed-8192")]
    Fixed8192,
    /// forerun's module
    Module,
    /// The module, and `forerun predict` with an empty model
    Predict,
    /// The module with advice=verify, on rocksdb-reverse
    Verify,
}

impl Side {
    pub fn is_stock(self) -> bool {
        self < Self::Module
    }

    pub fn fixed_kb(self) -> Option<u64> {
        match self {
            Self::Fixed16 => Some(16),
            Self::Fixed1024 => Some(1024),
            Self::Fixed8192 => Some(8192),
            _ => None,
        }
    }
}

impl fmt::Display for Side {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.pad(self.to_possible_value().unwrap_or_default().get_name())
    }
}
