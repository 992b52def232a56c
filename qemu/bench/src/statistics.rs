//! Summaries of a set of figures. Each is `None` for an empty set.

pub fn geometric_mean(figures: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (sum, count) =
        figures.into_iter().fold((0.0, 0), |(sum, count), figure| (sum + figure.ln(), count + 1));
    (count > 0).then(|| (sum / f64::from(count)).exp())
}

/// Of an even count, the mean of the middle two.
pub fn median(figures: impl IntoIterator<Item = f64>) -> Option<f64> {
    let figures = sorted(figures);
    Some((figures.get(figures.len() / 2)? + figures[(figures.len() - 1) / 2]) / 2.0)
}

/// The least figure that `percent` of them do not exceed.
pub fn percentile(figures: impl IntoIterator<Item = f64>, percent: usize) -> Option<f64> {
    let figures = sorted(figures);
    figures.get((figures.len() * percent).div_ceil(100).saturating_sub(1)).copied()
}

fn sorted(figures: impl IntoIterator<Item = f64>) -> Vec<f64> {
    let mut figures: Vec<_> = figures.into_iter().collect();
    figures.sort_by(f64::total_cmp);
    figures
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_gain_and_an_equal_loss_cancel_and_a_failure_is_not_averaged_away() {
        assert!((geometric_mean([4.0, 0.25, 1.0]).unwrap() - 1.0).abs() < 1e-12);
        assert_eq!(geometric_mean([100.0, 0.0]), Some(0.0));
        assert_eq!(geometric_mean([]), None);
    }

    #[test]
    fn ranks() {
        assert_eq!([median([9.0, 1.0, 2.0]), median([9.0, 1.0, 2.0, 3.0])], [Some(2.0), Some(2.5)]);
        let to = |last: u32| (1..=last).rev().map(f64::from);
        assert_eq!([percentile(to(200), 99), percentile(to(50), 99)], [Some(198.0), Some(50.0)]);
        assert_eq!([median([]), percentile([], 99)], [None, None]);
    }
}
