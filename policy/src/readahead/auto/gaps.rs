//! Reading the gaps of a strided stream too, on a device where a deeper queue adds no throughput.
//!
//! Only larger requests help on such a device, but they read many times stock's pages. So this is first tried
//! on a few records within the page budget, and continues only while it is measured to be much faster.

use super::super::super::account::Amount;
use super::super::call::Call;
use super::super::host::{CacheView, Host};
use super::super::read_rate::ReadRate;
use super::super::stream::{Gaps, Stream};

/// Records read before judging whether queuing them helps.
const RECORDS_TO_JUDGE: u64 = 32;
/// The fewest records with gaps that give a usable measurement.
const RECORDS_ON_TRIAL: u64 = 4;
/// The speedup over stock Linux required to keep reading gaps. The floor allows more than twice stock's bytes
/// only at a speedup of 1.5.
const SPEED_UP: u64 = 2;

/// Decides whether the stream's next window includes its gaps. Returns the budget for that window.
pub(super) fn reconsider<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    stream: &mut Stream,
    budget: Amount,
) -> Amount {
    let (stock_pace, pace) = (u64::from(stream.stock_pace), stream.rate.pace(stream.shape.footprint()));
    match stream.gaps {
        // Drain the queue first, or the queued records would be timed as part of the trial.
        Gaps::Untried if call.is_mark() && is_promising(call, stream, pace, budget) => {
            return Amount::default();
        }
        Gaps::Untried if is_promising(call, stream, pace, budget) => {
            (stream.gaps, stream.shape, stream.rate) =
                (Gaps::OnTrial, stream.shape.dense(), ReadRate::default());
        }
        // The trial ends at the next miss, when the reader has consumed all of its window.
        Gaps::OnTrial if call.is_mark() => return Amount::default(),
        Gaps::OnTrial | Gaps::Read if pace.saturating_mul(SPEED_UP) > stock_pace => {
            (stream.gaps, stream.shape.sparse) = (Gaps::Skipped, true);
        }
        Gaps::OnTrial | Gaps::Read => {
            stream.gaps = Gaps::Read;
            return Amount { pages: u64::MAX, ..budget };
        }
        _ => {}
    }
    budget
}

fn is_promising<H: Host, C: CacheView>(
    call: &Call<'_, H, C>,
    stream: &Stream,
    pace: u64,
    budget: Amount,
) -> bool {
    let (cost, stride, stock_pace) = (call.cost, stream.shape.stride(), u64::from(stream.stock_pace));
    let queuing_gains_nothing =
        pace > stock_pace.saturating_sub(stock_pace / 4) && cost.request >= cost.miss / 2;
    let with_gaps = stride.saturating_mul(cost.least_page_nanos);
    // On a hard disk, skipping a short gap costs no more than reading it, and NCQ reorders longer ones.
    let is_worth_trying = stream.shape.sparse && !call.context.disk.rotational;
    is_worth_trying
        && stream.asked >= RECORDS_TO_JUDGE
        && queuing_gains_nothing
        && with_gaps.saturating_mul(SPEED_UP) <= stock_pace.min(cost.latency())
        && budget.pages >= stride.saturating_mul(RECORDS_ON_TRIAL)
        && !call.has_neighbour()
}
