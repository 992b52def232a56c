//! All that outlasts a run: the model, and the catalog of the files that it names.

use std::{
    io::{self, Read, Write},
    ops::RangeInclusive,
    path::Path,
};

use forerun_models::{Decoder, Model, Shape, Table};

use super::catalog::{Entry, symbol};

/// The percentages of the memory limit that the model and the catalog get. The rest is for [`Knowledge::spare`].
const MODEL_PERCENT: usize = 47;
const CATALOG_PERCENT: usize = 47;

/// The numbers are stored in saved models.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum ModelName {
    /// Extended partitioned context modelling, with partition jumping: predicts long sequences
    Epcm = 1,
    /// Partitioned context modelling: predicts the next file from the last two
    Pcm = 2,
    /// Predicts the file that followed last time
    LastSuccessor = 3,
    /// The probability graph with pipelining: predicts the files that follow soon
    Apacs = 4,
}

impl ModelName {
    pub const ALL: [Self; 4] = [Self::Epcm, Self::Pcm, Self::LastSuccessor, Self::Apacs];

    pub fn name(self) -> &'static str {
        match self {
            Self::Epcm => "epcm",
            Self::Pcm => "pcm",
            Self::LastSuccessor => "last-successor",
            Self::Apacs => "apacs",
        }
    }

    pub(super) fn min_chance(self) -> RangeInclusive<f64> {
        match self {
            // The graph shares a certain future out among all the files in it.
            Self::Apacs => 0.03..=0.5,
            _ => 0.35..=0.7,
        }
    }

    fn shape(self) -> Shape {
        match self {
            // With jumping, the order only has to tell contexts apart, and each unit of it costs 16 bytes a file.
            Self::Epcm => Shape::Epcm { order: 6, partition_nodes: 64, jumping: true },
            Self::Pcm => Shape::PCM,
            Self::LastSuccessor => Shape::LastSuccessor,
            // The controller sets it before the first access.
            Self::Apacs => Shape::Graph { lookahead: 0 },
        }
    }
}

pub struct Knowledge {
    pub name: ModelName,
    pub model: Model,
    pub catalog: Table<Entry>,
    limit_bytes: usize,
}

impl Knowledge {
    pub fn new(name: ModelName, limit_bytes: usize) -> Self {
        let model = Model::new(name.shape(), limit_bytes / 100 * MODEL_PERCENT);
        Self { name, model, catalog: Table::new(limit_bytes / 100 * CATALOG_PERCENT), limit_bytes }
    }

    /// The part of the memory limit that is left for what is not saved.
    pub fn spare(&self) -> usize {
        self.limit_bytes / 100 * (100 - MODEL_PERCENT - CATALOG_PERCENT)
    }

    pub fn write(&self, output: &mut impl Write) -> io::Result<()> {
        self.model.save(output)?;
        output.write_all(&(self.catalog.len() as u64).to_le_bytes())?;
        self.catalog.oldest_first().try_for_each(|(_, entry)| entry.write(output))
    }

    /// Drops the files that `keep` refuses.
    pub fn read(
        name: ModelName,
        limit_bytes: usize,
        input: &mut Decoder<impl Read>,
        version: u32,
        keep: impl Fn(&Path) -> bool,
    ) -> io::Result<Self> {
        let model = Model::load(name.shape(), limit_bytes / 100 * MODEL_PERCENT, input)?;
        let mut knowledge = Self { model, ..Self::new(name, limit_bytes) };
        for _ in 0..input.u64()? {
            let entry = Entry::read(input, version)?;
            if keep(&entry.path) {
                knowledge.catalog.insert(symbol(&entry.path), entry);
            }
        }
        Ok(knowledge)
    }
}
