//! Tail probabilities, quantiles, and the rank of a cross-product.

use nalgebra::{DMatrix, DVector};
use statrs::function::{beta::checked_beta_reg, erf::erfc, gamma::checked_gamma_ur};

/// The two-sided p-value of a standard normal.
pub fn normal_p(z: f64) -> f64 {
    erfc(z.abs() / std::f64::consts::SQRT_2)
}

/// The upper tail of F.
pub fn f_ratio_p(ratio: f64, above: f64, below: f64) -> f64 {
    checked_beta_reg(below / 2.0, above / 2.0, below / (below + above * ratio)).unwrap_or(1.0)
}

/// The chance that the true rate is at most `forecast`, under Jeffreys's prior. It is small when the forecast is too low.
pub fn jeffreys_p(forecast: f64, events: f64, cases: f64) -> Option<f64> {
    checked_beta_reg(events + 0.5, cases - events + 0.5, forecast.clamp(0.0, 1.0)).ok()
}

pub fn chi_square_p(statistic: f64, degrees: usize) -> f64 {
    checked_gamma_ur(degrees as f64 / 2.0, statistic / 2.0).unwrap_or(if statistic > 0.0 && degrees > 0 {
        0.0
    } else {
        1.0
    })
}

/// The least of `sorted` that at least `share` of them do not exceed.
pub fn quantile<T: Copy>(sorted: &[T], share: f64) -> T {
    sorted[((share * sorted.len() as f64 - 1e-9).ceil() as usize).clamp(1, sorted.len()) - 1]
}

pub fn mean(values: impl IntoIterator<Item = f64>) -> Option<f64> {
    let (count, sum) = values.into_iter().fold((0u64, 0.0), |(count, sum), value| (count + 1, sum + value));
    (count > 0).then(|| sum / count as f64)
}

pub fn submatrix(matrix: &DMatrix<f64>, kept: &[usize]) -> DMatrix<f64> {
    matrix.select_rows(kept).select_columns(kept)
}

/// vᵀ M⁻¹ v, if M is positive definite.
pub fn quadratic_form(matrix: DMatrix<f64>, vector: &DVector<f64>) -> Option<f64> {
    Some(matrix.cholesky()?.solve(vector).dot(vector))
}

/// Of `columns`, in order, those that keep more than `least` of their sum of squares once the earlier ones are
/// regressed out.
pub fn independent_columns(cross: &DMatrix<f64>, columns: &[usize], least: f64) -> Vec<usize> {
    let mut rest = submatrix(cross, columns);
    let mut kept = Vec::new();
    for (position, &column) in columns.iter().enumerate() {
        let pivot = rest[(position, position)];
        let shares = rest.column(position).into_owned();
        if pivot > least {
            kept.push(column);
            rest.ger(-1.0 / pivot, &shares, &shares, 1.0);
        }
    }
    kept
}

/// The fraction of the golden ratio's multiple. These spread evenly from 0 to 1, and never fall into step with the months.
pub fn golden_fraction(index: usize) -> f64 {
    ((index as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 11) as f64 / (1u64 << 53) as f64
}

/// About `count` of the items, in order, or all of them if they are fewer.
pub fn evenly_drawn<T: Copy>(items: &[T], count: usize) -> Vec<T> {
    let share = count as f64 / items.len() as f64;
    items.iter().enumerate().filter(|(index, _)| golden_fraction(*index) < share).map(|(_, item)| *item).collect()
}
