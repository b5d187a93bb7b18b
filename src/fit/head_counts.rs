//! `regime` from one cohort's monthly head counts alone, the case of Quirini & Vannucci (2013).
//!
//! Levenberg-Marquardt brings the expected counts as near as it can to those seen, from several starts.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;
use serde_json::json;

use super::Estimated;
use super::common::{CommonSpec, invalid};
use super::regime::RegimeSpec;
use super::regime::{HiddenChain, regime_counts, regime_names, restarts};
use crate::error::{Code, Error, Result};
use crate::model::States;
use crate::numeric::{hidden, marquardt};
use crate::panel::counts::Counts;
use crate::parallel;

/// A weak pull of each log-odds towards 0, which keeps a chance that the counts do not pin down off 0 and 1.
const RIDGE: f64 = 0.05;

/// The parameters are log-odds: each regime's moves against staying, the switches against staying, and each first
/// regime against the last.
struct Problem<'a> {
    states: &'a States,
    regimes: usize,
    heads: &'a [DMatrix<f64>],
}

pub(super) fn fit(
    own: &RegimeSpec,
    spec: &CommonSpec,
    counts: &Counts,
    warnings: &mut Vec<String>,
) -> Result<Estimated> {
    let (states, &[regimes]) = (spec.chain()?, &regime_counts(own)?[..]) else {
        return Err(invalid("head counts give no likelihood to choose by; set regimes to one number"));
    };
    if let Some(month) = counts
        .months
        .iter()
        .position(|month| (month.sum() - counts.months[0].sum()).abs() > 1e-6 * month.sum() || month.sum() == 0.0)
    {
        return Err(invalid(format!(
            "month {} does not have the cohort's {} accounts; give every month, with a state for accounts that leave",
            counts.label(month),
            counts.months[0].sum()
        )));
    }
    let problem = Problem { states: &states, regimes, heads: &counts.months };
    let cells = (counts.months.len() - 1) * states.len();
    if cells - (counts.months.len() - 1) <= problem.parameters() {
        return Err(invalid(format!(
            "{} months are too few for {} parameters; ask for fewer regimes or transitions",
            counts.months.len(),
            problem.parameters()
        )));
    }
    let runs = parallel::map(restarts(own), |random| problem.descend(random));
    let not_converged = || {
        Error::invalid(
            Code::NotConverged,
            "the fit did not converge from any start; ask for fewer regimes, or more restarts",
        )
    };
    let (best, _) = runs.into_iter().flatten().min_by(|a, b| a.1.total_cmp(&b.1)).ok_or_else(not_converged)?;
    let distance = problem.residuals(&best).rows(0, cells).norm_squared();
    if regimes > 1 {
        warnings.push("head counts of one cohort cannot tell regimes apart: quite different models fit them about as well. Use transition counts where you have them".into());
    }
    // As if the errors were independent and normal, which is all that least squares assumes.
    let log_likelihood =
        -0.5 * cells as f64 * ((std::f64::consts::TAU * distance.max(1e-12) / cells as f64).ln() + 1.0);
    let mut estimated = problem.chain(&best).worst_first(&states).into_estimated(
        spec,
        &regime_names(own, regimes)?,
        log_likelihood,
        counts.months.len(),
    );
    estimated.summary += &format!("squared distance from the head counts: {distance:.1}\n");
    estimated.details.insert("squared_distance".into(), json!(distance));
    Ok(estimated)
}

impl Problem<'_> {
    fn parameters(&self) -> usize {
        self.regimes * self.states.moves.len() + self.regimes * self.regimes - 1
    }

    fn chain(&self, at: &DVector<f64>) -> HiddenChain {
        let mut odds = at.iter().map(|log| log.exp());
        let regimes = self.regimes;
        let mut matrix = |mut matrix: DMatrix<f64>, cells: &[(usize, usize)]| {
            cells.iter().zip(&mut odds).for_each(|(cell, odds)| matrix[*cell] = odds);
            matrix.row_iter_mut().for_each(|mut row| row /= row.sum());
            matrix
        };
        let switches: Vec<_> = (0..regimes * regimes)
            .map(|cell| (cell / regimes, cell % regimes))
            .filter(|(from, to)| from != to)
            .collect();
        HiddenChain {
            matrices: (0..regimes)
                .map(|_| matrix(DMatrix::identity(self.states.len(), self.states.len()), &self.states.moves))
                .collect(),
            switching: matrix(DMatrix::identity(regimes, regimes), &switches),
            initial: matrix(DMatrix::from_element(1, regimes, 1.0), &switches[..regimes - 1]).as_slice().to_vec(),
        }
    }

    /// Expected less observed for each month and state, then the ridge.
    fn residuals(&self, at: &DVector<f64>) -> DVector<f64> {
        let chain = self.chain(at);
        let mut residuals = Vec::new();
        let expected =
            hidden::expected_counts(&chain.initial, &chain.switching, &chain.matrices, &self.heads[0].row(0).into());
        for (observed, expected) in self.heads[1..].iter().zip(expected) {
            residuals.extend((expected - observed).iter());
        }
        residuals.extend(at.iter().map(|log| RIDGE * log));
        residuals.into()
    }

    /// The parameters and their sum of squares, or None if it does not converge.
    fn descend(&self, mut random: ChaCha8Rng) -> Option<(DVector<f64>, f64)> {
        let start = DVector::from_fn(self.parameters(), |_, _| random.random_range(-4.5..-1.0));
        marquardt::minimise(|at| self.residuals(at), start)
    }
}
