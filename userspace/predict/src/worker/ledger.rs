//! What one job has read of each file, and what was fetched for it. It keeps the account and the counts.

use std::ops::Range;

use forerun_recording::PAGE_SIZE;
use rustc_hash::FxHashMap;

use super::{
    Tally,
    account::{Account, Guess},
};
use crate::{
    disk::{Progress, Ticket},
    ranges::Ranges,
    walk::{Extent, Node},
};

/// A file up to this size is no longer fetched once the job has come to it: its own readahead is as good.
const SMALL_FILE_BYTES: u64 = 256 << 10;

struct Stake {
    ticket: Ticket,
    guess: Guess,
    /// It has been counted as used, late or wasted.
    is_counted: bool,
    is_passed: bool,
}

#[derive(Default)]
struct File {
    size: u64,
    read: Ranges,
    has_waited: bool,
    stake: Option<Stake>,
}

/// What an open or a read shows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Finding {
    Warm,
    /// The job waited, or would have but for a fetch.
    Cold,
    /// It has caught up with the fetches.
    Late,
    /// It waited for what it had read before.
    Evicted,
}

#[derive(Default)]
pub struct Ledger {
    pub account: Account,
    /// Of guesses on first sight. The model counts its own, but for `wasted_bytes`.
    pub tally: Tally,
    files: FxHashMap<Node, File>,
    /// The requests that had not ended at the last look.
    under_way: Vec<Ticket>,
    unopened: usize,
}

impl Ledger {
    pub fn under_way(&self) -> usize {
        self.under_way.len()
    }

    /// How many files were asked for that the job has neither opened nor passed.
    pub fn unopened(&self) -> usize {
        self.unopened
    }

    /// Returns whether any of them needed the disk.
    pub fn forget_ended(&mut self) -> bool {
        self.under_way
            .extract_if(.., |ticket| !ticket.is_waiting())
            .filter(|ticket| ticket.bytes() > 0)
            .count()
            > 0
    }

    pub fn cancel_under_way(&mut self) {
        self.under_way.drain(..).for_each(|ticket| ticket.end(Progress::Cancelled));
    }

    /// The ticket of the request that covers the file, if there is one.
    pub fn ticket(&self, node: Node) -> Option<&Ticket> {
        let ticket = &self.files.get(&node)?.stake.as_ref()?.ticket;
        (ticket.progress() != Progress::Cancelled).then_some(ticket)
    }

    pub fn stake(&mut self, node: Node, guess: Guess, is_open: bool) -> Ticket {
        let ticket = Ticket::paid_from(self.account.purse.clone());
        let stake = Stake { ticket: ticket.clone(), guess, is_counted: is_open, is_passed: false };
        if let Some(former) = self.files.entry(node).or_default().stake.replace(stake) {
            self.close(&former, 0);
        }
        self.tally.made += u64::from(guess == Guess::FirstSight);
        self.unopened += usize::from(!is_open);
        self.under_way.push(ticket.clone());
        ticket
    }

    /// The job opens the file for the first time.
    pub fn opened(&mut self, node: Node, size: u64) -> Finding {
        let file = self.files.entry(node).or_default();
        file.size = size;
        let Some(stake) = file.stake.as_mut().filter(|stake| !stake.is_counted) else { return Finding::Warm };
        let (progress, is_first_sight) = (stake.ticket.progress(), stake.guess == Guess::FirstSight);
        stake.is_counted = true;
        self.unopened -= usize::from(!stake.is_passed);
        let is_ready = matches!(progress, Progress::Fetched | Progress::Needless);
        self.tally.used += u64::from(is_first_sight && is_ready);
        self.tally.late += u64::from(is_first_sight && !is_ready);
        match progress {
            Progress::Needless | Progress::Cancelled => Finding::Warm,
            Progress::Fetched => {
                self.account.hit(true);
                Finding::Cold
            }
            Progress::Waiting => {
                self.account.hit(false);
                if is_first_sight && size <= SMALL_FILE_BYTES {
                    stake.ticket.end(Progress::Cancelled);
                }
                Finding::Late
            }
        }
    }

    pub fn read(&mut self, node: Node, pages: Range<u32>, waited_ns: u64) -> Finding {
        let file = self.files.entry(node).or_default();
        let before = file.read.pages();
        file.read.add(pages);
        let new_bytes = (file.read.pages() - before) * PAGE_SIZE;
        let covering =
            file.stake.as_ref().filter(|stake| stake.ticket.is_waiting() || stake.ticket.bytes() > 0);
        let fetched_by = covering.map(|stake| stake.guess);
        if waited_ns > 0 && !std::mem::replace(&mut file.has_waited, true) && fetched_by.is_none() {
            self.account.missed();
            // The wait for a file that was asked for too late says nothing of what asking costs the others.
            if file.stake.is_none() {
                self.account.waited(waited_ns, !self.under_way.is_empty() && !self.account.purse.is_empty());
            }
        }
        if file.has_waited || fetched_by.is_some() {
            self.account.read(new_bytes, fetched_by);
        }
        match (waited_ns > 0, fetched_by) {
            (false, _) => Finding::Warm,
            (true, Some(_)) => Finding::Late,
            (true, None) if new_bytes == 0 => Finding::Evicted,
            (true, None) => Finding::Cold,
        }
    }

    /// The walker has gone past the file, or has ended. It may yet be opened.
    pub fn passed(&mut self, node: Node) {
        let stake = self.files.get_mut(&node).and_then(|file| file.stake.as_mut());
        if let Some(stake) = stake.filter(|stake| stake.guess == Guess::FirstSight && !stake.is_counted)
            && !std::mem::replace(&mut stake.is_passed, true)
        {
            self.unopened -= 1;
            stake.ticket.end(Progress::Cancelled);
            if stake.ticket.bytes() > 0 {
                self.account.fetched_in_vain();
            }
        }
    }

    pub fn extent(&self, node: Node) -> Extent {
        self.files.get(&node).map_or(Extent { head: 0, size: 0 }, |file| Extent {
            head: file.read.as_slice().first().filter(|first| first.start == 0).map_or(0, |first| first.end),
            size: u32::try_from(file.size.div_ceil(PAGE_SIZE)).unwrap_or(u32::MAX),
        })
    }

    /// Stops all fetches, counts what was not used, and forgets the files. The account goes on.
    pub fn close_all(&mut self) {
        self.cancel_under_way();
        for file in std::mem::take(&mut self.files).into_values() {
            if let Some(stake) = &file.stake {
                self.close(stake, file.read.pages() * PAGE_SIZE);
            }
        }
    }

    fn close(&mut self, stake: &Stake, used_bytes: u64) {
        let unused = stake.ticket.bytes().saturating_sub(used_bytes);
        self.account.write_off(unused);
        self.tally.wasted_bytes += unused;
        self.tally.wasted += u64::from(!stake.is_counted && stake.guess == Guess::FirstSight);
        self.unopened -= usize::from(!stake.is_counted && !stake.is_passed);
    }
}
