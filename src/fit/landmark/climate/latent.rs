//! One outcome's log-odds as a sum of hidden effects, from counts by month and vintage.
//!
//! The effects are the months' AR(1), each month's own noise, the vintages' random walk and some fixed terms. All have
//! Gaussian priors, so a Laplace approximation gives their posterior, and the evidence for the priors' sizes.

use nalgebra::{Cholesky, DMatrix, DVector, Dyn};

use crate::error::{Code, Error, Result};
use crate::model::climate::Dynamics;
use crate::parallel;

/// How near to 0 the vintages' mean is held, since the intercept already gives the level.
const CENTRING: f64 = 0.01;
/// Each persistence that is tried, and its prior chance. A few years of data say little of it.
const PERSISTENCES: [(f64, f64); 7] =
    [(0.7, 0.03), (0.85, 0.07), (0.92, 0.15), (0.95, 0.3), (0.97, 0.3), (0.985, 0.12), (0.995, 0.03)];
/// The prior standard deviation of the log of each of the other dynamics.
const LOG_SPREAD: f64 = 1.2;

/// Of the accounts that had this outcome or the reference one, those that had this.
pub struct Count {
    pub month: usize,
    /// None where the offset holds the vintage's effect.
    pub vintage: Option<usize>,
    pub events: f64,
    pub trials: f64,
    pub offset: f64,
    /// How far the cell's log-odds move when each account's move by 1. Unlike accounts make it less than 1.
    pub response: f64,
    pub fixed: Vec<f64>,
}

#[derive(Clone, Copy)]
pub struct Normal {
    pub mean: f64,
    pub spread: f64,
}

/// What is believed of the first month and the first vintages before any count is seen.
pub enum Start {
    /// The climate is at its long-run spread, and the vintages average 0.
    Unknown,
    Believed {
        mean: DVector<f64>,
        covariance: DMatrix<f64>,
    },
}

/// The effects are laid out as the months, the vintages and the fixed terms.
pub struct Latent {
    pub months: usize,
    pub vintages: usize,
    pub fixed: Vec<Normal>,
    pub start: Start,
    pub counts: Vec<Count>,
}

pub struct Posterior {
    pub effects: DVector<f64>,
    pub noise: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

/// The log-likelihood near some effects θ, as bᵀθ − θᵀHθ / 2 + a constant.
struct Quadratic {
    information: DMatrix<f64>,
    score: DVector<f64>,
    constant: f64,
}

impl Latent {
    pub fn first_fixed(&self) -> usize {
        self.months + self.vintages
    }

    fn size(&self) -> usize {
        self.first_fixed() + self.fixed.len()
    }

    /// Chooses the dynamics: each is its posterior mean, given the others, under a prior centred on `usual`.
    pub fn choose_dynamics(&self, usual: Dynamics) -> Result<Dynamics> {
        let spreads: [fn(&mut Dynamics) -> &mut f64; 3] =
            [|own| &mut own.monthly_change, |own| &mut own.vintage_change, |own| &mut own.monthly_noise];
        let mut chosen = usual;
        // The second sweep looks more closely around what the first found.
        for log_step in [0.8, 0.35] {
            let mode = self.solve(chosen)?;
            let whole = self.quadratic(&mode.effects, &mode.noise);
            let mut average = |field: fn(&mut Dynamics) -> &mut f64, tried: Vec<(f64, f64)>| {
                let shared = whole.without_noise(self.months, chosen.monthly_noise);
                let logs = parallel::map(&tried, |&(value, log_prior)| {
                    let mut trial = chosen;
                    *field(&mut trial) = value;
                    let own = (trial.monthly_noise != chosen.monthly_noise)
                        .then(|| whole.without_noise(self.months, trial.monthly_noise));
                    log_prior + self.log_evidence(own.as_ref().unwrap_or(&shared), trial)
                });
                let best = logs.iter().copied().fold(f64::MIN, f64::max);
                let weights = logs.iter().map(|log| (log - best).exp());
                let sum: f64 = weights.clone().zip(&tried).map(|(weight, (value, _))| weight * value).sum();
                let mean = sum / weights.sum::<f64>();
                if mean.is_finite() {
                    *field(&mut chosen) = mean;
                }
                chosen
            };
            let mut now =
                average(|own| &mut own.persistence, PERSISTENCES.map(|(value, chance)| (value, chance.ln())).into());
            for field in spreads {
                let (centre, prior_centre) = (*field(&mut now), *field(&mut { usual }));
                let tried = (-3..=3).map(|steps| centre * (f64::from(steps) * log_step).exp());
                now = average(
                    field,
                    tried.map(|value| (value, -0.5 * ((value / prior_centre).ln() / LOG_SPREAD).powi(2))).collect(),
                );
            }
        }
        Ok(chosen)
    }

    /// By Newton's method.
    pub fn solve(&self, dynamics: Dynamics) -> Result<Posterior> {
        let (precision, mean) = self.prior(dynamics)?;
        let pull = &precision * &mean;
        let mut effects = mean;
        let mut noise = DVector::zeros(self.months);
        for _ in 0..200 {
            let whole = self.quadratic(&effects, &noise);
            let marginal = whole.without_noise(self.months, dynamics.monthly_noise);
            let factor = factorise(marginal.information + &precision)?;
            let best = factor.solve(&(marginal.score + &pull));
            let unexplained = &whole.score - &whole.information * &best;
            let best_noise = DVector::from_fn(self.months, |month, _| {
                unexplained[month] / (whole.information[(month, month)] + dynamics.monthly_noise.powi(-2))
            });
            let (step, noise_step) = (best - &effects, best_noise - &noise);
            let furthest =
                self.counts.iter().map(|count| self.effect(count, &step, &noise_step).abs()).fold(0.0, f64::max);
            // The quadratic holds only nearby.
            let length = 1.0 / furthest.max(1.0);
            effects += step * length;
            noise += noise_step * length;
            if furthest < 1e-3 {
                return Ok(Posterior { effects, noise, covariance: factor.inverse() });
            }
        }
        Err(not_settled())
    }

    /// Each effect that a count has a share in, with that share.
    fn columns<'c>(&self, count: &'c Count) -> impl Iterator<Item = (usize, f64)> + Clone + use<'c> {
        let vintage = count.vintage.map(|vintage| (self.months + vintage, 1.0));
        [(count.month, 1.0)].into_iter().chain(vintage).chain((self.first_fixed()..).zip(count.fixed.iter().copied()))
    }

    fn effect(&self, count: &Count, effects: &DVector<f64>, noise: &DVector<f64>) -> f64 {
        self.columns(count).fold(noise[count.month], |sum, (column, share)| sum + effects[column] * share)
    }

    /// A month's entry stands for its climate and its noise together.
    fn quadratic(&self, effects: &DVector<f64>, noise: &DVector<f64>) -> Quadratic {
        let mut information = DMatrix::zeros(self.size(), self.size());
        let mut score = DVector::zeros(self.size());
        for count in &self.counts {
            let effect = self.effect(count, effects, noise);
            let chance = 1.0 / (1.0 + (-count.offset - count.response * effect).exp());
            let curvature = count.response.powi(2) * count.trials * chance * (1.0 - chance);
            let slope = count.response * (count.events - count.trials * chance) + curvature * effect;
            for (place, (column, share)) in self.columns(count).enumerate() {
                score[column] += slope * share;
                for (row, other) in self.columns(count).skip(place) {
                    information[(row, column)] += curvature * share * other;
                }
            }
        }
        information.fill_upper_triangle_with_lower_triangle();
        Quadratic { information, score, constant: 0.0 }
    }

    /// The precision and the mean.
    fn prior(&self, dynamics: Dynamics) -> Result<(DMatrix<f64>, DVector<f64>)> {
        let Dynamics { persistence, monthly_change, vintage_change, .. } = dynamics;
        let mut precision = DMatrix::zeros(self.size(), self.size());
        let mut mean = DVector::zeros(self.size());
        let first_unknown_vintage = match &self.start {
            Start::Unknown => {
                precision[(0, 0)] = (1.0 - persistence.powi(2)) / monthly_change.powi(2);
                let mut shares = DVector::zeros(self.size());
                for count in &self.counts {
                    count.vintage.into_iter().for_each(|vintage| shares[self.months + vintage] += count.trials);
                }
                shares[self.months] += f64::from(shares.sum() == 0.0);
                shares /= shares.sum();
                precision.ger(CENTRING.powi(-2), &shares, &shares, 1.0);
                1
            }
            Start::Believed { mean: believed, covariance } => {
                let inverse = factorise(covariance.clone())?.inverse();
                let place = |index: usize| if index == 0 { 0 } else { self.months + index - 1 };
                for row in 0..believed.len() {
                    mean[place(row)] = believed[row];
                    (0..believed.len())
                        .for_each(|column| precision[(place(row), place(column))] = inverse[(row, column)]);
                }
                believed.len() - 1
            }
        };
        let months = (1..self.months).map(|month| (month, persistence, monthly_change));
        let vintages =
            (first_unknown_vintage..self.vintages).map(|vintage| (self.months + vintage, 1.0, vintage_change));
        for (index, kept, change) in months.chain(vintages) {
            let strength = change.powi(-2);
            precision[(index, index)] += strength;
            precision[(index - 1, index - 1)] += strength * kept * kept;
            precision[(index, index - 1)] -= strength * kept;
            precision[(index - 1, index)] -= strength * kept;
            mean[index] = kept * mean[index - 1];
        }
        for (index, prior) in (self.first_fixed()..).zip(&self.fixed) {
            precision[(index, index)] = prior.spread.powi(-2);
            mean[index] = prior.mean;
        }
        Ok((precision, mean))
    }

    /// From an unknown start, without what the dynamics do not change.
    fn log_evidence(&self, marginal: &Quadratic, dynamics: Dynamics) -> f64 {
        let of_prior = 0.5 * (1.0 - dynamics.persistence.powi(2)).ln()
            - self.months as f64 * dynamics.monthly_change.ln()
            - (self.vintages - 1) as f64 * dynamics.vintage_change.ln();
        let of_posterior = self.prior(dynamics).and_then(|(precision, mean)| {
            let score = &marginal.score + &precision * mean;
            let factor = factorise(&marginal.information + precision)?;
            Ok(0.5 * (factor.solve(&score).dot(&score) - factor.ln_determinant()))
        });
        marginal.constant + of_prior + of_posterior.unwrap_or(f64::NEG_INFINITY)
    }
}

impl Quadratic {
    /// With each month's noise, of this spread, integrated out. No count is of two months, so that is done month by month.
    fn without_noise(&self, months: usize, spread: f64) -> Self {
        let mut score = self.score.clone();
        let mut constant = self.constant;
        let mut shared = self.information.columns(0, months).into_owned();
        for (month, mut column) in shared.column_iter_mut().enumerate() {
            let precision = self.information[(month, month)] + spread.powi(-2);
            score.axpy(-self.score[month] / precision, &column, 1.0);
            constant += 0.5 * (self.score[month].powi(2) / precision - (precision * spread * spread).ln());
            column /= precision.sqrt();
        }
        Self { information: &self.information - &shared * shared.transpose(), score, constant }
    }
}

pub fn factorise(matrix: DMatrix<f64>) -> Result<Cholesky<f64, Dyn>> {
    matrix.cholesky().ok_or_else(not_settled)
}

fn not_settled() -> Error {
    let detail = "the climate cannot be estimated; look for extreme weights, or fit with climate = false";
    Error::invalid(Code::NotConverged, detail)
}
