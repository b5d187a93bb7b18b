//! Vector `exp`, `ln` and the logistic function, each within a few units in the last place.

use std::f64::consts::{LN_2, LOG2_E, SQRT_2};

use super::Lanes;
use super::simd::{Isa, Vector};

/// ln 2 − `LN_2`: the part that a double cannot hold.
const LN_2_REST: f64 = 2.319_046_813_846_299_6e-17;
/// Adding 1.5 · 2^52 rounds to a whole number, which is left in the lowest bits.
const ROUNDER: f64 = 6_755_399_441_055_744.0;

pub(super) const INVERSE_FACTORIAL: [f64; 64] = {
    let mut table = [1.0; 64];
    let mut factorial = 1.0;
    let mut k = 1;
    while k < 64 {
        factorial *= k as f64;
        table[k] = 1.0 / factorial;
        k += 1;
    }
    table
};

pub fn exp(values: &mut [Lanes]) {
    vectorised!(isa => for value in values { *value = exp_on(isa, isa.load(value)).store() });
}

/// NaN for anything but a positive finite number, so that log(0) cannot hide inside a larger term.
pub fn ln(value: &Lanes) -> Lanes {
    vectorised!(isa => ln_on(isa, isa.load(value)).store())
}

pub fn logistic(values: &mut [Lanes]) {
    vectorised!(isa => for value in values { *value = logistic_on(isa, isa.load(value)).store() });
}

/// Replaces each p by offset + slope · ln((1 − p) / p / `unit`), rounded and kept within the bounds, which 0 and 1 get.
pub fn rounded_log_odds(values: &mut [Lanes], unit: f64, [offset, slope]: [f64; 2], [low, high]: [f64; 2]) {
    vectorised!(isa => for value in values {
        let p = isa.load(value);
        let one = isa.splat(1.0);
        let low = isa.splat(low);
        let high = isa.splat(high);
        let odds = (one - p) / (p * isa.splat(unit));
        let scaled = ln_on(isa, odds).fma(isa.splat(slope), isa.splat(offset));
        let scaled = odds.if_above(isa.splat(f64::MAX), high, odds.if_above(isa.splat(0.0), scaled, low));
        *value = (scaled.if_above(high, high, low.if_above(scaled, low, scaled)) + isa.splat(ROUNDER) - isa.splat(ROUNDER)).store();
    });
}

#[inline(always)]
pub(super) fn logistic_on<I: Isa>(isa: I, x: I::V) -> I::V {
    isa.splat(1.0) / (isa.splat(1.0) + exp_on(isa, isa.splat(0.0) - x))
}

/// e^x = 2^k · e^r with |r| ≤ ln 2 / 2, where 14 Taylor terms reach full precision.
#[inline(always)]
pub(super) fn exp_on<I: Isa>(isa: I, x: I::V) -> I::V {
    let low = isa.splat(-746.0);
    let high = isa.splat(710.0);
    let rounder = isa.splat(ROUNDER);
    let x = low.if_above(x, low, x.if_above(high, high, x));
    let k = x.fma(isa.splat(LOG2_E), rounder) - rounder;
    let r = k.fma(isa.splat(-LN_2_REST), k.fma(isa.splat(-LN_2), x));
    let mut sum = isa.splat(INVERSE_FACTORIAL[13]);
    for power in (0..13).rev() {
        sum = sum.fma(r, isa.splat(INVERSE_FACTORIAL[power]));
    }
    // 2^k in two factors, as it may not fit in one.
    let half = k.fma(isa.splat(0.5), rounder) - rounder;
    let bias = isa.splat(ROUNDER + 1023.0);
    sum * (half + bias).low_bits_to_exponent() * (k - half + bias).low_bits_to_exponent()
}

/// ln x = e · ln 2 + 2 artanh((m − 1) / (m + 1)), for x = m · 2^e with m within √2 of 1.
#[inline(always)]
pub(super) fn ln_on<I: Isa>(isa: I, x: I::V) -> I::V {
    const TWO_52: f64 = 4_503_599_627_370_496.0;
    let one = isa.splat(1.0);
    let smallest = isa.splat(f64::MIN_POSITIVE);
    let root = isa.splat(SQRT_2);
    let normal = smallest.if_above(x, x * isa.splat(TWO_52), x);
    let bias = smallest.if_above(x, isa.splat(TWO_52 + 1075.0), isa.splat(TWO_52 + 1023.0));
    let exponent = normal.exponent_to_low_bits().with_bits(u64::MAX, TWO_52.to_bits()) - bias;
    let mantissa = normal.with_bits((1 << 52) - 1, 1f64.to_bits());
    let exponent = mantissa.if_above(root, exponent + one, exponent);
    let mantissa = mantissa.if_above(root, mantissa * isa.splat(0.5), mantissa);
    let s = (mantissa - one) / (mantissa + one);
    let mut sum = isa.splat(2.0 / 21.0);
    for k in (0..10).rev() {
        sum = sum.fma(s * s, isa.splat(2.0 / f64::from(2 * k + 1)));
    }
    let log = exponent.fma(isa.splat(LN_2), exponent.fma(isa.splat(LN_2_REST), s * sum));
    let nan = isa.splat(f64::NAN);
    x.if_above(isa.splat(0.0), x.if_above(isa.splat(f64::MAX), nan, log), nan)
}
