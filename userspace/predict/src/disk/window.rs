//! Chooses what to read next: the pieces that are needed soonest, and those that cost no seek after them.

use super::opener::Piece;

/// How much a window may hold.
#[derive(Clone, Copy)]
pub struct Limits {
    pub pieces: usize,
    /// Stretches that are contiguous on a disk with an arm.
    pub runs: usize,
}

/// Takes a window out of `queued`, in the order of a sweep from `arm`. Cancelled pieces come with it, for free.
/// The others are paid for, and stay queued if they cannot be.
pub fn take(queued: &mut Vec<Piece>, limits: Limits, arm: u64) -> Vec<Piece> {
    let mut window: Vec<_> = queued.extract_if(.., |piece| !piece.opened.ticket.is_waiting()).collect();
    queued.sort_by_key(|piece| piece.place);
    let mut runs = Vec::new();
    let mut start = 0;
    for run in queued.chunk_by(|a, b| a.is_followed_by(b)) {
        let soonest =
            run.iter().filter(|piece| piece.opened.ticket.can_pay()).map(|piece| piece.opened.turn).min();
        runs.extend(soonest.map(|soonest| (soonest, start..start + run.len())));
        start += run.len();
    }
    runs.sort_by_key(|(soonest, _)| *soonest);

    let mut is_chosen = vec![false; queued.len()];
    let has_arm = queued.last().is_some_and(|piece| piece.place.is_some());
    let runs = runs.into_iter().take(if has_arm { limits.runs } else { usize::MAX });
    let is_paid = |&index: &usize| queued[index].opened.ticket.pay(queued[index].length());
    let chosen = runs.flat_map(|(_, run)| run).filter(is_paid).take(limits.pieces);
    chosen.for_each(|index| is_chosen[index] = true);
    let mut is_chosen = is_chosen.into_iter();
    window.extend(queued.extract_if(.., |_| is_chosen.next() == Some(true)));
    window.sort_by_key(|piece| piece.place.map(|place| (place < arm, place)));
    window
}

#[cfg(test)]
mod tests {
    use std::{fs::File, sync::Arc};

    use super::*;
    use crate::disk::{Progress, Ticket, opener::Opened};

    /// Pieces of one page, each of its own file, from the turn and the page on the disk of each.
    fn pieces(layout: &[(u64, u64)]) -> Vec<Piece> {
        let piece = |&(turn, page): &(u64, u64)| {
            let opened = Opened { file: File::open("/dev/null").unwrap(), ticket: Ticket::default(), turn };
            Piece { opened: Arc::new(opened), bytes: 0..100, place: Some(page * 4096) }
        };
        layout.iter().map(piece).collect()
    }

    fn turns(pieces: &[Piece]) -> Vec<u64> {
        pieces.iter().map(|piece| piece.opened.turn).collect()
    }

    #[test]
    fn the_soonest_come_first_and_bring_their_neighbours() {
        let mut queued = pieces(&[(0, 90), (1, 10), (2, 50), (3, 70), (4, 11), (5, 89)]);
        let limits = Limits { pieces: 100, runs: 2 };
        assert_eq!(turns(&take(&mut queued, limits, 60 * 4096)), [5, 0, 1, 4]);
        assert_eq!(turns(&take(&mut queued, Limits { pieces: 1, ..limits }, 0)), [2]);
        assert_eq!(turns(&queued), [3]);
    }

    #[test]
    fn cancelled_pieces_take_no_room() {
        let mut queued = pieces(&[(0, 10), (1, 20), (2, 30)]);
        queued[0].opened.ticket.end(Progress::Cancelled);
        assert_eq!(turns(&take(&mut queued, Limits { pieces: 1, runs: 1 }, 0)), [0, 1]);
    }
}
