//! A total's distribution, from its mean and variance: 0 if no account defaults, and else a gamma.

use statrs::function::erf::erfc;

#[derive(Clone, Copy)]
pub struct Spread {
    mean: f64,
    none: f64,
    /// Where some account defaults: the total's mean, and its variance over the square of that.
    mean_if_any: f64,
    relative_variance: f64,
}

impl Spread {
    /// Each is a mean and a variance: of the number of defaults, and of the total.
    pub fn new((count, count_variance): (f64, f64), (mean, variance): (f64, f64)) -> Self {
        if count <= 1e-12 || mean <= 0.0 {
            return Self { mean: 0.0, none: 1.0, mean_if_any: 1.0, relative_variance: 1.0 };
        }
        // That of a negative binomial, or of a binomial where the variance is below the mean. Poisson's lies between.
        let excess = (count_variance / count - 1.0).max(-1.0 + 1e-12);
        let log_none = -count * if excess.abs() < 1e-9 { 1.0 } else { excess.ln_1p() / excess };
        let any = -log_none.exp_m1();
        let relative_variance = (any * (1.0 + variance / (mean * mean)) - 1.0).clamp(1e-12, 4.0);
        Self { mean, none: 1.0 - any, mean_if_any: mean / any, relative_variance }
    }

    /// A gamma's cube root is close to normal (Wilson and Hilferty, 1931).
    fn at_most(&self, total: f64) -> f64 {
        let variance = self.relative_variance / 9.0;
        let z = ((total / self.mean_if_any).cbrt() - 1.0 + variance) / variance.sqrt();
        self.none + (1.0 - self.none) * 0.5 * erfc(-z / std::f64::consts::SQRT_2)
    }
}

/// The central interval of a weighted mixture, with `settle` applied to its ends. It is widened to hold the mean, which
/// for a rare event may lie beyond it.
pub fn interval(spreads: &[(f64, Spread)], level: f64, settle: impl Fn(f64) -> f64) -> [f64; 2] {
    let sum =
        |value: &dyn Fn(&Spread) -> f64| spreads.iter().map(|(weight, spread)| weight * value(spread)).sum::<f64>();
    let quantile = |share: f64| {
        if sum(&|spread| spread.none) >= share {
            return 0.0;
        }
        let mut low = 0.0;
        let mut high = 100.0 * spreads.iter().map(|(_, spread)| spread.mean_if_any).fold(0.0, f64::max);
        for _ in 0..40 {
            let middle = f64::midpoint(low, high);
            *(if sum(&|spread| spread.at_most(middle)) < share { &mut low } else { &mut high }) = middle;
        }
        high
    };
    let mean = sum(&|spread| spread.mean);
    [settle(quantile(0.5 - level / 2.0)).min(mean), settle(quantile(0.5 + level / 2.0)).max(mean)]
}
