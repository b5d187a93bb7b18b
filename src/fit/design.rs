//! The design matrix: an intercept and the terms, centred and scaled.
//!
//! It is never stored, as 20 million rows of 25 terms would fill 4 GB. Each pass evaluates it a tile at a time. The
//! rows are cut into shards by the data alone, and the shards' sums are added in order, so no result depends on the
//! number of threads.

use nalgebra::{DMatrix, DVector};

use crate::error::{Code, Error, Result, listed, quoted};
use crate::numeric::products::{self, COLUMN_GROUP};
use crate::numeric::statistics::{independent_columns, submatrix};
use crate::numeric::{LANES, Lanes};
use crate::panel::View;
use crate::parallel;
use crate::terms::Term;

pub const INTERCEPT: &str = "(intercept)";
pub const TILE_BLOCKS: usize = 32;
/// The share of its variance that a term must keep after the earlier ones are regressed out.
const LEAST_OWN_SHARE: f64 = 1e-11;

pub struct Design<'a> {
    pub view: &'a View<'a>,
    pub terms: &'a [Term],
    shards: Vec<Shard>,
    pub rows: usize,
    /// For each column; the intercept is column 0.
    centre: Vec<f64>,
    scale: Vec<f64>,
    /// The range of each scaled column.
    pub reach: Vec<f64>,
    /// Xᵀ X / rows.
    pub moments: DMatrix<f64>,
    /// In place of the panel's weights.
    pub weight: Option<OfRow<'a, f64>>,
}

/// Something that each row of the panel has. As a generic closure, it would compile the fit again for each caller.
pub type OfRow<'a, T> = &'a (dyn Fn(usize) -> T + Sync);

/// Whole accounts.
#[derive(Clone)]
struct Shard {
    rows: Vec<u32>,
    /// (group, number of rows), in the order of `rows`.
    groups: Vec<(u32, usize)>,
}

/// Rows of one group. Lanes past the last row are 0 in every column, so the intercept's column marks the live ones.
pub struct Tile<'a> {
    pub group: u32,
    pub rows: &'a [u32],
    pub blocks: usize,
    pub x: &'a [Lanes],
    weight: Option<OfRow<'a, f64>>,
}

/// A value for each row of a tile.
pub type Strip = [Lanes; TILE_BLOCKS];

impl Tile<'_> {
    pub fn live(&self) -> &[Lanes] {
        &self.x[..self.blocks]
    }

    /// Multiplies each row's values by the row's weight.
    pub fn weigh<'s>(&self, strips: impl IntoIterator<Item = &'s mut Strip>) {
        if let Some(weight) = self.weight {
            let weights = self.gather(weight);
            strips
                .into_iter()
                .flat_map(|strip| strip.iter_mut().zip(weights))
                .for_each(|(value, weight)| *value = *value * weight);
        }
    }

    /// Each row's weight.
    pub fn weights(&self) -> Strip {
        let mut weights = [Lanes::ZERO; TILE_BLOCKS];
        weights[..self.blocks].copy_from_slice(self.live());
        self.weigh([&mut weights]);
        weights
    }

    pub fn is_weighted(&self) -> bool {
        self.weight.is_some()
    }

    /// X · β.
    pub fn combine(&self, beta: &[f64]) -> Strip {
        let mut sums = [Lanes::ZERO; TILE_BLOCKS];
        products::combine(self.x, beta, &mut sums[..self.blocks]);
        sums
    }

    /// 0 past the last row.
    pub fn gather(&self, value: impl Fn(usize) -> f64) -> Strip {
        let mut values = [Lanes::ZERO; TILE_BLOCKS];
        self.rows
            .iter()
            .enumerate()
            .for_each(|(index, &row)| values[index / LANES][index % LANES] = value(row as usize));
        values
    }

    /// `totals` += Xᵀ · `values`.
    pub fn project(&self, values: &[Lanes], totals: &mut [f64]) {
        products::project(self.x, &values[..self.blocks], totals);
    }
}

/// A sum of Xᵀ · diag(w) · X over tiles.
#[derive(Clone)]
pub struct Cross {
    width: usize,
    sums: Vec<f64>,
}

impl Cross {
    pub fn new(width: usize) -> Self {
        Self { width, sums: vec![0.0; width.next_multiple_of(COLUMN_GROUP).pow(2)] }
    }

    pub fn add(&mut self, tile: &Tile, weights: &[Lanes]) {
        self.add_columns(tile.x, &weights[..tile.blocks]);
    }

    /// `x` is column by column, each as long as `weights`.
    pub fn add_columns(&mut self, x: &[Lanes], weights: &[Lanes]) {
        products::cross(x, weights, &mut self.sums);
    }

    pub fn merge(&mut self, other: &Self) {
        self.sums.iter_mut().zip(&other.sums).for_each(|(sum, more)| *sum += more);
    }

    /// Σw, as the first column is the intercept.
    pub fn total_weight(&self) -> f64 {
        self.sums[0]
    }

    pub fn matrix(&self) -> DMatrix<f64> {
        DMatrix::from_fn(self.width, self.width, |i, j| {
            self.sums[i.max(j) * self.width.next_multiple_of(COLUMN_GROUP) + i.min(j)]
        })
    }
}

impl<'a> Design<'a> {
    /// Terms are read at `rows`, which are in order and not empty. No tile mixes two values of `group`.
    pub fn new(view: &'a View<'a>, terms: &'a [Term], rows: &[u32], group: OfRow<u32>) -> Result<Self> {
        let account = |row: u32| view.panel.account[row as usize];
        let width = terms.len() + 1;
        let mut cuts = Vec::new();
        let mut rest = rows;
        while !rest.is_empty() {
            let nominal = (rows.len() / 16).clamp(1024, 16_384).min(rest.len());
            let (shard, after) = rest.split_at(
                nominal + rest[nominal..].iter().take_while(|&&row| account(row) == account(rest[nominal - 1])).count(),
            );
            cuts.push(shard);
            rest = after;
        }
        let sort = |rows: &[u32]| {
            let mut keyed: Vec<(u32, u32)> = rows.iter().map(|&row| (group(row as usize), row)).collect();
            keyed.sort_unstable();
            Shard {
                rows: keyed.iter().map(|pair| pair.1).collect(),
                groups: keyed.chunk_by(|a, b| a.0 == b.0).map(|run| (run[0].0, run.len())).collect(),
            }
        };
        // Centring on the first row keeps the sums small, and leaves a constant term exactly 0.
        let centre = [0.0].into_iter().chain(terms.iter().map(|term| term.evaluate(&view.at(&rows[..1]))[0])).collect();
        let shards = parallel::map(cuts, sort);
        let moments = DMatrix::zeros(0, 0);
        let mut design = Self {
            view,
            terms,
            shards,
            rows: rows.len(),
            centre,
            scale: vec![1.0; width],
            reach: vec![],
            moments,
            weight: None,
        };
        design.standardise()?;
        Ok(design)
    }

    fn standardise(&mut self) -> Result<()> {
        let width = self.width();
        let visit = |(cross, extent): &mut (Cross, Vec<Lanes>), tile: &Tile| {
            cross.add(tile, tile.live());
            for (column, extent) in tile.x.chunks_exact(tile.blocks).zip(extent) {
                *extent = column.iter().fold(*extent, |extent, x| {
                    Lanes::from_fn(|lane| if x[lane].abs() > extent[lane] { x[lane].abs() } else { extent[lane] })
                });
            }
        };
        let (cross, extent) = self.sum(
            || (Cross::new(width), vec![Lanes::ZERO; width]),
            visit,
            |total, shard| {
                total.0.merge(&shard.0);
                total
                    .1
                    .iter_mut()
                    .zip(&shard.1)
                    .for_each(|(total, shard)| *total = Lanes::from_fn(|lane| total[lane].max(shard[lane])));
            },
        );
        let raw = cross.matrix() / self.rows as f64;
        let covariance =
            DMatrix::from_fn(
                width,
                width,
                |i, j| if i + j == 0 { 1.0 } else { raw[(i, j)] - raw[(0, i)] * raw[(0, j)] },
            );
        for column in 1..width {
            if !covariance[(column, column)].is_finite() {
                return Err(Error::invalid(
                    Code::NotFinite,
                    format!(
                        "the term {} is too large to compute with; rescale its inputs",
                        quoted(&self.terms[column - 1].text)
                    ),
                ));
            }
            self.centre[column] += raw[(0, column)];
            // What varies only in its last digits is constant.
            let spread = covariance[(column, column)].max(0.0).sqrt();
            self.scale[column] = if spread > 1e-13 * self.centre[column].abs() { spread } else { f64::INFINITY };
        }
        self.moments = DMatrix::from_fn(width, width, |i, j| covariance[(i, j)] / self.scale[i] / self.scale[j]);
        self.reach = extent
            .iter()
            .zip(&self.scale)
            .map(|(extent, scale)| extent.0.iter().copied().fold(0.0, f64::max) / scale)
            .collect();
        Ok(())
    }

    /// About one account in `every`, on the same scale.
    pub fn thinned(&self, every: usize) -> Self {
        let shards: Vec<Shard> = self.shards.iter().step_by(every).cloned().collect();
        Self {
            rows: shards.iter().map(|shard| shard.rows.len()).sum(),
            shards,
            centre: self.centre.clone(),
            scale: self.scale.clone(),
            reach: self.reach.clone(),
            moments: self.moments.clone(),
            ..*self
        }
    }

    pub fn width(&self) -> usize {
        self.terms.len() + 1
    }

    pub fn all_columns(&self) -> Vec<usize> {
        (0..self.width()).collect()
    }

    pub fn name(&self, column: usize) -> &str {
        column.checked_sub(1).map_or(INTERCEPT, |term| &self.terms[term].text)
    }

    /// Names the first of `columns` that is constant, or a combination of those before it.
    pub fn check_rank(&self, part: &str, columns: &[usize]) -> Result<()> {
        let kept = independent_columns(&self.moments, columns, LEAST_OWN_SHARE);
        let Some(position) = columns.iter().position(|column| !kept.contains(column)) else { return Ok(()) };
        let column = columns[position];
        let earlier = &columns[..position];
        let term = quoted(self.name(columns[position]));
        if self.scale[column].is_infinite() {
            return Err(Error::invalid(
                Code::ConstantTerm,
                format!("{part}: the term {term} is constant in the {} rows used; remove it", self.rows),
            ));
        }
        let shares = submatrix(&self.moments, earlier).lu().solve(&self.moments.column(column).select_rows(earlier));
        let others = earlier
            .iter()
            .zip(shares.iter().flatten())
            .filter(|(_, share)| share.abs() > 1e-5)
            .map(|(other, _)| self.name(*other));
        Err(Error::invalid(
            Code::CollinearTerms,
            format!(
                "{part}: the term {term} is collinear with {} in the {} rows used; remove one of them",
                listed(others),
                self.rows
            ),
        ))
    }

    /// The matrix that takes coefficients of `columns`, the first being the intercept, to the raw scale.
    pub fn to_raw(&self, columns: &[usize]) -> DMatrix<f64> {
        DMatrix::from_fn(columns.len(), columns.len(), |i, j| match (i, columns[j]) {
            (0, column @ 1..) => -self.centre[column] / self.scale[column],
            (_, column) if i == j => 1.0 / self.scale[column],
            _ => 0.0,
        })
    }

    /// A coefficient for every column, from those of `columns`.
    pub fn spread(&self, columns: &[usize], values: &[f64]) -> Vec<f64> {
        let mut beta = vec![0.0; self.width()];
        columns.iter().zip(values).for_each(|(&column, value)| beta[column] = *value);
        beta
    }

    /// Folds every tile into a sum for its shard with `visit`, on all cores, and merges those sums in order.
    pub fn sum<T: Send>(
        &self,
        zero: impl Fn() -> T + Sync,
        visit: impl Fn(&mut T, &Tile) + Sync,
        mut merge: impl FnMut(&mut T, T),
    ) -> T {
        let sum_shard = |shard: &Shard| {
            let mut sum = zero();
            self.visit_tiles(shard, &mut |tile| visit(&mut sum, tile));
            sum
        };
        let mut total = zero();
        for shards in self.shards.chunks(16 * rayon::current_num_threads()) {
            parallel::map(shards, sum_shard).into_iter().for_each(|sum| merge(&mut total, sum));
        }
        total
    }

    fn visit_tiles(&self, shard: &Shard, visit: &mut dyn FnMut(&Tile)) {
        let of_panel = |row| self.view.panel.weight(row);
        let weight = self.weight.or(self.view.panel.is_weighted().then_some(&of_panel));
        let mut x = Vec::new();
        let mut rest = &shard.rows[..];
        for &(group, count) in &shard.groups {
            for rows in rest[..count].chunks(TILE_BLOCKS * LANES) {
                self.fill(rows, &mut x);
                visit(&Tile { group, rows, blocks: rows.len().div_ceil(LANES), x: &x, weight });
            }
            rest = &rest[count..];
        }
    }

    fn fill(&self, rows: &[u32], x: &mut Vec<Lanes>) {
        let blocks = rows.len().div_ceil(LANES);
        x.resize(self.width().next_multiple_of(COLUMN_GROUP) * blocks, Lanes::ZERO);
        x[self.width() * blocks..].fill(Lanes::ZERO);
        for (block, rows) in rows.chunks(LANES).enumerate() {
            x[block] = Lanes::indicator(|lane| lane < rows.len());
            let source = self.view.at(rows);
            for (column, term) in (1..).zip(self.terms) {
                x[column * blocks + block] = term.evaluate(&source);
            }
        }
        products::standardise(x, blocks, &self.centre, &self.scale);
    }

    /// Σ value · x over each account's rows: one column an account. The design must have a single group.
    pub fn sum_by_account(&self, values: &(dyn Fn(&Tile) -> Strip + Sync)) -> DMatrix<f64> {
        let width = self.width();
        let visit = |(account, sums): &mut (u32, Vec<f64>), tile: &Tile| {
            let values = values(tile);
            for (index, &row) in tile.rows.iter().enumerate() {
                if std::mem::replace(account, self.view.panel.account[row as usize]) != *account {
                    sums.resize(sums.len() + width, 0.0);
                }
                let block = index / LANES;
                let lane = index % LANES;
                let start = sums.len() - width;
                sums[start..]
                    .iter_mut()
                    .enumerate()
                    .for_each(|(column, sum)| *sum += tile.x[column * tile.blocks + block][lane] * values[block][lane]);
            }
        };
        let (_, sums) = self.sum(|| (u32::MAX, Vec::new()), visit, |total, shard| total.1.extend(shard.1));
        DMatrix::from_vec(width, sums.len() / width, sums)
    }

    /// The sandwich covariance from each account's score, with the factor G / (G − 1) · (N − 1) / (N − K).
    pub fn clustered(&self, bread: &DMatrix<f64>, scores: &DMatrix<f64>) -> DMatrix<f64> {
        let accounts = scores.ncols() as f64;
        let rows = self.rows as f64;
        let terms = scores.nrows() as f64;
        bread * outer_sum(scores, |_| 1.0) * bread * (accounts / (accounts - 1.0) * (rows - 1.0) / (rows - terms))
    }
}

/// Σ weight(i) · vᵢ vᵢᵀ over the columns of `vectors`.
pub fn outer_sum(vectors: &DMatrix<f64>, weight: impl Fn(usize) -> f64) -> DMatrix<f64> {
    let mut sum = DMatrix::zeros(vectors.nrows(), vectors.nrows());
    vectors.column_iter().enumerate().for_each(|(index, vector)| sum.ger(weight(index), &vector, &vector, 1.0));
    sum
}

pub fn pick(values: &[f64], columns: &[usize]) -> DVector<f64> {
    DVector::from_iterator(columns.len(), columns.iter().map(|&column| values[column]))
}
