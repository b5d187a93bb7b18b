//! One transition probability and its exact gradient.
//!
//! ∂P_ij / ∂Q_ab = ∫ P_ia(u) · P_bj(1 − u) du. That is entry (b, a) of F, the derivative of the exponential in the
//! direction e_j · e_iᵀ, so carrying F through the same series and squarings gives every rate's slope at once.

use super::Lanes;
use super::chain::{SERIES_TERMS, Shape, horner, normalise, shift, sized, square};
use super::elementary::INVERSE_FACTORIAL;
use super::simd::{Isa, Vector};

/// Returns P = exp(Q) at (`from`, `to`), and sets each cell of `slopes` to ∂ ln P / ∂ ln (that cell's rate).
pub fn with_slopes(shape: Shape, rates: &[Lanes], from: usize, to: usize, slopes: &mut [Lanes]) -> Lanes {
    sized!(with_slopes_on, shape, rates, (from, to), slopes)
}

#[inline(always)]
fn with_slopes_on<I: Isa, const C: usize>(
    isa: I,
    m: usize,
    n: usize,
    rates: &[Lanes],
    (from, to): (usize, usize),
    slopes: &mut [Lanes],
) -> Lanes {
    let zero = isa.splat(0.0);
    let one = isa.splat(1.0);
    let b = shift::<I, C>(isa, m, n, rates, one);
    // Multiplying by these picks a row or a column without an index that is known only at run time.
    let mut is_from = [zero; C];
    let mut is_to = [zero; C];
    for j in 0..n {
        is_from[j] = if j == from { b.time } else { zero };
        is_to[j] = if j == to { one } else { zero };
    }
    let to_absorbs = if to < m { zero } else { one };
    // Of F's absorbing rows only `to`'s can be other than 0; it is `last`.
    let mut p = [[zero; C]; C];
    let mut f = [[zero; C]; C];
    let mut last = [zero; C];
    let mut spare = [[zero; C]; C];
    let mut growth = zero;
    let mut next = [zero; C];
    for k in (0..=m + SERIES_TERMS + 1).rev() {
        for i in 0..m {
            let reached = dot(n, &p[i], &is_to, zero);
            for a in 0..m {
                next[a] = reached * is_from[a];
            }
            add_product(m, &f[i], &b.matrix, &mut next);
            f[i] = next;
        }
        for a in 0..m {
            next[a] = growth * to_absorbs * is_from[a];
        }
        add_product(m, &last, &b.matrix, &mut next);
        last = next;
        horner(m, n, &b.matrix, b.row_sum, isa.splat(INVERSE_FACTORIAL[k]), &mut p);
        growth = growth.fma(b.row_sum, isa.splat(INVERSE_FACTORIAL[k]));
    }
    normalise(isa, m, n, &mut p);
    let decay = one / growth;
    for a in 0..m {
        last[a] = last[a] * decay;
        for i in 0..m {
            f[i][a] = f[i][a] * decay;
        }
    }
    // Squaring P turns F into P·F + F·P.
    let mut left = b.halvings;
    while left.any_above(zero) {
        for i in 0..m {
            let reached = dot(n, &p[i], &is_to, zero);
            for a in 0..m {
                spare[i][a] = reached * last[a];
            }
            add_product(m, &p[i], &f, &mut spare[i]);
            add_product(m, &f[i], &p, &mut spare[i]);
        }
        next = last;
        add_product(m, &last, &p, &mut next);
        for a in 0..m {
            last[a] = left.if_above(zero, next[a], last[a]);
            for i in 0..m {
                f[i][a] = left.if_above(zero, spare[i][a], f[i][a]);
            }
        }
        square(isa, m, n, left, &mut p, &mut spare);
        left = left - one;
    }
    let mut chance = zero;
    for i in 0..m {
        chance = if i == from { dot(n, &p[i], &is_to, zero) } else { chance };
    }
    // A rate also stands, negated, on its row's diagonal.
    let inverse = one / chance;
    let rates = &rates[..m * n];
    let slopes = &mut slopes[..m * n];
    for a in 0..m {
        for j in 0..n {
            let arriving = if j < m { f[j][a] } else { last[a] * is_to[j] };
            slopes[a * n + j] = (isa.load(&rates[a * n + j]) * (arriving - f[a][a]) * inverse).store();
        }
    }
    chance.store()
}

#[inline(always)]
fn dot<V: Vector, const C: usize>(n: usize, left: &[V; C], right: &[V; C], mut sum: V) -> V {
    for j in 0..n {
        sum = left[j].fma(right[j], sum);
    }
    sum
}

/// `out` += `row` · `matrix`, over the moving states.
#[inline(always)]
fn add_product<V: Vector, const C: usize>(m: usize, row: &[V; C], matrix: &[[V; C]; C], out: &mut [V; C]) {
    for a in 0..m {
        for l in 0..m {
            out[a] = row[l].fma(matrix[l][a], out[a]);
        }
    }
}
