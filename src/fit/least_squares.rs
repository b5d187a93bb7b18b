//! Ordinary least squares, and random-effects GLS with the Swamy-Arora variances for unbalanced panels.

use nalgebra::{DMatrix, DVector};

use super::design::{Design, OfRow, Strip, Tile, outer_sum};
use super::part::Part;
use crate::error::{Code, Error, Result};
use crate::numeric::Lanes;
use crate::numeric::statistics::{independent_columns, submatrix};

fn too_few(name: &str, design: &Design, accounts: usize) -> Error {
    Error::invalid(
        Code::NoRows,
        format!(
            "{name}: {} rows of {accounts} accounts are too few for {} coefficients; use fewer terms, shorter lags or more data",
            design.rows,
            design.width()
        ),
    )
}

fn residuals(tile: &Tile, beta: &DVector<f64>, response: OfRow<f64>) -> Strip {
    let observed = tile.gather(response);
    let fitted = tile.combine(beta.as_slice());
    std::array::from_fn(|block| observed[block] - fitted[block])
}

fn squared_error(design: &Design, beta: &DVector<f64>, response: OfRow<f64>) -> f64 {
    let visit = |sum: &mut f64, tile: &Tile| {
        *sum += residuals(tile, beta, response).iter().fold(Lanes::ZERO, |sum, error| sum + *error * *error).sum()
    };
    design.sum(|| 0.0, visit, |total, piece| *total += piece)
}

/// The inverse over the columns that are not redundant, with 0 elsewhere, and their number.
fn reduced_inverse(cross: &DMatrix<f64>, rows: f64) -> (DMatrix<f64>, f64) {
    let kept = independent_columns(cross, &(0..cross.nrows()).collect::<Vec<_>>(), 1e-11 * rows);
    let small = submatrix(cross, &kept)
        .try_inverse()
        .unwrap_or_else(|| DMatrix::from_element(kept.len(), kept.len(), f64::NAN));
    let mut inverse = cross * 0.0;
    (0..kept.len().pow(2)).for_each(|cell| inverse[(kept[cell % kept.len()], kept[cell / kept.len()])] = small[cell]);
    (inverse, kept.len() as f64)
}

pub fn ordinary(name: &str, design: &Design, response: OfRow<f64>) -> Result<Part> {
    if design.rows <= design.width() {
        return Err(too_few(name, design, design.rows));
    }
    design.check_rank(name, &design.all_columns())?;
    let rows = design.rows as f64;
    let moments = design.sum_by_account(&|tile| tile.gather(response)).column_sum();
    let inverse = reduced_inverse(&(&design.moments * rows), rows).0;
    let beta = &inverse * moments;
    let [error, total] = [design.width(), 1].map(|kept| squared_error(design, &beta.rows(0, kept).into(), response));
    let variance = error / (rows - design.width() as f64);
    let mut part = Part::new(name, design, &design.all_columns(), &beta, &(inverse * variance));
    part.log_likelihood = Some(-0.5 * rows * ((std::f64::consts::TAU * error / rows).ln() + 1.0));
    part.figures.extend([("sigma", variance.sqrt()), ("r_squared", 1.0 - error / total)]);
    Ok(part)
}

/// Standard errors are clustered by account.
pub fn random_effects(name: &str, design: &Design, response: OfRow<f64>) -> Result<Part> {
    // Column i of `sums` is Σx over account i; its first entry is that account's number of rows.
    let sums = design.sum_by_account(&|tile| tile.gather(|_| 1.0));
    let products = design.sum_by_account(&|tile| tile.gather(response));
    let rows = design.rows as f64;
    let accounts = sums.ncols();
    let months = |i: usize| sums[(0, i)];
    let y_sum = |i: usize| products[(0, i)];
    if accounts <= design.width() || design.rows <= accounts + design.width() {
        return Err(too_few(name, design, accounts));
    }
    design.check_rank(name, &design.all_columns())?;
    // Xᵀ X and Xᵀ y over the accounts' means, each account weighted by its rows and by `weight`.
    let between = |weight: &dyn Fn(usize) -> f64| {
        (
            outer_sum(&sums, |i| weight(i) / months(i)),
            &sums * DVector::from_fn(accounts, |i, _| weight(i) * y_sum(i) / months(i)),
        )
    };
    let residual_sum = |beta: &DVector<f64>, i: usize| y_sum(i) - sums.column(i).dot(beta);
    let between_error =
        |beta: &DVector<f64>| (0..accounts).map(|i| residual_sum(beta, i).powi(2) / months(i)).sum::<f64>();
    let (between_xx, between_xy) = between(&|_| 1.0);
    let within_xx = &design.moments * rows - &between_xx;
    let within_xy = products.column_sum() - &between_xy;

    let (within_inverse, within_rank) = reduced_inverse(&within_xx, rows);
    let within_beta = within_inverse * &within_xy;
    let total_error = squared_error(design, &within_beta, response);
    let noise = (total_error - between_error(&within_beta)) / (rows - accounts as f64 - within_rank);
    let (between_inverse, between_rank) = reduced_inverse(&between_xx, rows);
    let excess = between_error(&(&between_inverse * between_xy)) - (accounts as f64 - between_rank) * noise;
    let effect = (excess / (rows - (between_inverse * outer_sum(&sums, |_| 1.0)).trace())).max(0.0);
    // A response that never changes within an account, as many limits do not, leaves only the accounts' means.
    let is_fixed = noise <= 1e-12 * (effect + total_error / rows);
    let noise = if is_fixed { 0.0 } else { noise };

    // GLS keeps the share (1 − θ)² = σe² / (σe² + T·σu²) of each account's mean.
    let within_weight = if is_fixed { 0.0 } else { 1.0 };
    let kept = |i: usize| if is_fixed { 1.0 / months(i) } else { noise / (noise + months(i) * effect) };
    let (mean_xx, mean_xy) = between(&kept);
    let bread = (within_xx * within_weight + mean_xx).try_inverse().ok_or_else(|| too_few(name, design, accounts))?;
    let beta = &bread * (within_xy * within_weight + mean_xy);
    let mut scores = design.sum_by_account(&|tile| residuals(tile, &beta, response)) * within_weight;
    for (i, mut score) in scores.column_iter_mut().enumerate() {
        score.axpy((kept(i) - within_weight) * residual_sum(&beta, i) / months(i), &sums.column(i), 1.0);
    }
    let mut part = Part::new(name, design, &design.all_columns(), &beta, &design.clustered(&bread, &scores));
    let share = if is_fixed { 1.0 } else { effect / (effect + noise) };
    part.figures.extend([
        ("accounts", accounts as f64),
        ("sigma_u", effect.sqrt()),
        ("sigma_e", noise.sqrt()),
        ("rho", share),
    ]);
    Ok(part)
}
