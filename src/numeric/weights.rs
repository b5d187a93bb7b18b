//! Weighted sums of shared terms.

use super::Lanes;
use super::simd::{Isa, Vector};

/// One linear predictor: intercept + Σ weight · `terms[index]`.
#[derive(Clone, Debug, Default)]
pub struct Weights {
    pub intercept: f64,
    pub slopes: Vec<(usize, f64)>,
}

impl Weights {
    /// Evaluates each predictor into `sums`, and says whether all the sums are finite.
    pub fn apply(predictors: &[Weights], terms: &[Lanes], sums: &mut [Lanes]) -> bool {
        vectorised!(isa => apply_on(isa, predictors, terms, sums))
    }
}

#[inline(always)]
fn apply_on<I: Isa>(isa: I, predictors: &[Weights], terms: &[Lanes], sums: &mut [Lanes]) -> bool {
    let zero = isa.splat(0.0);
    let one = isa.splat(1.0);
    // x · 0 is NaN for an x that is not finite.
    let mut probe = one;
    for (predictor, out) in predictors.iter().zip(sums) {
        let mut sum = isa.splat(predictor.intercept);
        // Each addition waits for the one before, so the terms are summed in two interleaved halves.
        let (pairs, odd) = predictor.slopes.as_chunks::<2>();
        let mut other = zero;
        for [first, second] in pairs {
            sum = isa.load(&terms[first.0]).fma(isa.splat(first.1), sum);
            other = isa.load(&terms[second.0]).fma(isa.splat(second.1), other);
        }
        if let [last] = odd {
            other = isa.load(&terms[last.0]).fma(isa.splat(last.1), other);
        }
        sum = sum + other;
        probe = sum.fma(zero, probe);
        *out = sum.store();
    }
    !probe.if_above(zero, zero, one).any_above(zero)
}
