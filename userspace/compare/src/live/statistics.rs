//! What pairs of slices allow one to conclude.
//!
//! A coin decides which slice of each pair is stock's. So if the policy makes no difference, swapping the two values of
//! any pair gives a result that was just as likely, whatever the load does meanwhile: drift, bursts or cycles. Both tests
//! here rest on that alone, and assume no distribution and no independence.

use serde::Serialize;

/// Of every interval.
pub(super) const CONFIDENCE: f64 = 0.99;
/// With fewer, even a forerun that wins every pair has more than a 1% chance of having been lucky.
pub(super) const FEWEST_PAIRS: usize = 8;
/// Up to this many subsets of the pairs are all tried. Beyond it, this many are drawn.
const SUBSETS: usize = 4095;
/// Without harm, the evidence for it ever reaches this with a chance of at most 1 in as many.
const EVIDENCE_OF_HARM: f64 = 200.0;
/// What a harmful pair adds to the evidence, and one the other way round takes. [`FEWEST_PAIRS`] in a row suffice.
const STAKE: f64 = 0.95;

/// One figure on both sides.
#[derive(Clone, Copy, Debug, Serialize)]
pub(super) struct Comparison {
    /// The mean over the slices.
    pub(super) stock: f64,
    pub(super) forerun: f64,
    /// forerun's over stock's.
    pub(super) ratio: f64,
    /// The ratio's, if there are enough pairs.
    pub(super) interval: Option<[f64; 2]>,
}

impl Comparison {
    /// From stock's and forerun's value in each pair, none of them negative. Nothing if there are no pairs.
    ///
    /// The interval is Hartigan's (1969): the ratios of the subsets of the pairs cut the line into parts that are
    /// equally likely to hold the true ratio.
    pub(super) fn of(pairs: &[[f64; 2]]) -> Option<Self> {
        let count = Some(pairs.len()).filter(|count| *count > 0)? as f64;
        let [stock, forerun] = sums(pairs.iter());
        let mut ratios = subset_ratios(pairs);
        let tail = ((ratios.len() + 1) as f64 * (1.0 - CONFIDENCE) / 2.0) as usize;
        let interval = tail.checked_sub(1).map(|outside| {
            [outside, ratios.len() - tail].map(|rank| *ratios.select_nth_unstable_by(rank, f64::total_cmp).1)
        });
        Some(Self {
            stock: stock / count,
            forerun: forerun / count,
            ratio: ratio([stock, forerun]),
            interval,
        })
    }

    /// Whether forerun's figure is the higher, if the interval excludes 1 and the ratio is beyond `least` or its inverse.
    pub(super) fn is_higher(&self, least: f64) -> Option<bool> {
        let [low, high] = self.interval?;
        let (is_higher, is_lower) = (low > 1.0 && self.ratio > least, high < 1.0 && self.ratio < 1.0 / least);
        (is_higher || is_lower).then_some(is_higher)
    }
}

fn sums<'a>(pairs: impl Iterator<Item = &'a [f64; 2]>) -> [f64; 2] {
    pairs.fold([0.0; 2], |sums, pair| [sums[0] + pair[0], sums[1] + pair[1]])
}

fn ratio([stock, forerun]: [f64; 2]) -> f64 {
    if stock == forerun { 1.0 } else { forerun / stock }
}

fn subset_ratios(pairs: &[[f64; 2]]) -> Vec<f64> {
    if pairs.len() <= (SUBSETS + 1).ilog2() as usize {
        let subset = |members: usize| pairs.iter().enumerate().filter(move |(at, _)| members >> at & 1 == 1);
        return (1..1 << pairs.len())
            .map(|members| ratio(sums(subset(members).map(|(_, pair)| pair))))
            .collect();
    }
    // A fixed seed, so that the same slices always give the same interval.
    let mut coin = fastrand::Rng::with_seed(0);
    (0..SUBSETS).map(|_| ratio(sums(pairs.iter().filter(|_| coin.bool())))).collect()
}

/// Whether forerun is doing harm, given for each pair whether stock's slice was the worse in some way, and whether
/// forerun's was.
///
/// The evidence is a martingale unless it does, so by Ville's inequality asking after every pair adds no false alarms.
pub(super) fn is_harm_evident(pairs: impl Iterator<Item = [bool; 2]>) -> bool {
    let factor = |[stock, forerun]: [bool; 2]| 1.0 + STAKE * (f64::from(forerun) - f64::from(stock));
    pairs.map(factor).product::<f64>() >= EVIDENCE_OF_HARM
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn too_few_pairs_conclude_nothing_however_they_went() {
        let interval = |count| Comparison::of(&vec![[1.0, 3.0]; count]).unwrap().interval;
        assert_eq!([interval(FEWEST_PAIRS - 1), interval(FEWEST_PAIRS)], [None, Some([3.0, 3.0])]);
        let is_evident = |count| is_harm_evident(std::iter::repeat_n([false, true], count));
        assert_eq!([is_evident(FEWEST_PAIRS - 1), is_evident(FEWEST_PAIRS)], [false, true]);
    }

    #[test]
    fn of_all_the_ways_that_the_coins_can_fall_one_in_a_hundred_claims_a_difference() {
        let slices: Vec<_> =
            (0..9).map(|pair| [f64::from(pair * pair + 1), f64::from(40 + 3 * pair)]).collect();
        let claims = (0..1 << 9).filter(|coins| {
            let swapped =
                |(at, &[a, b]): (usize, &[f64; 2])| if coins >> at & 1 == 1 { [b, a] } else { [a, b] };
            let pairs: Vec<_> = slices.iter().enumerate().map(swapped).collect();
            Comparison::of(&pairs).unwrap().is_higher(1.0).is_some()
        });
        assert!((1..=5).contains(&claims.count()));
    }

    #[test]
    fn a_figure_that_is_always_zero_is_the_same_on_both_sides() {
        let comparison = Comparison::of(&[[0.0; 2]; 20]).unwrap();
        assert_eq!((comparison.ratio, comparison.is_higher(1.0)), (1.0, None));
    }
}
