//! Products with a tile of a design matrix, stored column by column, each column `blocks` [`Lanes`] long.

use super::Lanes;
use super::simd::{Isa, Vector};

/// Columns come in fours, so that sixteen sums stay in registers.
pub const COLUMN_GROUP: usize = 4;

/// Centres and scales each column after the first, and multiplies it by the first.
pub fn standardise(x: &mut [Lanes], blocks: usize, centre: &[f64], scale: &[f64]) {
    let (live, rest) = x.split_at_mut(blocks);
    vectorised!(isa => for ((column, centre), scale) in rest.chunks_exact_mut(blocks).zip(&centre[1..]).zip(&scale[1..]) {
        let centre = isa.splat(*centre);
        let factor = isa.splat(1.0 / scale);
        for (value, live) in column.iter_mut().zip(live.iter()) {
            *value = ((isa.load(value) - centre) * factor * isa.load(live)).store();
        }
    });
}

/// `sums` = X · β.
pub fn combine(x: &[Lanes], beta: &[f64], sums: &mut [Lanes]) {
    vectorised!(isa => {
        sums.fill(Lanes::ZERO);
        for (column, weight) in x.chunks_exact(sums.len()).zip(beta) {
            for (value, sum) in column.iter().zip(sums.iter_mut()) {
                *sum = isa.load(value).fma(isa.splat(*weight), isa.load(sum)).store();
            }
        }
    });
}

/// `totals` += Xᵀ · `values`.
pub fn project(x: &[Lanes], values: &[Lanes], totals: &mut [f64]) {
    vectorised!(isa => for (column, total) in x.chunks_exact(values.len()).zip(totals) {
        let mut sum = isa.splat(0.0);
        for (x, value) in column.iter().zip(values) {
            sum = isa.load(x).fma(isa.load(value), sum);
        }
        *total += sum.store().sum();
    });
}

/// `totals` += Xᵀ · diag(`weights`) · X, on and below the diagonal of a square stored row by row.
pub fn cross(x: &[Lanes], weights: &[Lanes], totals: &mut [f64]) {
    vectorised!(isa => cross_on(isa, x, weights, totals));
}

#[inline(always)]
fn cross_on<I: Isa>(isa: I, x: &[Lanes], weights: &[Lanes], totals: &mut [f64]) {
    let blocks = weights.len();
    let width = x.len() / weights.len();
    for i in (0..width).step_by(COLUMN_GROUP) {
        for j in (0..=i).step_by(COLUMN_GROUP) {
            let left = four_columns(x, i, blocks);
            let right = four_columns(x, j, blocks);
            let mut sums = [[isa.splat(0.0); COLUMN_GROUP]; COLUMN_GROUP];
            for block in 0..blocks {
                for a in 0..COLUMN_GROUP {
                    let weighted = isa.load(&left[a][block]) * isa.load(&weights[block]);
                    for b in 0..COLUMN_GROUP {
                        sums[a][b] = weighted.fma(isa.load(&right[b][block]), sums[a][b]);
                    }
                }
            }
            for a in 0..COLUMN_GROUP {
                for b in 0..COLUMN_GROUP {
                    totals[(i + a) * width + j + b] += sums[a][b].store().sum();
                }
            }
        }
    }
}

#[inline(always)]
fn four_columns(x: &[Lanes], first: usize, blocks: usize) -> [&[Lanes]; COLUMN_GROUP] {
    let x = &x[first * blocks..];
    [&x[..blocks], &x[blocks..][..blocks], &x[2 * blocks..][..blocks], &x[3 * blocks..][..blocks]]
}
