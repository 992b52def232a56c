//! Accounting and window handling shared by forward, backward and strided streams.

use super::super::super::account::Account;
use super::super::super::counters::Counter;
use super::super::super::math::narrow;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::stream::{Step, Stream};

/// The factor by which readahead grows after the reader blocks, as for small windows in `get_next_ra_size()`.
const GROWTH: u64 = 4;

impl<H: Host, C: CacheView> Call<'_, H, C> {
    /// Device time per record, in page transfer times.
    pub(super) fn weight(&self, stream: &Stream) -> u64 {
        stream.shape.footprint().saturating_add(if stream.shape.sparse { self.cost.request } else { 0 })
    }

    /// Refunds the records that the reader has used. If it has left the pattern, the outstanding records are
    /// never refunded.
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

    /// Charges the account for readahead beyond `stock` records that is not charged yet.
    pub(super) fn pay(&self, account: &mut Account, stream: &mut Stream, stock: u64) {
        let owed = owed(stream, stock);
        let unpaid = owed.saturating_sub(stream.paid.into());
        account.charge(self.price(stream.shape.footprint(), self.weight(stream)).times(unpaid));
        stream.paid = stream.paid.max(narrow(owed));
    }

    /// Opens a window up to record `end`, to keep `ahead` records ahead of the reader.
    pub(super) fn open_window(&self, stream: &mut Stream, end: u64, ahead: u64) {
        self.state.count(Counter::CutBacks, (ahead < u64::from(stream.ahead) / 2).into());
        (stream.window, stream.frontier) = (narrow(end.saturating_sub(stream.frontier)), end);
        // As in stock Linux, the first page of this window triggers the next, which is then queued while this
        // one is in flight and keeps a hard disk on the stream. After a short window that would let the
        // pipeline drain, so trigger at half of the readahead instead.
        let lead = if u64::from(stream.window) < ahead / 4 { narrow(ahead / 2) } else { stream.window };
        (stream.ahead, stream.lead, stream.starved) = (narrow(ahead), lead, false);
    }
}

/// Records read beyond both the reader's request and the `stock` records that stock Linux keeps ahead.
fn owed(stream: &Stream, stock: u64) -> u64 {
    stream.frontier.saturating_sub(stream.asked).saturating_sub(stock)
}

/// The readahead that a stream asks for, in records; at least `least`.
pub(super) fn wanted(stream: &Stream, least: u64) -> u64 {
    let last = u64::from(stream.ahead).max(least);
    if stream.starved { last.saturating_mul(GROWTH) } else { last }
}
