//! What forward and patterned streams have in common: paying for what is ahead of the reader.

use super::super::super::account::Account;
use super::super::super::counters::Counter;
use super::super::super::math::narrow;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::stream::{Step, Stream};

/// A stream that keeps its reader waiting may read this many times as far ahead as before, as stock's small
/// windows do.
const GROWTH: u64 = 4;

impl<H: Host, C: CacheView> Call<'_, H, C> {
    /// The device's time for one record, in the time of a page's transfer.
    pub(super) fn weight(&self, stream: &Stream) -> u64 {
        stream.shape.footprint().saturating_add(if stream.shape.sparse { self.cost.request } else { 0 })
    }

    /// Refunds the records that the reader is seen to have used. If it has left the path, nothing ahead is refunded.
    pub(super) fn settle(&self, account: &mut Account, stream: &mut Stream, step: &Step, stock: u64) {
        if !step.is_confirmed {
            stream.paid = 0;
            return;
        }
        let used = u64::from(stream.paid).saturating_sub(owed(stream, stock));
        stream.paid = stream.paid.saturating_sub(narrow(used));
        let pages = stream.shape.least_stock_pages();
        account.refund(self.price(pages, self.weight(stream)).times(used));
        account.earn(step.records.saturating_mul(pages));
    }

    /// Pays for what is ahead of the reader beyond `stock` records.
    pub(super) fn pay(&self, account: &mut Account, stream: &mut Stream, stock: u64) {
        let owed = owed(stream, stock);
        let unpaid = owed.saturating_sub(stream.paid.into());
        account.charge(self.price(stream.shape.footprint(), self.weight(stream)).times(unpaid));
        stream.paid = stream.paid.max(narrow(owed));
    }

    /// Reads up to record `end`, so as to keep `ahead` records before the reader.
    pub(super) fn open_window(&self, stream: &mut Stream, end: u64, ahead: u64) {
        self.state.count(Counter::CutBacks, (ahead < u64::from(stream.ahead) / 2).into());
        (stream.window, stream.frontier) = (narrow(end.saturating_sub(stream.frontier)), end);
        // As in stock Linux, the next window is due at the first page of this one, so that it is queued while this is
        // under way and a disk stays with the stream. A short one would let the pipeline run low first.
        let lead = if u64::from(stream.window) < ahead / 4 { narrow(ahead / 2) } else { stream.window };
        (stream.ahead, stream.lead, stream.starved) = (narrow(ahead), lead, false);
    }
}

/// The records that have been read beyond the reader's request and the `stock` that stock Linux keeps ahead of it.
fn owed(stream: &Stream, stock: u64) -> u64 {
    stream.frontier.saturating_sub(stream.asked).saturating_sub(stock)
}

/// The records that a stream would like to have ahead, of at least `least`.
pub(super) fn wanted(stream: &Stream, least: u64) -> u64 {
    let last = u64::from(stream.ahead).max(least);
    if stream.starved { last.saturating_mul(GROWTH) } else { last }
}
