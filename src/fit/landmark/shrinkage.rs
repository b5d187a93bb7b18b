//! Choosing the ridge from the data.
//!
//! Each group of coefficients gets the penalty λ = (noise that it fits) / Σβ², which is MacKay's (1992) rule for the
//! evidence. The noise is measured by the accounts' own scores, since the pairs of one account share their outcomes.

use nalgebra::{DMatrix, DVector};

use crate::numeric::newton::Point;

const ROUNDS: usize = 5;
/// A group is drawn towards effects of this size, as if it had one more coefficient that was so.
const USUAL_EFFECT: f64 = 0.05;

/// The coefficients are each their own part, which the ridge holds back, plus a standard normal multiple of each direction.
#[derive(Clone)]
pub struct Prior {
    pub ridge: DVector<f64>,
    directions: Vec<DVector<f64>>,
    pub precision: DMatrix<f64>,
}

impl Prior {
    pub fn new(ridge: DVector<f64>) -> Self {
        Self::with(ridge, vec![])
    }

    fn with(ridge: DVector<f64>, directions: Vec<DVector<f64>>) -> Self {
        let mut prior = Self { precision: DMatrix::from_diagonal(&ridge), ridge, directions: vec![] };
        prior.allow(directions);
        prior
    }

    /// Each adds d dᵀ to the covariance, by the Sherman-Morrison formula.
    pub fn allow(&mut self, directions: impl IntoIterator<Item = DVector<f64>>) {
        for direction in directions {
            let pull = &self.precision * &direction;
            self.precision.ger(-1.0 / (1.0 + pull.dot(&direction)), &pull, &pull, 1.0);
            self.directions.push(direction);
        }
    }
}

pub struct Shrinkage<'a> {
    /// For each coefficient. One with no group keeps its penalty.
    pub groups: &'a [Option<usize>],
    /// Σ s sᵀ over the accounts' scores.
    pub scatter: &'a DMatrix<f64>,
    /// The variance of an outcome about its fit, in which the ridge is measured.
    pub dispersion: f64,
}

impl Shrinkage<'_> {
    /// `point` is that of the likelihood under `prior`, near its maximum `at`. Gives the prior with a new ridge, and its
    /// maximum as far as that point tells.
    pub fn choose(&self, prior: &Prior, at: &DVector<f64>, point: &Point) -> (Prior, DVector<f64>) {
        let information = &point.information - &prior.precision;
        let score = &point.gradient + &point.information * at;
        let mut chosen = (prior.clone(), at.clone());
        let mut prior = prior.clone();
        for round in 0..=ROUNDS {
            let Some(factor) = (&information + &prior.precision).cholesky() else { break };
            chosen = (prior.clone(), factor.solve(&score));
            if round < ROUNDS {
                prior = Prior::with(self.next_ridge(&prior, &chosen.1, &factor.inverse()), prior.directions);
            }
        }
        chosen
    }

    fn next_ridge(&self, prior: &Prior, at: &DVector<f64>, covariance: &DMatrix<f64>) -> DVector<f64> {
        // Without the directions' share, which the ridge does not hold back.
        let sizes = (&prior.precision * at).component_div(&prior.ridge);
        let own_covariance = covariance * &prior.precision;
        let count = self.groups.iter().flatten().max().map_or(0, |last| last + 1);
        let mut sums = vec![(self.dispersion, self.dispersion * USUAL_EFFECT.powi(2)); count];
        for (index, group) in self.groups.iter().enumerate().filter_map(|(index, group)| Some((index, (*group)?))) {
            sums[group].0 += own_covariance.column(index).dot(&self.scatter.column(index)) / prior.ridge[index];
            sums[group].1 += sizes[index].powi(2);
        }
        let penalty = |group: usize| (sums[group].0.max(self.dispersion) / sums[group].1).clamp(0.01, 1e6);
        DVector::from_fn(at.len(), |index, _| {
            self.groups[index].map(penalty).filter(|penalty| penalty.is_finite()).unwrap_or(prior.ridge[index])
        })
    }
}
