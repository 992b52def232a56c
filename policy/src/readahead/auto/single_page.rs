//! Size: reading less than stock Linux around a fault, in a file too large for its read-around to stay cached.
//!
//! Reading a single page saves the transfer time of the rest. It costs an extra miss whenever a later fault
//! hits a page that stock Linux would have read and still had cached. A reader gets single pages while the
//! net effect is a gain.

use super::super::super::math::{divide, length, signed};
use super::super::super::settings::Key;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::reader::Reader;

/// The file must be at least twice the available memory, so that uniform faults mostly miss stock's pages.
const LEAST_FILE_TO_MEMORY: u64 = 2;
/// Faults without a pattern before a reader counts as random: one full history.
const MISSES_TO_JUDGE: u32 = 8;
/// The BDP may be at most 4 times the pages not read. Above that, or on a disk that seeks, the saving is
/// small and an extra miss is expensive.
const MOST_BDP_TO_SPARED: u64 = 4;
/// The weight, in misses, of a fault near an already cached page. It suggests a hot region that stock Linux
/// would soon have cached whole.
const NEARBY_FAULT_WEIGHT: u64 = 3;
/// The cap on the accumulated gain, in misses: 2 net losses turn single-page reads off.
const MOST_GAIN_MISSES: u64 = 2;
/// Retry single pages after about 32 faults per miss lost, which bounds the loss to 1/32 (3%).
const FAULTS_PER_LOSS: u64 = 32;

/// Whether to read only the faulting page for this miss.
pub(super) fn suffices<H: Host, C: CacheView>(call: &Call<'_, H, C>, reader: &mut Reader) -> bool {
    let (context, stock) = (call.context, call.stock_read());
    let (spared, scatter) = (length(&stock).saturating_sub(call.request()), &mut reader.scatter);
    if !context.tuning.is_on(Key::SinglePages)
        || call.cost.seeks
        || call.cost.miss > spared.saturating_mul(MOST_BDP_TO_SPARED)
        || context.file_pages / LEAST_FILE_TO_MEMORY < context.memory.limit
        || scatter.misses < MISSES_TO_JUDGE
    {
        return false;
    }
    let (miss, gain) = (call.cost.miss, i64::from(scatter.single_gain));
    let gain = if gain < 0 {
        gain.saturating_add(signed(divide(miss, FAULTS_PER_LOSS).max(1))).min(0)
    } else {
        let is_recent = reader.history.runs().any(|run| stock.contains(&run.start));
        // How many times the pages not read would have filled memory. Stock Linux would have evicted most of
        // them.
        let turnovers = divide(u64::from(scatter.single_pages).saturating_mul(spared), context.memory.limit);
        let lost = match call.cache.first_cached(stock.clone()) {
            _ if is_recent => miss.saturating_add(spared),
            Some(_) => divide(
                miss.saturating_add(spared).saturating_mul(NEARBY_FAULT_WEIGHT),
                turnovers.saturating_add(1),
            ),
            None => 0,
        };
        let most = signed(miss.saturating_add(spared).saturating_mul(MOST_GAIN_MISSES));
        gain.saturating_add(signed(spared)).saturating_sub(signed(lost)).min(most)
    };
    scatter.single_gain = i32::try_from(gain).unwrap_or(0);
    scatter.single_pages = scatter.single_pages.saturating_add((gain > 0).into());
    gain > 0
}
