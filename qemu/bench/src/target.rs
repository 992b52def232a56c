//! A measured figure and its bound.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "snake_case")]
enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

/// One target. A figure that is absent was filtered out of the run, and is neither met nor missed.
#[derive(Clone, Debug, Serialize)]
pub struct Target {
    name: String,
    measured: Option<f64>,
    #[serde(flatten)]
    bound: Bound,
    met: Option<bool>,
    #[serde(skip_serializing_if = "String::is_empty")]
    detail: String,
}

impl Target {
    pub const HEADER: [&str; 5] = ["target", "result", "measured", "wanted", "detail"];

    /// Put the unit, if there is one, in the name.
    pub fn at_least(name: impl Into<String>, measured: impl Into<Option<f64>>, bound: f64) -> Self {
        Self::new(name.into(), measured.into(), Bound::AtLeast(bound))
    }

    pub fn at_most(name: impl Into<String>, measured: impl Into<Option<f64>>, bound: f64) -> Self {
        Self::new(name.into(), measured.into(), Bound::AtMost(bound))
    }

    fn new(name: String, measured: Option<f64>, bound: Bound) -> Self {
        let met = measured.map(|figure| match bound {
            Bound::AtLeast(least) => figure >= least,
            Bound::AtMost(most) => figure <= most,
        });
        Self { name, measured, bound, met, detail: String::new() }
    }

    /// Adds a few words, such as which cell was the worst.
    pub fn detail(mut self, detail: impl Into<String>) -> Self {
        self.detail = detail.into();
        self
    }

    /// Checks each labelled figure against the bound, and reports the worst. The detail lists the misses.
    pub fn for_each(self, figures: impl IntoIterator<Item = (f64, String)>) -> Self {
        const LISTED: usize = 4;
        let (sign, bound) = match self.bound {
            Bound::AtLeast(least) => (1.0, least),
            Bound::AtMost(most) => (-1.0, most),
        };
        let mut figures: Vec<_> = figures.into_iter().collect();
        figures.sort_by(|a, b| (a.0 * sign).total_cmp(&(b.0 * sign)));
        let missed = figures.iter().filter(|(figure, _)| figure * sign < bound * sign).count();
        let describe = |(figure, label): &(f64, String)| format!("{label} {figure:.2}");
        let worst: Vec<_> = figures.iter().take(missed.clamp(1, LISTED)).map(describe).collect();
        let detail = match figures.len() {
            0 => String::new(),
            count => format!("{} of {count} met; worst: {}", count - missed, worst.join(", ")),
        };
        Self::new(self.name, figures.first().map(|(figure, _)| *figure), self.bound).detail(detail)
    }

    pub fn is_missed(&self) -> bool {
        self.met == Some(false)
    }

    /// The cells under [`Self::HEADER`].
    pub fn row(&self) -> [String; 5] {
        let result = match self.met {
            Some(true) => "met",
            Some(false) => "MISSED",
            None => "not run",
        };
        let wanted = match self.bound {
            Bound::AtLeast(least) => format!(">= {least}"),
            Bound::AtMost(most) => format!("<= {most}"),
        };
        let measured = self.measured.map_or("-".into(), |figure| format!("{figure:.3}"));
        [self.name.clone(), result.into(), measured, wanted, self.detail.clone()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_figure_within_its_bound_is_met() {
        let result = |target: Target| target.row()[1].clone();
        assert_eq!(result(Target::at_least("", 0.95, 0.95)), "met");
        assert_eq!(result(Target::at_least("", 0.9499, 0.95)), "MISSED");
        assert_eq!(result(Target::at_most("", 2.01, 2.0)), "MISSED");
        assert_eq!(result(Target::at_most("", f64::NAN, 2.0)), "MISSED");
        assert_eq!(result(Target::at_most("", None, 2.0)), "not run");
    }
}
