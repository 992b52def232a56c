//! The formats, by name.

use std::{fmt, str::FromStr};

/// A kind of trace file.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    Recording,
    /// One block id per line.
    Blocks,
    Spc,
    DiskSim,
    Arc,
    Msr,
    Systor,
    CloudPhysics,
    OracleGeneral,
    Blkparse,
    Fio,
    Strace,
    /// Any table with named columns.
    Csv,
    Tencent,
    Alibaba,
    Twitter,
}

impl Format {
    pub const ALL: &[Self] = &[
        Self::Recording,
        Self::Blocks,
        Self::Spc,
        Self::DiskSim,
        Self::Arc,
        Self::Msr,
        Self::Systor,
        Self::CloudPhysics,
        Self::Tencent,
        Self::Alibaba,
        Self::Twitter,
        Self::OracleGeneral,
        Self::Blkparse,
        Self::Fio,
        Self::Strace,
        Self::Csv,
    ];

    /// The name that users type.
    pub fn name(self) -> &'static str {
        match self {
            Self::Recording => "recording",
            Self::Blocks => "blocks",
            Self::Spc => "spc",
            Self::DiskSim => "disksim",
            Self::Arc => "arc",
            Self::Msr => "msr",
            Self::Systor => "systor",
            Self::CloudPhysics => "cloudphysics",
            Self::Tencent => "tencent",
            Self::Alibaba => "alibaba",
            Self::Twitter => "twitter",
            Self::OracleGeneral => "oracle-general",
            Self::Blkparse => "blkparse",
            Self::Fio => "fio",
            Self::Strace => "strace",
            Self::Csv => "csv",
        }
    }

    /// ARC traces count 512-byte blocks, and their published results do too.
    pub(crate) fn block_size(self) -> u64 {
        if self == Self::Arc { 512 } else { 4096 }
    }
}

impl fmt::Display for Format {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(self.name())
    }
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let plain = |name: &str| name.trim().to_ascii_lowercase().replace(['-', '_'], "");
        Self::ALL.iter().copied().find(|format| plain(format.name()) == plain(text)).ok_or_else(|| {
            let names: Vec<_> = Self::ALL.iter().map(|format| format.name()).collect();
            format!("there is no such format: choose from {}", names.join(", "))
        })
    }
}
