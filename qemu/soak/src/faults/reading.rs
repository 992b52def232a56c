//! Reads and checks a file while a fault is injected.

use std::fs::File;
use std::thread::{self, sleep};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use fastrand::Rng;
use forerun_guest::{Order, Way};

use crate::background::{choose, piece};

pub(super) fn in_turn<T>(items: &[T], turn: u64) -> &T {
    &items[turn as usize % items.len()]
}

/// What a read may return, besides an error and the right bytes.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Besides {
    Nothing,
    Zeroes,
}

/// Reads a file while a fault is injected, and returns how many of the reads failed.
pub(super) fn read_despite(
    file: &File,
    contents: &[u8],
    way: Way,
    besides: Besides,
    random: &mut Rng,
) -> Result<u64> {
    let (order, mut errors, mut began) = (choose(&Order::ALL, random), 0, false);
    let checked = way.read(file, order.pieces(contents.len(), piece(random)), |piece, bytes| {
        began = true;
        let Ok(bytes) = bytes else {
            errors += 1;
            return Ok(());
        };
        let expected = &contents[piece.clone()];
        let is_erased = || bytes.iter().zip(expected).all(|(&read, &written)| read == written || read == 0);
        ensure!(
            bytes == expected || (besides == Besides::Zeroes && is_erased()),
            "wrong bytes within {piece:?}"
        );
        Ok(())
    });
    match checked {
        // The mapping itself could not be made.
        Err(_) if !began => Ok(1),
        _ => checked.map(|()| errors).with_context(|| format!("{order:?} by {way:?}, of {file:?}")),
    }
}

/// Runs `disturb` while two threads [`read_despite`] it, and returns how many reads failed.
pub(super) fn read_during(
    file: &File,
    contents: &[u8],
    besides: Besides,
    disturb: impl FnOnce() -> Result<()>,
) -> Result<u64> {
    thread::scope(|scope| {
        let read = |way| scope.spawn(move || read_despite(file, contents, way, besides, &mut Rng::new()));
        let readers = [Way::Read, Way::MapInKernel].map(read);
        disturb()?;
        readers.into_iter().map(|reader| reader.join().ok().context("a reader panicked")?).sum()
    })
}

/// Long enough for a reader to make progress, but seldom long enough for it to finish.
pub(super) fn pause(random: &mut Rng) {
    sleep(Duration::from_millis(random.u64(..60)));
}
