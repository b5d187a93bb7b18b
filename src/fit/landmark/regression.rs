//! A ridge regression on pairs, in which each term read now has a lasting effect and one for each fade.
//!
//! Within one step that is a plain regression on the terms. So its sums are taken step by step on the terms alone, and
//! then spread over the fades, which costs far less than a column for each term and fade would.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

use super::features::Features;
use super::pairs::{PairDesign, PairTile};
use super::shrinkage::{Prior, Shrinkage};
use crate::error::{Code, Error, Result};
use crate::fit::Progress;
use crate::fit::design::Cross;
use crate::model::Predictor;
use crate::numeric::newton::{Likelihood, Point, Search};
use crate::numeric::statistics::quantile;
use crate::numeric::{self, LANES, Lanes, products};
use crate::parallel;

/// The ridge on the lasting intercept, which only keeps a move that was never seen finite.
const INTERCEPT_RIDGE: f64 = 0.01;
/// The share of the ridge that a fading intercept gets.
const FADING_INTERCEPT_SHARE: f64 = 0.05;
/// The ridge until the data have chosen one.
const FIRST_RIDGE: f64 = 20.0;
/// The prior standard deviations of a predictor's multiple of the lead, and of each part's own further multiple.
const WHOLE_LOADING: f64 = 0.5;
const PART_LOADING: f64 = 0.2;
/// The prior standard deviation of the share by which a known effect is rescaled.
const RESCALING: f64 = 0.2;
const HELD_RIDGE: f64 = 1e8;
/// In standard errors: how near to its maximum a fit must be to stand for it while other things are chosen.
const NEAR: f64 = 3.0;

#[derive(Clone, Copy)]
pub enum Response {
    /// A pair's outcome is 0 for staying, or which of so many moves it made, from 1.
    Moves(usize),
    Amount,
}

/// A column of the design, and the weight that it takes: 0 for the lasting one, then each fade.
#[derive(Clone, Copy, PartialEq)]
struct Parameter {
    column: usize,
    part: usize,
}

pub struct Regression<'a> {
    features: &'a Features<'a>,
    design: &'a PairDesign,
    response: Response,
    /// Those of one predictor. The whole vector has each predictor's in turn.
    parameters: Vec<Parameter>,
    held: &'a [usize],
    prior: Prior,
    chooses_ridge: bool,
}

/// A predictor's coefficients on [`Features::series_terms`], where the climate's fit has settled them.
pub struct Known {
    pub values: DVector<f64>,
    pub covariance: DMatrix<f64>,
}

/// One predictor, on the raw scale.
#[derive(Clone)]
pub struct FadingEstimate {
    parameters: Vec<Parameter>,
    values: DVector<f64>,
    /// Clustered by account, and by calendar month.
    covariances: [DMatrix<f64>; 2],
}

pub struct Solution {
    pub estimates: Vec<FadingEstimate>,
    /// Weighted.
    pub log_likelihood: f64,
    /// For each predictor: the median penalty on its terms.
    pub ridges: Vec<f64>,
    /// For each predictor: the standard error of its lasting level, at the terms' means.
    pub level_errors: Vec<f64>,
}

/// A tile's share of the likelihood, and for each predictor its residuals and fitted chances.
struct Fit {
    value: f64,
    residuals: Vec<Vec<Lanes>>,
    chances: Vec<Vec<Lanes>>,
}

impl<'a> Regression<'a> {
    /// The terms at the positions `held` stay at 0, but for what [`Self::rescale`] allows.
    pub fn new(
        features: &'a Features<'a>,
        design: &'a PairDesign,
        response: Response,
        ridge: Option<f64>,
        held: &'a [usize],
    ) -> Self {
        let is_fitted = |&column: &usize| design.scale[column].is_finite();
        let of_part = |part: usize| {
            let columns = (0..design.scale.len()).filter(is_fitted);
            columns
                .filter(move |&column| part == 0 || column <= features.read_now)
                .map(move |column| Parameter { column, part })
        };
        let parameters: Vec<Parameter> = (0..=features.timing.fades.len()).flat_map(of_part).collect();
        let usual = ridge.unwrap_or(FIRST_RIDGE);
        let penalty = |index: usize| match parameters[index % parameters.len()] {
            Parameter { column: 0, part: 0 } => INTERCEPT_RIDGE,
            Parameter { column: 0, .. } => FADING_INTERCEPT_SHARE * usual,
            Parameter { column, .. } if held.contains(&(column - 1)) => HELD_RIDGE,
            _ => usual,
        };
        let penalties = DVector::from_fn(response.predictors() * parameters.len(), |index, _| penalty(index));
        Self {
            features,
            design,
            response,
            parameters,
            held,
            prior: Prior::new(penalties),
            chooses_ridge: ridge.is_none(),
        }
    }

    /// Lets a predictor take a multiple of the `lead` at little cost, and of each of its lasting and fading parts. What makes
    /// an account fall behind also keeps it there, and shrinking each term alone would flatten the product of the moves.
    pub fn lean(&mut self, predictor: usize, lead: &FadingEstimate) {
        let first = predictor * self.parameters.len();
        let mut parts = vec![DVector::zeros(self.prior.ridge.len()); 1 + self.features.timing.fades.len()];
        for (index, parameter) in (first..).zip(&self.parameters).filter(|(_, parameter)| self.is_shrunk(parameter)) {
            let position = lead.parameters.iter().position(|own| own == parameter);
            parts[parameter.part][index] =
                position.map_or(0.0, |position| lead.values[position]) * self.design.scale[parameter.column];
        }
        let whole = parts.iter().sum::<DVector<f64>>() * WHOLE_LOADING;
        self.prior.allow(parts.into_iter().map(|part| part * PART_LOADING).chain([whole]));
    }

    /// Lets a predictor's known effect grow or shrink as a whole. It was measured a month ahead, and without the histories.
    pub fn rescale(&mut self, predictor: usize, known: &Known) {
        let mut direction = DVector::zeros(self.prior.ridge.len());
        for (index, Parameter { column, .. }) in (predictor * self.parameters.len()..).zip(&self.parameters) {
            let position = self.features.series_terms.iter().position(|term| term + 1 == *column);
            direction[index] = position.map_or(0.0, |position| known.values[position] * self.design.scale[*column]);
        }
        self.prior.allow([direction * RESCALING]);
    }

    fn is_shrunk(&self, parameter: &Parameter) -> bool {
        parameter.column.checked_sub(1).is_some_and(|term| !self.held.contains(&term))
    }

    /// Where a search starts that knows only each predictor's intercept.
    pub fn start(&self, intercepts: &[f64]) -> DVector<f64> {
        let size = self.parameters.len();
        DVector::from_fn(
            self.prior.ridge.len(),
            |index, _| if index % size == 0 { intercepts[index / size] } else { 0.0 },
        )
    }

    fn search<T>(&self, name: &str, progress: Progress, climb: impl FnOnce(&Search) -> T) -> T {
        let progress =
            &|iteration, value: f64| progress(&format!("{name}: iteration {iteration}, log-likelihood {value:.3}"));
        climb(&Search { reach: &vec![1.0; self.prior.ridge.len()], largest_step: 2.0, progress })
    }

    /// A rough fit, with no standard errors, and where it lies.
    pub fn sketch(&self, name: &str, start: DVector<f64>, progress: Progress) -> (Vec<FadingEstimate>, DVector<f64>) {
        let (at, _) = self.search(name, progress, |search| search.approach(self, start, 3.0 * NEAR));
        let none = DMatrix::zeros(at.len(), at.len());
        (self.estimates(&at, &[none.clone(), none]), at)
    }

    pub fn fit(mut self, name: &str, start: DVector<f64>, progress: Progress) -> Result<Solution> {
        let (mut at, point) = self.search(name, progress, |search| search.approach(&self, start, NEAR));
        let scatters = self.scatter(&at);
        if self.chooses_ridge {
            let dispersion = self.dispersion(point.value + self.penalty(&at));
            let shrinkage = Shrinkage { groups: &self.groups(), scatter: &scatters[0], dispersion };
            (self.prior, at) = shrinkage.choose(&self.prior, &at, &point);
        }
        let maximum = self.search(name, progress, |search| search.maximise(&self, at)).map_err(|_| {
            Error::invalid(
                Code::NotConverged,
                format!(
                    "{name}: the fit did not converge; look for extreme values in the terms, or set a higher `ridge`"
                ),
            )
        })?;
        let log_likelihood = maximum.value + self.penalty(&maximum.at);
        let prior = &self.prior.precision * self.dispersion(log_likelihood);
        let covariances = scatters.map(|scatter| &maximum.covariance * (scatter + &prior) * &maximum.covariance);
        let median = |penalties: &[f64]| {
            let mut penalties = penalties.to_vec();
            penalties.sort_by(f64::total_cmp);
            quantile(&penalties, 0.5)
        };
        let firsts = (0..self.prior.ridge.len()).step_by(self.parameters.len());
        Ok(Solution {
            estimates: self.estimates(&maximum.at, &covariances),
            log_likelihood,
            ridges: self.prior.ridge.as_slice().chunks(self.parameters.len()).map(median).collect(),
            level_errors: firsts.map(|first| covariances[0][(first, first)].sqrt()).collect(),
        })
    }

    /// Coefficients share a penalty where they are of one predictor and of one sort: lasting or fading, straight or a bend.
    fn groups(&self) -> Vec<Option<usize>> {
        let size = self.parameters.len();
        let group = |index: usize| {
            let Parameter { column, part } = Some(self.parameters[index % size]).filter(|own| self.is_shrunk(own))?;
            let is_bend = self.features.terms[column - 1].text.starts_with("spline(");
            Some(4 * (index / size) + 2 * usize::from(part > 0) + usize::from(is_bend))
        };
        (0..self.prior.ridge.len()).map(group).collect()
    }

    fn estimates(&self, at: &DVector<f64>, covariances: &[DMatrix<f64>; 2]) -> Vec<FadingEstimate> {
        let size = self.parameters.len();
        let raw = self.to_raw();
        let estimate = |first: usize| FadingEstimate {
            parameters: self.parameters.clone(),
            values: &raw * at.rows(first, size),
            covariances: covariances
                .each_ref()
                .map(|covariance| &raw * covariance.view((first, first), (size, size)) * raw.transpose()),
        };
        (0..self.prior.ridge.len()).step_by(size).map(estimate).collect()
    }

    /// The variance of an outcome about its fit, in which the ridge is measured.
    fn dispersion(&self, log_likelihood: f64) -> f64 {
        let pairs = self.design.shards.iter().flatten().flat_map(|tile| &tile.pairs);
        match self.response {
            Response::Moves(_) => 1.0,
            Response::Amount => -2.0 * log_likelihood / pairs.map(|pair| pair.weight).sum::<f64>(),
        }
    }

    fn penalty(&self, at: &DVector<f64>) -> f64 {
        0.5 * (&self.prior.precision * at).dot(at)
    }

    fn to_raw(&self) -> DMatrix<f64> {
        let PairDesign { centre, scale, .. } = self.design;
        DMatrix::from_fn(self.parameters.len(), self.parameters.len(), |i, j| {
            match (self.parameters[i], self.parameters[j]) {
                (_, own) if i == j => 1.0 / scale[own.column],
                (Parameter { column: 0, part }, other) if part == other.part => {
                    -centre[other.column] / scale[other.column]
                }
                _ => 0.0,
            }
        })
    }

    /// For each predictor, the coefficient of each column in a step whose parts have these weights.
    fn coefficients(&self, at: &DVector<f64>, weights: &[f64]) -> Vec<Vec<f64>> {
        let of_predictor = |values: &[f64]| {
            let mut beta = vec![0.0; self.design.scale.len()];
            self.parameters
                .iter()
                .zip(values)
                .for_each(|(parameter, value)| beta[parameter.column] += weights[parameter.part] * value);
            beta
        };
        at.as_slice().chunks(self.parameters.len()).map(of_predictor).collect()
    }

    fn fit_of(&self, tile: &PairTile, betas: &[Vec<f64>]) -> Fit {
        let blocks = tile.weights.len();
        let mut sums = vec![vec![Lanes::ZERO; blocks]; betas.len()];
        betas.iter().zip(&mut sums).for_each(|(beta, sums)| products::combine(&tile.x, beta, sums));
        for (sums, offsets) in sums.iter_mut().zip(&tile.offsets) {
            sums.iter_mut().zip(offsets).for_each(|(sum, offset)| *sum += *offset);
        }
        let mut value = Lanes::ZERO;
        if let Response::Amount = self.response {
            for ((fitted, outcome), weight) in sums[0].iter_mut().zip(&tile.outcomes).zip(&tile.weights) {
                let error = *outcome - *fitted;
                value -= error * error * *weight * 0.5;
                *fitted = error * *weight;
            }
            return Fit { value: value.sum(), residuals: sums, chances: vec![] };
        }
        let mut chances = sums.clone();
        chances.iter_mut().for_each(|odds| numeric::exp(odds));
        for (block, (outcome, weight)) in tile.outcomes.iter().zip(&tile.weights).enumerate() {
            let total = chances.iter().fold(Lanes::ONE, |total, odds| total + odds[block]);
            value -= numeric::ln(&total) * *weight;
            for (made, (sums, chances)) in (1..).zip(sums.iter_mut().zip(&mut chances)) {
                let was_made = Lanes::indicator(|lane| outcome[lane] == f64::from(made));
                value += was_made * sums[block] * *weight;
                chances[block] = chances[block] / total;
                sums[block] = (was_made - chances[block]) * *weight;
            }
        }
        Fit { value: value.sum(), residuals: sums, chances }
    }

    /// The tiles are all of one step.
    fn sum_step(&self, at: &DVector<f64>, tiles: &[&PairTile]) -> StepSums {
        let width = self.design.scale.len();
        let betas = self.coefficients(at, &self.features.timing.weights(tiles[0].step));
        let mut sums = StepSums {
            step: tiles[0].step,
            value: 0.0,
            gradients: vec![vec![0.0; width]; betas.len()],
            crosses: vec![Cross::new(width); couples(betas.len()).count()],
        };
        for tile in tiles {
            let fit = self.fit_of(tile, &betas);
            sums.value += fit.value;
            fit.residuals
                .iter()
                .zip(&mut sums.gradients)
                .for_each(|(residuals, total)| products::project(&tile.x, residuals, total));
            for ((a, b), cross) in couples(betas.len()).zip(&mut sums.crosses) {
                let curvature = |(block, weight): (usize, &Lanes)| match self.response {
                    Response::Amount => *weight,
                    Response::Moves(_) => {
                        *weight * fit.chances[a][block] * (Lanes::splat(f64::from(a == b)) - fit.chances[b][block])
                    }
                };
                cross.add_columns(&tile.x, &tile.weights.iter().enumerate().map(curvature).collect::<Vec<_>>());
            }
        }
        sums
    }

    /// Σ s sᵀ over the scores s of the accounts, and of the calendar months. Pairs of one account share their outcomes, and
    /// those of one month their economy.
    fn scatter(&self, at: &DVector<f64>) -> [DMatrix<f64>; 2] {
        let panel = self.features.view.panel;
        let size = self.parameters.len();
        let is_macro = |parameter: &Parameter| {
            let term = parameter.column.checked_sub(1).map(|term| &self.features.terms[term]);
            term.is_some_and(|term| term.reads.iter().any(|read| self.features.is_series[read.slot]))
        };
        let calendar = if self.parameters.iter().any(is_macro) { &panel.calendar[..] } else { &[] };
        let of_shard = |tiles: &Vec<PairTile>| {
            let mut accounts: Vec<u32> =
                tiles.iter().flat_map(|tile| &tile.pairs).map(|pair| panel.account[pair.target as usize]).collect();
            accounts.sort_unstable();
            accounts.dedup();
            let mut by_account = DMatrix::zeros(at.len(), accounts.len());
            let mut by_month: BTreeMap<i32, DVector<f64>> = BTreeMap::new();
            let mut score = DVector::zeros(at.len());
            for tile in tiles {
                let weights = self.features.timing.weights(tile.step);
                let residuals = self.fit_of(tile, &self.coefficients(at, &weights)).residuals;
                for (index, pair) in tile.pairs.iter().enumerate() {
                    let block = index / LANES;
                    let lane = index % LANES;
                    for (position, parameter) in self.parameters.iter().enumerate() {
                        let x = tile.x[parameter.column * tile.weights.len() + block][lane] * weights[parameter.part];
                        residuals.iter().enumerate().for_each(|(predictor, residuals)| {
                            score[predictor * size + position] = x * residuals[block][lane]
                        });
                    }
                    let account = accounts.partition_point(|account| *account < panel.account[pair.target as usize]);
                    by_account.column_mut(account).axpy(1.0, &score, 1.0);
                    if let Some(&month) = calendar.get(pair.target as usize) {
                        *by_month.entry(month).or_insert_with(|| DVector::zeros(at.len())) += &score;
                    }
                }
            }
            (&by_account * by_account.transpose(), by_month)
        };
        let mut of_accounts = DMatrix::zeros(at.len(), at.len());
        let mut by_month: BTreeMap<i32, DVector<f64>> = BTreeMap::new();
        for shards in self.design.shards.chunks(rayon::current_num_threads()) {
            for (scatter, months) in parallel::map(shards, of_shard) {
                of_accounts += scatter;
                months.into_iter().for_each(|(month, score)| {
                    *by_month.entry(month).or_insert_with(|| DVector::zeros(at.len())) += score
                });
            }
        }
        let mut of_months = DMatrix::zeros(at.len(), at.len());
        by_month.values().for_each(|score| of_months.ger(1.0, score, score, 1.0));
        [of_accounts, of_months]
    }
}

impl Response {
    fn predictors(self) -> usize {
        if let Self::Moves(count) = self { count } else { 1 }
    }
}

/// The couples (a, b) of predictors with b ≤ a.
fn couples(predictors: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..predictors).flat_map(|a| (0..=a).map(move |b| (a, b)))
}

struct StepSums {
    step: u32,
    value: f64,
    /// For each predictor, and for each couple of them, over the design's columns.
    gradients: Vec<Vec<f64>>,
    crosses: Vec<Cross>,
}

impl Likelihood for Regression<'_> {
    fn point(&self, at: &DVector<f64>) -> Point {
        let mut tiles: Vec<&PairTile> = self.design.shards.iter().flatten().collect();
        tiles.sort_by_key(|tile| tile.step);
        let steps: Vec<&[&PairTile]> = tiles.chunk_by(|a, b| a.step == b.step).collect();
        let size = self.parameters.len();
        let mut point = Point {
            value: -self.penalty(at),
            gradient: -(&self.prior.precision * at),
            information: self.prior.precision.clone(),
        };
        for sums in parallel::map(steps, |tiles| self.sum_step(at, tiles)) {
            let weights = self.features.timing.weights(sums.step);
            point.value += sums.value;
            for (index, total) in point.gradient.iter_mut().enumerate() {
                let Parameter { column, part } = self.parameters[index % size];
                *total += weights[part] * sums.gradients[index / size][column];
            }
            for ((a, b), cross) in couples(sums.gradients.len()).zip(&sums.crosses) {
                let cross = cross.matrix();
                for (j, right) in self.parameters.iter().enumerate() {
                    let mut totals = point.information.view_mut((a * size, b * size + j), (size, 1));
                    for (total, left) in totals.iter_mut().zip(&self.parameters) {
                        *total += weights[left.part] * weights[right.part] * cross[(left.column, right.column)];
                    }
                }
            }
        }
        point.information.fill_upper_triangle_with_lower_triangle();
        point
    }
}

impl FadingEstimate {
    /// Adds the coefficients that the design had as offsets.
    pub fn include(&mut self, known: &Known, features: &Features, design: &PairDesign) {
        let mut places = Vec::new();
        for (term, value) in features.series_terms.iter().zip(&known.values) {
            let parameter = Parameter { column: term + 1, part: 0 };
            let place = self.parameters.iter().position(|own| *own == parameter).unwrap_or(self.parameters.len());
            // A constant series has had no parameter.
            if place == self.parameters.len() {
                self.parameters.push(parameter);
                self.values.extend([0.0]);
            }
            self.values[place] += value;
            self.values[0] -= design.centre[term + 1] * value;
            places.push(place);
        }
        for covariance in &mut self.covariances {
            covariance.resize_mut(self.parameters.len(), self.parameters.len(), 0.0);
            for (index, value) in known.covariance.iter().enumerate() {
                covariance[(places[index % places.len()], places[index / places.len()])] += value;
            }
        }
    }

    /// The lasting predictor, and each fading one.
    pub fn predictors(&self, features: &Features) -> (Predictor, Vec<Predictor>) {
        let mut parts = vec![
            Predictor { standard_errors: Some(Default::default()), ..Predictor::default() };
            1 + features.timing.fades.len()
        ];
        for (index, &Parameter { column, part }) in self.parameters.iter().enumerate() {
            let Some(term) = column.checked_sub(1).map(|term| &features.terms[term]) else {
                parts[part].intercept = self.values[index];
                continue;
            };
            let is_macro = term.reads.iter().any(|read| features.is_series[read.slot]);
            let variance = self.variance(is_macro, |covariance| covariance[(index, index)]);
            parts[part].coefficients.insert(term.text.clone(), self.values[index]);
            parts[part].standard_errors.get_or_insert_default().insert(term.text.clone(), variance.sqrt());
        }
        (parts.remove(0), parts)
    }

    /// The change in the predictor when each term changes by so much, in a step with these weights, and its standard error.
    pub fn effect(&self, changes: &[f64], weights: &[f64], is_macro: bool) -> (f64, f64) {
        let change = |parameter: &Parameter| {
            parameter.column.checked_sub(1).map_or(0.0, |term| changes[term] * weights[parameter.part])
        };
        let contrast = DVector::from_iterator(self.parameters.len(), self.parameters.iter().map(change));
        (
            contrast.dot(&self.values),
            self.variance(is_macro, |covariance| (covariance * &contrast).dot(&contrast)).sqrt(),
        )
    }

    /// A series' effect gets the larger of the two clusterings, as few months can make theirs too small.
    fn variance(&self, is_macro: bool, of: impl Fn(&DMatrix<f64>) -> f64) -> f64 {
        self.covariances[..1 + usize::from(is_macro)].iter().map(of).fold(0.0, f64::max)
    }
}
