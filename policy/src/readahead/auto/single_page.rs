//! Size: reading less than stock Linux around a fault, in a file too large for its read-around to stay cached.
//!
//! A single page saves the transfer of the rest. It costs a miss whenever a later fault falls beside it, at a
//! time when stock Linux would still have had that page. A reader gets single pages while those add up to a gain.

use super::super::super::math::{divide, length, signed};
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::reader::Reader;

/// The file is this many times as large as the memory, so that even uniform faults seldom find stock's pages.
const MEMORIES: u64 = 2;
/// So many faults that are part of no pattern make a random reader.
const MISSES_TO_JUDGE: u32 = 8;
/// Where a miss costs a seek, or over this many times the pages spared, little is gained and much can be lost.
const DEAREST_MISS: u64 = 4;
/// Faults that meet by chance show a region that stock Linux would soon have cached, so each counts for so many.
const LATER_LOSSES: u64 = 3;
/// The gain that is remembered, in misses. So this many more losses than gains end single pages.
const MISSES_REMEMBERED: u64 = 2;
/// Single pages are tried again after about this many faults for each miss that they lost, which bounds the loss to 3%.
const FAULTS_PER_LOSS: u64 = 32;

/// Whether this miss should get only its own page.
pub(super) fn suffices<H: Host, C: CacheView>(call: &Call<'_, H, C>, reader: &mut Reader) -> bool {
    let (context, stock) = (call.context, call.stock_read());
    let (spared, scatter) = (length(&stock).saturating_sub(call.request()), &mut reader.scatter);
    if !context.tuning.is_on(Key::SinglePages)
        || call.cost.seeks
        || call.cost.miss > spared.saturating_mul(DEAREST_MISS)
        || context.file_pages / MEMORIES < context.memory.limit
        || scatter.misses < MISSES_TO_JUDGE
    {
        return false;
    }
    let (miss, gain) = (call.cost.miss, i64::from(scatter.single_gain));
    let gain = if gain < 0 {
        gain.saturating_add(signed(divide(miss, FAULTS_PER_LOSS).max(1))).min(0)
    } else {
        let is_recent = reader.history.runs().any(|run| stock.contains(&run.start));
        // Stock Linux would have filled the memory this many times over with what we have spared.
        let turnovers = divide(u64::from(scatter.single_pages).saturating_mul(spared), context.memory.limit);
        let lost = match call.cache.first_cached(stock.clone()) {
            _ if is_recent => miss.saturating_add(spared),
            Some(_) => {
                divide(miss.saturating_add(spared).saturating_mul(LATER_LOSSES), turnovers.saturating_add(1))
            }
            None => 0,
        };
        let most = signed(miss.saturating_add(spared).saturating_mul(MISSES_REMEMBERED));
        gain.saturating_add(signed(spared)).saturating_sub(signed(lost)).min(most)
    };
    scatter.single_gain = i32::try_from(gain).unwrap_or(0);
    scatter.single_pages = scatter.single_pages.saturating_add((gain > 0).into());
    gain > 0
}
