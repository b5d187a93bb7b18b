//! Minimises a sum of squares by the Levenberg-Marquardt method.

use nalgebra::{DMatrix, DVector};

const MOST_ITERATIONS: usize = 2000;
/// The step of the forward differences that give the Jacobian.
const NUDGE: f64 = 1e-7;

/// The parameters and their sum of squares, or None if the search does not converge.
pub fn minimise(
    residuals_at: impl Fn(&DVector<f64>) -> DVector<f64>,
    mut at: DVector<f64>,
) -> Option<(DVector<f64>, f64)> {
    let mut residuals = residuals_at(&at);
    let mut damping = 1e3;
    for _ in 0..MOST_ITERATIONS {
        let slope = |parameter: usize| {
            let mut nudged = at.clone();
            nudged[parameter] += NUDGE;
            (residuals_at(&nudged) - &residuals) / NUDGE
        };
        let jacobian = DMatrix::from_columns(&(0..at.len()).map(slope).collect::<Vec<_>>());
        let curvature = jacobian.tr_mul(&jacobian);
        let gradient = jacobian.tr_mul(&residuals);
        let step = |damping: f64| {
            Some((&curvature + DMatrix::identity(at.len(), at.len()) * damping).cholesky()?.solve(&gradient))
        };
        // What a full Gauss-Newton step would still gain.
        if step(0.0)?.dot(&gradient) < 1e-6 * residuals.norm_squared() {
            return Some((at, residuals.norm_squared()));
        }
        let trial = &at - step(damping)?;
        let next = residuals_at(&trial);
        if next.norm_squared() < residuals.norm_squared() {
            at = trial;
            residuals = next;
            damping /= 3.0;
        } else {
            damping *= 4.0;
        }
    }
    None
}
