//! Inference in a hidden Markov chain.
//!
//! `evidence` has one row a period and one column a hidden state, and holds log-likelihoods: a month of a large
//! portfolio would underflow otherwise.

use nalgebra::{DMatrix, RowDVector};

pub struct Filtered {
    /// Each period's probabilities, given the evidence up to and including it.
    pub beliefs: DMatrix<f64>,
    pub log_likelihood: f64,
}

/// The error is the first period whose evidence no state can explain.
pub fn filter(initial: &[f64], switching: &DMatrix<f64>, evidence: &DMatrix<f64>) -> Result<Filtered, usize> {
    let mut filtered = Filtered { beliefs: evidence.clone(), log_likelihood: 0.0 };
    let mut prior = RowDVector::from_row_slice(initial);
    for period in 0..evidence.nrows() {
        let logs = prior.map(f64::ln) + evidence.row(period);
        let highest = logs.max();
        if !highest.is_finite() {
            return Err(period);
        }
        let weights = logs.map(|log| (log - highest).exp());
        filtered.log_likelihood += highest + weights.sum().ln();
        filtered.beliefs.set_row(period, &(&weights / weights.sum()));
        prior = filtered.beliefs.row(period) * switching;
    }
    Ok(filtered)
}

/// Each period's probabilities given all the evidence, and the expected number of each switch.
pub fn smooth(switching: &DMatrix<f64>, filtered: &DMatrix<f64>) -> (DMatrix<f64>, DMatrix<f64>) {
    let states = switching.nrows();
    let mut smoothed = filtered.clone();
    let mut switches = DMatrix::zeros(states, states);
    for period in (1..filtered.nrows()).rev() {
        let prior = filtered.row(period - 1) * switching;
        let joint = DMatrix::from_fn(states, states, |from, to| {
            if prior[to] > 0.0 {
                filtered[(period - 1, from)] * switching[(from, to)] / prior[to] * smoothed[(period, to)]
            } else {
                0.0
            }
        });
        smoothed.set_row(period - 1, &joint.column_sum().transpose());
        switches += joint;
    }
    (smoothed, switches)
}

/// The likeliest sequence of states (Viterbi).
pub fn likeliest_path(initial: &[f64], switching: &DMatrix<f64>, evidence: &DMatrix<f64>) -> Vec<usize> {
    let mut arriving = RowDVector::from_row_slice(initial).map(f64::ln);
    let mut best = Vec::new();
    let leading_to =
        |scores: &RowDVector<f64>, next: usize| (scores.transpose() + switching.column(next).map(f64::ln)).argmax();
    for row in evidence.row_iter() {
        let scores = arriving + row;
        arriving = RowDVector::from_fn(initial.len(), |_, next| leading_to(&scores, next).1);
        best.push(scores);
    }
    let mut path: Vec<usize> = Vec::new();
    for scores in best.iter().rev() {
        path.push(path.last().map_or_else(|| scores.transpose().argmax().0, |&next| leading_to(scores, next).0));
    }
    path.reverse();
    path
}

/// The expected counts after each period, when the hidden state picks the matrix that moves `start` and then switches.
pub fn expected_counts<'a>(
    initial: &[f64],
    switching: &'a DMatrix<f64>,
    matrices: &'a [DMatrix<f64>],
    start: &RowDVector<f64>,
) -> impl Iterator<Item = RowDVector<f64>> + use<'a> {
    // One row a hidden state.
    let mut joint = DMatrix::from_fn(initial.len(), start.len(), |hidden, state| initial[hidden] * start[state]);
    std::iter::repeat_with(move || {
        for (hidden, matrix) in matrices.iter().enumerate() {
            joint.set_row(hidden, &(joint.row(hidden) * matrix));
        }
        joint = switching.tr_mul(&joint);
        joint.row_sum()
    })
}
