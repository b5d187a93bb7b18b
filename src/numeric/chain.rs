//! Transition matrices of Markov chains, eight at a time.
//!
//! exp(Qt) = e^(−λt) · exp((Q + λI)t), with λ the largest exit rate. Q + λI has no negative entry, so its Taylor
//! series and the squarings that follow only ever add: a probability of 1e-22 is as accurate as one of 0.5.

use super::Lanes;
use super::elementary::INVERSE_FACTORIAL;
use super::simd::{Isa, Vector};

/// States are ordered with the `moving` ones first. Only their rows are stored, row by row; the other states
/// absorb. In a matrix of rates the diagonal is 0.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Shape {
    pub moving: usize,
    pub states: usize,
}

impl Shape {
    pub fn cells(self) -> usize {
        self.moving * self.states
    }
}

/// Above this, scaling the rates down would lose the small ones to underflow.
pub const LARGEST_RATE: f64 = 1e250;
/// Time is halved until λt is at most this.
const LARGEST_STEP: f64 = 0.25;
/// Terms past the longest path between two states: 0.25^12 / 12! is 1e-16.
pub(super) const SERIES_TERMS: usize = 11;

pub(super) type Square<V, const C: usize> = [[V; C]; C];

/// Calls a kernel with the commonest sizes as constants, so that its loops unroll into registers.
/// The portable kernel spends its time in software multiply-adds, so it has no such copies.
macro_rules! sized {
    ($kernel:ident, $shape:expr, $($argument:expr),*) => {{
        use crate::limits::STATES;
        let Shape { moving: m, states: n } = $shape;
        by_instruction_set!(
            token => match (m, n) {
                (3, 4) => compiled_for!(token, isa => $kernel::<_, 4>(isa, 3, 4, $($argument),*)),
                (3, 5) => compiled_for!(token, isa => $kernel::<_, 5>(isa, 3, 5, $($argument),*)),
                (4, 6) => compiled_for!(token, isa => $kernel::<_, 6>(isa, 4, 6, $($argument),*)),
                (m, n @ ..=8) => compiled_for!(token, isa => $kernel::<_, 8>(isa, m, n, $($argument),*)),
                (m, n) => compiled_for!(token, isa => $kernel::<_, STATES>(isa, m, n, $($argument),*)),
            },
            isa => match n {
                ..=8 => $kernel::<_, 8>(isa, m, n, $($argument),*),
                _ => $kernel::<_, STATES>(isa, m, n, $($argument),*),
            }
        )
    }};
}
pub(super) use sized;

/// Sets `rates[cells[t]]` = `baselines[t]` · `factors[t]`. Says whether all are at
/// most [`LARGEST_RATE`].
pub fn scatter_rates(baselines: &[Lanes], factors: &[Lanes], cells: &[usize], rates: &mut [Lanes]) -> bool {
    vectorised!(isa => {
        let mut total = isa.splat(0.0);
        for ((baseline, factor), &cell) in baselines.iter().zip(factors).zip(cells) {
            let rate = isa.load(baseline) * isa.load(factor);
            total += rate;
            rates[cell] = rate.store();
        }
        !isa.splat(LARGEST_RATE).if_above(total, isa.splat(0.0), isa.splat(1.0)).any_above(isa.splat(0.0))
    })
}

/// Sets the first of `rows` to each lane's own state, and the others to the identity's.
pub fn start(shape: Shape, positions: &Lanes, rows: &mut [Lanes]) {
    vectorised!(isa => for (index, row) in rows.chunks_exact_mut(shape.states).enumerate() {
        let mut distance = if index == 0 { isa.load(positions) } else { isa.splat(index as f64 - 1.0) };
        for cell in row {
            *cell = (distance * distance).if_above(isa.splat(0.0), isa.splat(0.0), isa.splat(1.0)).store();
            distance -= isa.splat(1.0);
        }
    });
}

/// `out[j]` = `row[positions[j]]`, capped at 1: rounding can carry a sum a last place past it.
pub fn reorder(row: &[Lanes], positions: &[usize], out: &mut [Lanes]) {
    vectorised!(isa => for (value, &position) in out.iter_mut().zip(positions) {
        let chance = isa.load(&row[position]);
        *value = chance.if_above(isa.splat(1.0), isa.splat(1.0), chance).store();
    });
}

/// `step` = exp(Q · time).
pub fn exponential(shape: Shape, rates: &[Lanes], time: f64, step: &mut [Lanes]) {
    sized!(exponential_on, shape, rates, time, step);
}

/// `share` = (1 / time) ∫ exp(Qu) du from 0 to `time`: the share of that time spent in each state.
pub fn occupancy(shape: Shape, rates: &[Lanes], time: f64, share: &mut [Lanes]) {
    sized!(occupancy_on, shape, rates, time, share);
}

/// `step` = I + dA, a row whose exits pass 1 being scaled to sum to 1. Returns the largest sum of exits.
pub fn product_step(shape: Shape, rates: &[Lanes], step: &mut [Lanes]) -> Lanes {
    vectorised!(isa => product_step_on(isa, shape, rates, step))
}

/// Multiplies each of `rows` (of `shape.states` probabilities) by `step`, `times` times.
pub fn advance(shape: Shape, step: &[Lanes], times: usize, rows: &mut [Lanes]) {
    sized!(advance_on, shape, step, times, rows);
}

/// [`advance`] for rows laid out by [`start`]. A matrix already holds each moving lane's own row, which is copied
/// instead of being worked out twice; an absorbed lane's never changes.
pub fn advance_started(shape: Shape, positions: &Lanes, step: &[Lanes], times: usize, rows: &mut [Lanes]) {
    sized!(advance_started_on, shape, positions, step, times, rows);
}

#[inline(always)]
fn product_step_on<I: Isa>(isa: I, shape: Shape, rates: &[Lanes], step: &mut [Lanes]) -> Lanes {
    let zero = isa.splat(0.0);
    let one = isa.splat(1.0);
    let n = shape.states;
    let mut largest = zero;
    for i in 0..shape.moving {
        let rates = &rates[i * n..][..n];
        let step = &mut step[i * n..][..n];
        let mut exits = zero;
        for rate in rates {
            exits = exits + isa.load(rate);
        }
        if exits.any_above(one) {
            for j in 0..n {
                step[j] = (isa.load(&rates[j]) / exits.if_above(one, exits, one)).store();
            }
        } else {
            step.copy_from_slice(rates);
        }
        step[i] = exits.if_above(one, zero, one - exits).store();
        largest = exits.if_above(largest, exits, largest);
    }
    largest.store()
}

#[inline(always)]
fn advance_started_on<I: Isa, const C: usize>(
    isa: I,
    m: usize,
    n: usize,
    positions: &Lanes,
    step: &[Lanes],
    times: usize,
    rows: &mut [Lanes],
) {
    let (own, matrix) = rows.split_at_mut(n);
    if matrix.is_empty() {
        return advance_rows::<I, C, 1>(isa, m, n, step, times, own);
    }
    advance_on::<I, C>(isa, m, n, step, times, matrix);
    for i in 0..m {
        let distance = isa.load(positions) - isa.splat(i as f64);
        for j in 0..n {
            own[j] =
                (distance * distance).if_above(isa.splat(0.0), isa.load(&own[j]), isa.load(&matrix[i * n + j])).store();
        }
    }
}

#[inline(always)]
fn advance_on<I: Isa, const C: usize>(isa: I, m: usize, n: usize, step: &[Lanes], times: usize, rows: &mut [Lanes]) {
    // A step waits for the one before it, and other rows fill the wait.
    let mut triples = rows.chunks_exact_mut(3 * n);
    for triple in &mut triples {
        advance_rows::<I, C, 3>(isa, m, n, step, times, triple);
    }
    for last in triples.into_remainder().chunks_exact_mut(n) {
        advance_rows::<I, C, 1>(isa, m, n, step, times, last);
    }
}

#[inline(always)]
fn advance_rows<I: Isa, const C: usize, const R: usize>(
    isa: I,
    m: usize,
    n: usize,
    step: &[Lanes],
    times: usize,
    stored: &mut [Lanes],
) {
    let step = &step[..m * n];
    let stored = &mut stored[..R * n];
    let mut rows = [[isa.splat(0.0); C]; R];
    let mut next = [isa.splat(0.0); C];
    for r in 0..R {
        for j in 0..n {
            rows[r][j] = isa.load(&stored[r * n + j]);
        }
    }
    for _ in 0..times {
        for row in &mut rows {
            for j in 0..n {
                let first = isa.load(&step[j]);
                next[j] = if j < m { row[0] * first } else { row[0].fma(first, row[j]) };
                for l in 1..m {
                    next[j] = row[l].fma(isa.load(&step[l * n + j]), next[j]);
                }
            }
            row[..n].copy_from_slice(&next[..n]);
        }
    }
    for r in 0..R {
        for j in 0..n {
            stored[r * n + j] = rows[r][j].store();
        }
    }
}

/// (Q + λI) · time / 2^halvings. Each lane takes its own number of halvings.
pub(super) struct Shifted<V, const C: usize> {
    pub matrix: Square<V, C>,
    /// λ · `time`: every row's sum, and the diagonal of the absorbing rows.
    pub row_sum: V,
    pub time: V,
    pub halvings: V,
}

#[inline(always)]
pub(super) fn shift<I: Isa, const C: usize>(
    isa: I,
    m: usize,
    n: usize,
    rates: &[Lanes],
    time: I::V,
) -> Shifted<I::V, C> {
    let zero = isa.splat(0.0);
    let one = isa.splat(1.0);
    let limit = isa.splat(LARGEST_STEP);
    let rates = &rates[..m * n];
    let mut exits = [zero; C];
    let mut largest = zero;
    for i in 0..m {
        for j in 0..n {
            exits[i] = exits[i] + isa.load(&rates[i * n + j]);
        }
        largest = exits[i].if_above(largest, exits[i], largest);
    }
    // Infinity would be halved for ever.
    let mut time = (largest * time).if_above(isa.splat(f64::MAX), isa.splat(f64::NAN), time);
    let mut halvings = zero;
    while (largest * time).any_above(limit) {
        halvings = (largest * time).if_above(limit, halvings + one, halvings);
        time = (largest * time).if_above(limit, time * isa.splat(0.5), time);
    }
    let mut shifted = Shifted { matrix: [[zero; C]; C], row_sum: largest * time, time, halvings };
    for i in 0..m {
        for j in 0..n {
            shifted.matrix[i][j] = if i == j { largest - exits[i] } else { isa.load(&rates[i * n + j]) } * time;
        }
    }
    shifted
}

/// `out` = `row` · `matrix`, whose absorbing rows are the identity's.
#[inline(always)]
fn row_times<V: Vector, const C: usize>(m: usize, n: usize, row: &[V; C], matrix: &Square<V, C>, out: &mut [V; C]) {
    for j in 0..n {
        let mut sum = if j < m { row[0] * matrix[0][j] } else { row[0].fma(matrix[0][j], row[j]) };
        for l in 1..m {
            sum = row[l].fma(matrix[l][j], sum);
        }
        out[j] = sum;
    }
}

/// One step of Horner's rule: `sum` = `sum` · B + coefficient · I. B's absorbing rows have `row_sum` on the diagonal.
#[inline(always)]
pub(super) fn horner<V: Vector, const C: usize>(
    m: usize,
    n: usize,
    b: &Square<V, C>,
    row_sum: V,
    coefficient: V,
    sum: &mut Square<V, C>,
) {
    let mut next = [coefficient; C];
    for i in 0..m {
        for j in 0..n {
            let first = b[0][j];
            next[j] = if j >= m {
                sum[i][0].fma(first, sum[i][j] * row_sum)
            } else if j == i {
                sum[i][0].fma(first, coefficient)
            } else {
                sum[i][0] * first
            };
            for l in 1..m {
                next[j] = sum[i][l].fma(b[l][j], next[j]);
            }
        }
        sum[i][..n].copy_from_slice(&next[..n]);
    }
}

#[inline(always)]
fn row_sum<V: Vector, const C: usize>(n: usize, row: &[V; C]) -> V {
    let mut sum = row[0];
    for j in 1..n {
        sum = sum + row[j];
    }
    sum
}

#[inline(always)]
pub(super) fn normalise<I: Isa, const C: usize>(isa: I, m: usize, n: usize, matrix: &mut Square<I::V, C>) {
    for i in 0..m {
        let scale = isa.splat(1.0) / row_sum(n, &matrix[i]);
        for j in 0..n {
            matrix[i][j] = matrix[i][j] * scale;
        }
    }
}

/// Squares `p` in the lanes where `left` > 0.
#[inline(always)]
pub(super) fn square<I: Isa, const C: usize>(
    isa: I,
    m: usize,
    n: usize,
    left: I::V,
    p: &mut Square<I::V, C>,
    spare: &mut Square<I::V, C>,
) {
    for i in 0..m {
        row_times(m, n, &p[i], p, &mut spare[i]);
    }
    for i in 0..m {
        // A row's excess over 1 would double with each squaring. 2 − s is 1 / s for s this near 1.
        let scale = isa.splat(2.0) - row_sum(n, &spare[i]);
        for j in 0..n {
            p[i][j] = left.if_above(isa.splat(0.0), spare[i][j] * scale, p[i][j]);
        }
    }
}

/// Sets `p`, which starts at 0, to Σ B^k / k! by Horner's rule in B³: one product for three terms.
#[inline(always)]
fn series<I: Isa, const C: usize>(isa: I, m: usize, n: usize, b: &Shifted<I::V, C>, p: &mut Square<I::V, C>) {
    let zero = isa.splat(0.0);
    let mut second = b.matrix;
    horner(m, n, &b.matrix, b.row_sum, zero, &mut second);
    let mut third = second;
    let third_row_sum = b.row_sum * b.row_sum * b.row_sum;
    horner(m, n, &b.matrix, b.row_sum, zero, &mut third);
    let last = (m + SERIES_TERMS) / 3;
    for i in 0..m {
        p[i][i] = isa.splat(INVERSE_FACTORIAL[3 * last]);
    }
    for group in (0..=last).rev() {
        let linear = INVERSE_FACTORIAL[3 * group + 1];
        let quadratic = INVERSE_FACTORIAL[3 * group + 2];
        if group < last {
            horner(m, n, &third, third_row_sum, isa.splat(INVERSE_FACTORIAL[3 * group]), p);
        }
        for i in 0..m {
            for j in 0..n {
                p[i][j] = b.matrix[i][j].fma(isa.splat(linear), second[i][j].fma(isa.splat(quadratic), p[i][j]));
            }
        }
    }
    // Each row sums to e^(λt), so this is the factor e^(−λt).
    normalise(isa, m, n, p);
}

#[inline(always)]
fn store<V: Vector, const C: usize>(m: usize, n: usize, matrix: &Square<V, C>, out: &mut [Lanes]) {
    let out = &mut out[..m * n];
    for i in 0..m {
        for j in 0..n {
            out[i * n + j] = matrix[i][j].store();
        }
    }
}

#[inline(always)]
fn exponential_on<I: Isa, const C: usize>(isa: I, m: usize, n: usize, rates: &[Lanes], time: f64, out: &mut [Lanes]) {
    let zero = isa.splat(0.0);
    let b = shift::<I, C>(isa, m, n, rates, isa.splat(time));
    let mut p = [[zero; C]; C];
    let mut spare = [[zero; C]; C];
    let mut left = b.halvings;
    series(isa, m, n, &b, &mut p);
    while left.any_above(zero) {
        square(isa, m, n, left, &mut p, &mut spare);
        left = left - isa.splat(1.0);
    }
    store(m, n, &p, out);
}

/// The share is ∝ Σ B^k · w_k, with w_k = 1 / (k + 1)! + λt · w_(k+1); over twice the time it is (A + P·A) / 2.
#[inline(always)]
fn occupancy_on<I: Isa, const C: usize>(isa: I, m: usize, n: usize, rates: &[Lanes], time: f64, out: &mut [Lanes]) {
    let zero = isa.splat(0.0);
    let b = shift::<I, C>(isa, m, n, rates, isa.splat(time));
    let mut p = [[zero; C]; C];
    let mut share = [[zero; C]; C];
    let mut spare = [[zero; C]; C];
    series(isa, m, n, &b, &mut p);
    let mut weight = zero;
    for k in (0..=m + SERIES_TERMS).rev() {
        weight = weight.fma(b.row_sum, isa.splat(INVERSE_FACTORIAL[k + 1]));
        horner(m, n, &b.matrix, b.row_sum, weight, &mut share);
    }
    normalise(isa, m, n, &mut share);
    let mut left = b.halvings;
    while left.any_above(zero) {
        for i in 0..m {
            row_times(m, n, &p[i], &share, &mut spare[i]);
        }
        for i in 0..m {
            for j in 0..n {
                share[i][j] = left.if_above(zero, (share[i][j] + spare[i][j]) * isa.splat(0.5), share[i][j]);
            }
        }
        square(isa, m, n, left, &mut p, &mut spare);
        left = left - isa.splat(1.0);
    }
    store(m, n, &share, out);
}
