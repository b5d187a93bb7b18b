//! Maximises a log-likelihood by Newton's method under a line search.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

const MOST_ITERATIONS: usize = 200;
/// gᵀ H⁻¹ g: the squared distance to the maximum, in standard errors.
const TOLERANCE: f64 = 1e-10;

pub struct Point {
    pub value: f64,
    pub gradient: DVector<f64>,
    /// The negative of the Hessian.
    pub information: DMatrix<f64>,
}

pub trait Likelihood {
    /// A value that is not finite turns the search back.
    fn point(&self, at: &DVector<f64>) -> Point;

    /// The parameter is the log of a rate that has all but reached 0.
    fn has_vanished(&self, _at: &DVector<f64>, _parameter: usize) -> bool {
        false
    }

    /// The value alone, where that is much cheaper than a whole point.
    fn quick_value(&self, _at: &DVector<f64>) -> Option<f64> {
        None
    }
}

pub struct Maximum {
    pub at: DVector<f64>,
    pub value: f64,
    pub covariance: DMatrix<f64>,
    pub iterations: usize,
}

/// Each holds the parameters that were still moving.
#[derive(Debug, PartialEq)]
pub enum Failure {
    /// The likelihood levels off while these run to infinity, or do not matter to it.
    Unbounded(Vec<usize>),
    Stalled(Vec<usize>),
    /// The best value of this parameter's rate is 0.
    Vanished(usize),
}

pub struct Search<'a> {
    /// For each parameter, the most that a change of 1 moves any row's linear predictor.
    pub reach: &'a [f64],
    pub largest_step: f64,
    /// Told each iteration's number and value.
    pub progress: &'a dyn Fn(usize, f64),
}

impl Search<'_> {
    pub fn maximise(&self, likelihood: &dyn Likelihood, mut at: DVector<f64>) -> Result<Maximum, Failure> {
        let mut point = likelihood.point(&at);
        let mut moving = vec![];
        for iterations in 0..MOST_ITERATIONS {
            (self.progress)(iterations, point.value);
            if !is_finite(&point) {
                break;
            }
            let (step, factor, flattest) = direction(&point);
            let decrement = step.dot(&point.gradient);
            moving = self.prominent(&step, 0.01);
            if let Some(&parameter) =
                moving.iter().find(|&&parameter| step[parameter] < -0.5 && likelihood.has_vanished(&at, parameter))
            {
                return Err(Failure::Vanished(parameter));
            }
            if decrement < TOLERANCE {
                // At a true maximum the step vanishes too. Under separation it stays near 1 while the gain dies away.
                return match factor {
                    Some(factor) if moving.is_empty() => {
                        Ok(Maximum { at: at + step, value: point.value, covariance: factor.inverse(), iterations })
                    }
                    _ if moving.is_empty() => {
                        Err(Failure::Unbounded(self.with_companion(self.prominent(&flattest, 0.0), &at)))
                    }
                    _ => Err(Failure::Unbounded(self.with_companion(moving, &at))),
                };
            }
            let Some(next) = self.along(likelihood, &at, &point, &step) else { break };
            (at, point) = next;
        }
        Err(Failure::Stalled(moving))
    }

    /// Climbs a concave likelihood until its maximum is within about `distance` standard errors, or no step gains.
    pub fn approach(&self, likelihood: &dyn Likelihood, mut at: DVector<f64>, distance: f64) -> (DVector<f64>, Point) {
        let mut point = likelihood.point(&at);
        for iterations in 0..MOST_ITERATIONS {
            (self.progress)(iterations, point.value);
            let step = is_finite(&point).then(|| direction(&point).0);
            let step = step.filter(|step| step.dot(&point.gradient) > distance * distance);
            let Some(next) = step.and_then(|step| self.along(likelihood, &at, &point, &step)) else { break };
            (at, point) = next;
        }
        (at, point)
    }

    /// The line search.
    fn along(
        &self,
        likelihood: &dyn Likelihood,
        at: &DVector<f64>,
        point: &Point,
        step: &DVector<f64>,
    ) -> Option<(DVector<f64>, Point)> {
        let decrement = step.dot(&point.gradient);
        let mut length = (self.largest_step / step.amax()).min(1.0);
        (0..40).find_map(|_| {
            let trial = at + step * length;
            // The last term forgives rounding in a sum over millions of rows.
            let enough = point.value + 1e-4 * length * decrement - 1e-13 * (1.0 + point.value.abs());
            length *= 0.5;
            let promising = likelihood.quick_value(&trial).is_none_or(|value| value >= enough);
            promising
                .then(|| likelihood.point(&trial))
                .filter(|next| next.value >= enough && is_finite(next))
                .map(|next| (trial, next))
        })
    }

    /// An intercept that seems to run off alone may be making up for a slope that has already gone far.
    fn with_companion(&self, mut moving: Vec<usize>, at: &DVector<f64>) -> Vec<usize> {
        let size = |parameter: &usize| (at[*parameter] * self.reach[*parameter]).abs();
        let others = (1..at.len()).filter(|parameter| moving == [0] && size(parameter) > 5.0);
        let companion = others.max_by(|a, b| size(a).total_cmp(&size(b)));
        moving.extend(companion);
        moving
    }

    /// The parameters with a real share in `step`, if it moves some predictor by more than `least`.
    fn prominent(&self, step: &DVector<f64>, least: f64) -> Vec<usize> {
        let moves: Vec<f64> = step.iter().zip(self.reach).map(|(step, reach)| step.abs() * reach).collect();
        let threshold = moves.iter().fold(least, |threshold, size| threshold.max(0.2 * size));
        (0..moves.len()).filter(|&parameter| moves[parameter] > threshold).collect()
    }
}

fn is_finite(point: &Point) -> bool {
    point.value.is_finite() && point.gradient.iter().chain(&point.information).all(|number| number.is_finite())
}

/// The Newton step; the factor of the information, if that is positive definite; and else its flattest direction.
fn direction(point: &Point) -> (DVector<f64>, Option<Cholesky<f64, Dyn>>, DVector<f64>) {
    let is_sound = |factor: &Cholesky<f64, Dyn>| {
        factor
            .l_dirty()
            .diagonal()
            .iter()
            .zip(&point.information.diagonal())
            .all(|(pivot, whole)| pivot * pivot > 1e-13 * whole)
    };
    if let Some(factor) = point.information.clone().cholesky().filter(is_sound) {
        return (factor.solve(&point.gradient), Some(factor), DVector::zeros(0));
    }
    // Away from the maximum the surface may curve upwards. Taking each curvature's size still leads uphill.
    let eigen = point.information.clone().symmetric_eigen();
    let sizes = eigen.eigenvalues.abs().map(|size| size.max(1e-12 * eigen.eigenvalues.amax()).max(1e-300));
    let step = &eigen.eigenvectors * eigen.eigenvectors.tr_mul(&point.gradient).component_div(&sizes);
    (step, None, eigen.eigenvectors.column(eigen.eigenvalues.imin()).into())
}
