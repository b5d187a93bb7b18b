//! Pairs of a month and a later one: which are drawn, and their terms.
//!
//! A step is paired with each earlier open month of its account. Its pairs share one unit of weight, more of which goes to
//! the nearer months, so a pair's weight is on the scale of an observed step.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::features::Features;
use super::regression::Known;
use crate::fit::design::TILE_BLOCKS;
use crate::numeric::products::{self, COLUMN_GROUP};
use crate::numeric::{LANES, Lanes};
use crate::panel::RowBlock;
use crate::parallel;
use crate::terms::TermValues;

/// Shards are cut by the data alone, so that no sum depends on the number of threads.
const SHARDS: usize = 16;
/// Numbers in one design: 1 GB.
const MOST_CELLS: f64 = 1.25e8;

#[derive(Clone, Copy)]
pub struct Pair {
    /// The month from which the account is seen.
    pub origin: u32,
    /// The row at which the step ends.
    pub target: u32,
    pub step: u32,
    pub weight: f64,
}

/// Draws about `wanted[class]` pairs of the `targets` of each class, each weighted by the inverse of its chance. Each
/// list holds whole accounts.
pub fn draw(
    features: &Features,
    targets: &[u32],
    class: impl Fn(usize) -> usize + Sync,
    wanted: &[f64],
    seed: u64,
) -> Vec<Vec<Pair>> {
    let panel = features.view.panel;
    let mut is_origin = vec![false; panel.len()];
    features.origins.iter().for_each(|&row| is_origin[row as usize] = true);
    let nearness: Vec<f64> = (1..=features.timing.furthest_step).map(|step| 1.0 / f64::from(step + 3)).collect();
    let total: f64 = nearness.iter().sum();
    let room = (MOST_CELLS / (features.terms.len() + 1) as f64 / wanted.iter().sum::<f64>()).min(1.0);
    let mut counts = vec![0.0; wanted.len()];
    targets.iter().for_each(|&row| counts[class(row as usize)] += 1.0);

    let accounts: Vec<&[u32]> =
        targets.chunk_by(|a, b| panel.account[*a as usize] == panel.account[*b as usize]).collect();
    let draw_shard = |(shard, accounts): (usize, &[&[u32]])| {
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        random.set_stream(shard as u64);
        let mut pairs = Vec::new();
        for &target in accounts.iter().copied().flatten() {
            let row = target as usize;
            let rate = room * wanted[class(row)] / counts[class(row)];
            // One draw is spread over the steps, so that a row's pairs are as few and as far apart as can be.
            let mut credit: f64 = random.random();
            for (step, share) in (1..).zip(nearness.iter().map(|nearness| nearness / total)) {
                let chance = (rate * share).min(1.0);
                credit += chance;
                if credit >= 1.0 {
                    credit -= 1.0;
                    let origin = panel.earlier(row, step as i32).filter(|&origin| is_origin[origin]);
                    pairs.extend(origin.map(|origin| Pair {
                        origin: origin as u32,
                        target,
                        step,
                        weight: panel.weight(row) * share / chance,
                    }));
                }
            }
        }
        pairs
    };
    parallel::map(accounts.chunks(accounts.len().div_ceil(SHARDS).max(1)).enumerate(), draw_shard)
}

/// Pairs of one step, with their centred and scaled terms column by column. Lanes past the last pair are 0.
pub struct PairTile {
    pub step: u32,
    pub pairs: Vec<Pair>,
    pub x: Vec<Lanes>,
    pub weights: Vec<Lanes>,
    pub outcomes: Vec<Lanes>,
    /// For each predictor, if there are any.
    pub offsets: Vec<Vec<Lanes>>,
}

pub struct PairDesign {
    /// Whole accounts in each, and its tiles in the order of their steps.
    pub shards: Vec<Vec<PairTile>>,
    /// For each column; the intercept is column 0. A term that is constant here has an infinite scale.
    pub centre: Vec<f64>,
    pub scale: Vec<f64>,
}

/// Eight pairs, as a term sees them.
pub struct PairBlock<'a> {
    /// For each slot.
    pub is_series: &'a [bool],
    pub month_range: Option<[f64; 2]>,
    pub origins: RowBlock<'a>,
    pub targets: RowBlock<'a>,
}

impl TermValues for PairBlock<'_> {
    fn input(&self, slot: usize, lag: i32) -> Lanes {
        if self.is_series[slot] { &self.targets } else { &self.origins }.input(slot, lag)
    }

    fn month(&self) -> Lanes {
        let month = self.targets.month();
        self.month_range.map_or(month, |[low, high]| month.at_least(low).at_most(high))
    }
}

impl PairDesign {
    pub fn new(features: &Features, shards: Vec<Vec<Pair>>, outcome: impl Fn(&Pair) -> f64 + Sync) -> Self {
        let lay_out = |mut pairs: Vec<Pair>| {
            pairs.sort_by_key(|pair| pair.step);
            let runs = pairs.chunk_by(|a, b| a.step == b.step).flat_map(|run| run.chunks(TILE_BLOCKS * LANES));
            runs.map(|pairs| PairTile::new(features, pairs, &outcome)).collect()
        };
        let mut shards: Vec<Vec<PairTile>> = parallel::map(shards, lay_out);
        let moments = |column: usize| {
            let values = || shards.iter().flatten().flat_map(|tile| tile.column(column).iter().zip(tile.column(0)));
            let count = values().fold(Lanes::ZERO, |count, (_, live)| count + *live).sum();
            let mean = values().fold(Lanes::ZERO, |sum, (x, live)| sum + *x * *live).sum() / count;
            let variance =
                values().fold(Lanes::ZERO, |sum, (x, live)| sum + (*x - mean) * (*x - mean) * *live).sum() / count;
            match variance.sqrt() {
                _ if column == 0 => (0.0, 1.0),
                spread if spread > 1e-9 * mean.abs() => (mean, spread),
                _ => (mean, f64::INFINITY),
            }
        };
        let (centre, scale): (Vec<f64>, Vec<f64>) =
            parallel::map(0..=features.terms.len(), moments).into_iter().unzip();
        parallel::map(&mut shards, |tiles| {
            tiles.iter_mut().for_each(|tile| products::standardise(&mut tile.x, tile.weights.len(), &centre, &scale))
        });
        Self { shards, centre, scale }
    }

    /// Gives each predictor the offset `hidden`, plus its `known` coefficients times their centred terms.
    pub fn set_offsets(&mut self, features: &Features, known: &[Known], hidden: impl Fn(usize, &Pair) -> f64 + Sync) {
        let scale = &self.scale;
        let offsets = |tile: &PairTile, index: usize| {
            let mut sums = by_pair(&tile.pairs, |pair| hidden(index, pair));
            let columns = features.series_terms.iter().map(|term| term + 1).zip(&known[index].values);
            for (column, value) in columns.filter(|(column, _)| scale[*column].is_finite()) {
                sums.iter_mut().zip(tile.column(column)).for_each(|(sum, x)| *sum += *x * (value * scale[column]));
            }
            sums
        };
        parallel::map(&mut self.shards, |tiles| {
            tiles
                .iter_mut()
                .for_each(|tile| tile.offsets = (0..known.len()).map(|index| offsets(tile, index)).collect())
        });
    }

    pub fn pairs(&self) -> usize {
        self.shards.iter().flatten().map(|tile| tile.pairs.len()).sum()
    }
}

impl PairTile {
    fn new(features: &Features, pairs: &[Pair], outcome: &impl Fn(&Pair) -> f64) -> Self {
        let blocks = pairs.len().div_ceil(LANES);
        let mut x = vec![Lanes::ZERO; (features.terms.len() + 1).next_multiple_of(COLUMN_GROUP) * blocks];
        for (block, pairs) in pairs.chunks(LANES).enumerate() {
            let rows = |row: fn(&Pair) -> u32| {
                features.view.at(&std::array::from_fn::<_, LANES, _>(|lane| row(&pairs[lane.min(pairs.len() - 1)])))
            };
            let values = PairBlock {
                is_series: &features.is_series,
                month_range: features.timing.month_range,
                origins: rows(|pair| pair.origin),
                targets: rows(|pair| pair.target),
            };
            x[block] = Lanes::indicator(|lane| lane < pairs.len());
            for (column, term) in (1..).zip(&features.terms) {
                x[column * blocks + block] = term.evaluate(&values);
            }
        }
        Self {
            step: pairs[0].step,
            pairs: pairs.to_vec(),
            x,
            weights: by_pair(pairs, |pair| pair.weight),
            outcomes: by_pair(pairs, outcome),
            offsets: vec![],
        }
    }

    pub fn column(&self, column: usize) -> &[Lanes] {
        &self.x[column * self.weights.len()..][..self.weights.len()]
    }
}

fn by_pair(pairs: &[Pair], value: impl Fn(&Pair) -> f64) -> Vec<Lanes> {
    pairs.chunks(LANES).map(|pairs| Lanes::from_fn(|lane| pairs.get(lane).map_or(0.0, &value))).collect()
}
