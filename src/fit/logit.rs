//! Logistic regression, with stepwise selection. The response may be a fraction.

use std::collections::BTreeMap;

use nalgebra::DVector;
use serde::Deserialize;

use super::Progress;
use super::common::require;
use super::design::{Cross, Design, OfRow, Strip, Tile, pick};
use super::part::Part;
use super::search::NamedSearch;
use crate::error::{Code, Error, Result};
use crate::numeric::newton::{Likelihood, Maximum, Point};
use crate::numeric::statistics::{chi_square_p, quadratic_form, submatrix};
use crate::numeric::{self, Lanes};

/// The p-values below which a term enters, and stays.
#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Stepwise {
    pub enter: f64,
    pub stay: f64,
}

impl Stepwise {
    pub(super) fn check(stated: Option<Self>) -> Result<()> {
        require(
            stated.is_none_or(|Self { enter, stay }| 0.0 < enter && enter <= stay && stay <= 1.0),
            "stepwise needs 0 < enter <= stay <= 1",
        )
    }
}

pub struct Logit<'a> {
    pub name: &'a str,
    pub design: &'a Design<'a>,
    /// From 0 to 1, for a row.
    pub response: OfRow<'a, f64>,
    pub progress: Progress<'a>,
}

/// The likelihood with only some columns.
pub(super) struct Within<'a>(pub &'a Logit<'a>, pub &'a [usize]);

impl Likelihood for Within<'_> {
    fn point(&self, at: &DVector<f64>) -> Point {
        let Self(logit, columns) = self;
        let Point { value, gradient, information } = logit.point(&logit.design.spread(columns, at.as_slice()));
        Point { value, gradient: gradient.select_rows(*columns), information: submatrix(&information, columns) }
    }
}

/// For each row: the log-likelihood, y − p and p(1 − p). Working from e^(−|η|) keeps all three precise in the tails.
fn contributions(tile: &Tile, beta: &[f64], response: OfRow<f64>) -> (Lanes, Strip, Strip) {
    let logits = tile.combine(beta);
    let mut residuals = tile.gather(response);
    let mut value = Lanes::ZERO;
    let mut weights = logits.map(|logit| logit.map(|logit| -logit.abs()));
    numeric::exp(&mut weights[..tile.blocks]);
    // Each factor is at most 2, so one logarithm serves a tile without weights.
    let mut product = Lanes::ONE;
    for (block, &count) in tile.weights()[..tile.blocks].iter().enumerate() {
        let small = weights[block];
        let logit = logits[block];
        let y = residuals[block];
        let is_positive = Lanes::indicator(|lane| logit[lane] > 0.0);
        let likelier = Lanes::ONE / (small + 1.0);
        let rarer = small * likelier;
        value += (y - is_positive) * logit * count;
        if tile.is_weighted() {
            value -= numeric::ln(&(small + 1.0)) * count;
        } else {
            product = product * (small * count + 1.0);
        }
        residuals[block] = y - is_positive + (is_positive * 2.0 - 1.0) * rarer;
        weights[block] = rarer * likelier;
    }
    tile.weigh([&mut residuals, &mut weights]);
    (value - numeric::ln(&product), residuals, weights)
}

impl Logit<'_> {
    fn point(&self, beta: &[f64]) -> Point {
        let width = self.design.width();
        let response = self.response;
        let visit = |(value, gradient, cross): &mut (f64, DVector<f64>, Cross), tile: &Tile| {
            let (more, residuals, weights) = contributions(tile, beta, response);
            *value += more.sum();
            tile.project(&residuals, gradient.as_mut_slice());
            cross.add(tile, &weights);
        };
        let (value, gradient, cross) = self.design.sum(
            || (0.0, DVector::zeros(width), Cross::new(width)),
            visit,
            |total, piece| {
                total.0 += piece.0;
                total.1 += piece.1;
                total.2.merge(&piece.2);
            },
        );
        Point { value, gradient, information: cross.matrix() }
    }

    fn maximise(&self, columns: &[usize], start: &[f64]) -> Result<Maximum> {
        NamedSearch::of_columns(self.name, self.design, columns).maximise(
            &Within(self, columns),
            pick(start, columns),
            self.progress,
        )
    }

    /// `rows` are the design's. `selection` gives the thresholds, and for each term the group that it moves with.
    pub fn fit(&self, rows: &[u32], selection: Option<(Stepwise, &[usize])>, is_clustered: bool) -> Result<Part> {
        let design = self.design;
        let response = self.response;
        let events: f64 = rows.iter().map(|&row| response(row as usize)).sum();
        if events <= 0.0 || events >= design.rows as f64 {
            let detail = format!(
                "{}: the event happens in {} of the {} rows used; check the names of its states, and the lags",
                self.name,
                if events > 0.0 { "all" } else { "none" },
                design.rows
            );
            return Err(Error::invalid(Code::NoEvents, detail));
        }
        design.check_rank(self.name, &design.all_columns())?;
        let start = design.spread(&[0], &[(events / (design.rows as f64 - events)).ln()]);
        let (columns, mut maximum) = match selection {
            Some((thresholds, origins)) => self.select(thresholds, origins, &start)?,
            None => (design.all_columns(), self.maximise(&design.all_columns(), &start)?),
        };
        if is_clustered {
            let beta = design.spread(&columns, maximum.at.as_slice());
            let scores = design.sum_by_account(&|tile| contributions(tile, &beta, response).1);
            maximum.covariance = design.clustered(&maximum.covariance, &scores.select_rows(&columns));
        }
        let mut part = Part {
            ratio: Some("odds ratio"),
            log_likelihood: Some(maximum.value),
            ..Part::new(self.name, design, &columns, &maximum.at, &maximum.covariance)
        };
        part.figures.extend([("events", events), ("iterations", maximum.iterations as f64)]);
        Ok(part)
    }

    /// A group enters by its score test and leaves by its Wald test, until nothing changes or a model comes again.
    fn select(
        &self,
        Stepwise { enter, stay }: Stepwise,
        origins: &[usize],
        start: &[f64],
    ) -> Result<(Vec<usize>, Maximum)> {
        let mut by_origin: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
        (1..).zip(origins).for_each(|(column, origin)| by_origin.entry(*origin).or_default().push(column));
        let groups: Vec<Vec<usize>> = by_origin.into_values().collect();
        let mut columns = vec![0];
        let mut beta = start.to_vec();
        let mut tried = Vec::new();
        loop {
            let maximum = self.maximise(&columns, &beta)?;
            beta = self.design.spread(&columns, maximum.at.as_slice());
            tried.push(columns.clone());
            let (inside, outside): (Vec<_>, Vec<_>) = groups.iter().partition(|group| columns.contains(&group[0]));
            // (p, the statistic negated for when p underflows, the group).
            let ranked = |group: &'_ Vec<usize>, statistic: Option<f64>| {
                (chi_square_p(statistic.unwrap_or(0.0), group.len()), -statistic.unwrap_or(0.0), group.clone())
            };
            let order =
                |a: &(f64, f64, Vec<usize>), b: &(f64, f64, Vec<usize>)| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1));
            let wald = |group: &&Vec<usize>| {
                let positions: Vec<usize> =
                    group.iter().map(|column| columns.partition_point(|other| other < column)).collect();
                ranked(group, quadratic_form(submatrix(&maximum.covariance, &positions), &pick(&beta, group)))
            };
            let mut next = columns.clone();
            if let Some((.., weakest)) = inside.iter().map(wald).max_by(order).filter(|weakest| weakest.0 > stay) {
                next.retain(|column| !weakest.contains(column));
            } else {
                let point = self.point(&beta);
                let score = |group: &&Vec<usize>| {
                    let wider = [&columns[..], group].concat();
                    ranked(
                        group,
                        quadratic_form(submatrix(&point.information, &wider), &point.gradient.select_rows(&wider)),
                    )
                };
                next.extend(
                    outside
                        .iter()
                        .map(score)
                        .min_by(order)
                        .filter(|strongest| strongest.0 < enter)
                        .into_iter()
                        .flat_map(|strongest| strongest.2),
                );
                next.sort_unstable();
            }
            if tried.contains(&next) {
                return Ok((columns, maximum));
            }
            columns = next;
        }
    }
}
