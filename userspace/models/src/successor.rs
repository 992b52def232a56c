//! Last successor: what followed a symbol last time will follow it again.

use std::io::{self, Read, Write};

use crate::{Context, Decoder, Prediction, Reach, Symbol, Table, Weigh, store::Stored};

pub(crate) struct Successor {
    symbol: Symbol,
    /// How many times in a row it has followed.
    seen: u16,
}

impl Weigh for Successor {}

impl Stored for Successor {
    fn write(&self, output: &mut impl Write) -> io::Result<()> {
        output.write_all(&self.symbol.to_le_bytes())?;
        output.write_all(&self.seen.to_le_bytes())
    }

    fn read(input: &mut Decoder<impl Read>) -> io::Result<Self> {
        Ok(Self { symbol: input.u64()?, seen: input.u16()? })
    }
}

pub(crate) struct LastSuccessor {
    pub table: Table<Successor>,
}

impl LastSuccessor {
    pub fn new(limit_bytes: usize) -> Self {
        Self { table: Table::new(limit_bytes) }
    }

    pub fn observe(&mut self, context: &Context, symbol: Symbol) {
        let Some(last) = context.last else { return };
        let before = self.table.get(last).filter(|next| next.symbol == symbol).map_or(0, |next| next.seen);
        self.table.insert(last, Successor { symbol, seen: before.saturating_add(1) });
    }

    pub fn predict(&self, context: &Context, reach: &Reach, predictions: &mut Vec<Prediction>) {
        let next =
            context.last.and_then(|last| self.table.get(last)).filter(|next| next.seen >= reach.min_seen);
        predictions.extend(next.map(|next| Prediction { symbol: next.symbol, chance: 1.0, distance: 1 }));
    }
}
