//! `recovery`: each unit of money is at risk of recovery for as long as its workout was seen.
//!
//! The share recovered in month t is a fractional logit with a level for each month, weighted by what is owed.

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;
use serde_json::json;

use super::common::{CommonSpec, require};
use super::design::Design;
use super::formula::Case;
use super::search::NamedSearch;
use super::{Estimated, Estimator, Fitter, Part};
use crate::error::{Code, Error, Result, listed};
use crate::model::recovery::Recovery;
use crate::model::{Predictor, Stored};
use crate::numeric::newton::{Likelihood, Point};
use crate::panel::Fate;
use crate::panel::workouts::{Treatments, Workout, WorkoutMonth};
use crate::report::percent;

const USUAL_MONTHS: u16 = 60;
const FEW_WORKOUTS: usize = 30;
/// Of the balance at default, in the last half year that was seen.
const STILL_COMING: f64 = 0.01;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct RecoverySpec {
    event: Vec<String>,
    workout_months: Option<u16>,
}

impl Estimator for RecoverySpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        spec.declare_event(&self.event);
        spec.declare_predictor(None);
        spec.responses.push("balance");
        spec.reads_workouts = true;
        require(
            self.workout_months.is_none_or(|months| (1..=600).contains(&months)),
            "workout_months is how long recoveries count after a default, from 1 to 600",
        )
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        let panel = fitter.panel;
        let balance = panel.column("balance")?;
        let longest = usize::from(self.workout_months.unwrap_or(USUAL_MONTHS));
        let mut rows = panel.defaults(&fitter.spec.rules);
        fitter.settle_missing(&mut rows, &[(balance, 0)])?;
        fitter.retain(&mut rows, "nothing_owed", |row| panel.value(balance, row, 0) > 0.0);
        fitter.retain(&mut rows, "too_recent", |row| panel.fate(row, 1.0) != Fate::TooRecent);
        let prepared = fitter.prepare(&mut rows)?;
        let view = &prepared.view;
        let (workouts, treatments) = panel.workouts(&rows, longest)?;
        let weights: Vec<f64> = workouts.iter().map(|workout| panel.weight(workout.row)).collect();
        let totals = totals_by_month(&workouts, &weights);
        if totals.iter().all(|total| total.recovered == 0.0) {
            let detail = format!(
                "nothing came back from any of the {} defaults; check the recoveries, or give `lgd = 1`",
                rows.len()
            );
            return Err(Error::invalid(Code::NoEvents, detail));
        }

        let formula = prepared.formulas[0].estimable(view, &rows, &|_| Case::default())?;
        let design = Design::new(view, &formula.terms, &rows, &|_| 0)?;
        design.check_rank("recovery", &design.all_columns())?;
        let terms = design.sum_by_account(&|tile| tile.gather(|_| 1.0)).remove_row(0);
        let (recovered, mut part) = Shares::new(&workouts, &weights, &totals, terms).fit(&design, fitter)?;
        part.figures.push(("cured", treatments.cured as f64));
        let Predictor { intercept, coefficients, standard_errors } = part.predictor();
        let mut costs: Vec<f64> = totals.iter().map(|total| share_of(total.cost, total.owed)).collect();
        if costs.iter().all(|cost| *cost == 0.0) {
            costs.clear();
        }
        let event = fitter.spec.event().to_vec();
        let stored = Recovery { event, recovered, costs, intercept, coefficients, standard_errors };

        let left = still_owed(&totals);
        fitter.warnings.extend(doubts(&workouts, &treatments, &left, longest));
        let changing: Vec<&String> =
            view.columns.iter().filter(|column| panel.is_behaviour(column)).map(|column| &column.name).collect();
        fitter.warnings.extend((!changing.is_empty()).then(|| {
            format!("the LGD is fitted on {} at default, and a forecast has only today's value; prefer what does not change", listed(changing))
        }));
        // The levels are in `recovered`, and the intercept only centres the terms.
        let part = part.within(&Part { terms: part.terms[1..].to_vec(), ..part.clone() });
        let mut estimated = Estimated::new(Stored::Recovery(stored), view.inputs.to_vec(), vec![part], rows);
        estimated.summary = format!(
            "in {} months {} of the balances come back, before costs and discounting\n",
            totals.len(),
            percent(1.0 - left[totals.len()])
        );
        estimated.details.insert("still_owed".into(), json!(left));
        Ok(estimated)
    }
}

fn share_of(amount: f64, owed: f64) -> f64 {
    if owed > 0.0 { amount / owed } else { 0.0 }
}

/// Over the workouts that were seen for so long.
pub fn totals_by_month(workouts: &[Workout], weights: &[f64]) -> Vec<WorkoutMonth> {
    let mut totals = vec![WorkoutMonth::default(); workouts.iter().map(|own| own.months.len()).max().unwrap_or(0)];
    for (workout, weight) in workouts.iter().zip(weights) {
        for (total, month) in totals.iter_mut().zip(&workout.months) {
            total.owed += weight * month.owed;
            total.recovered += weight * month.recovered;
            total.cost += weight * month.cost;
        }
    }
    totals
}

/// Π(1 − hₜ), from month 0 on.
pub fn still_owed(totals: &[WorkoutMonth]) -> Vec<f64> {
    let mut left = vec![1.0];
    totals.iter().for_each(|total| left.push(left[left.len() - 1] * (1.0 - share_of(total.recovered, total.owed))));
    left
}

fn doubts(workouts: &[Workout], treatments: &Treatments, left: &[f64], longest: usize) -> Vec<String> {
    let months = left.len() - 1;
    let lately = left[months.saturating_sub(6)] - left[months];
    let seen_to_end = workouts.iter().filter(|workout| workout.months.len() + 6 > months).count();
    let Treatments { overpaid, refunded, .. } = *treatments;
    let doubts = [
        (overpaid > 0).then(|| format!("{overpaid} workouts brought more than was owed at default, and the excess is left out")),
        (refunded > 0).then(|| format!("{refunded} workouts have a refund, which undoes the recoveries before it")),
        (lately > STILL_COMING && months < longest).then(|| {
            format!("no workout was seen beyond {months} months, when money was still coming back; none is assumed after that, so the LGD is too high")
        }),
        (lately > STILL_COMING && seen_to_end < FEW_WORKOUTS)
            .then(|| format!("the recoveries of the last months rest on {seen_to_end} workouts; lower `workout_months` if they are chance")),
    ];
    doubts.into_iter().flatten().collect()
}

/// The parameters are the terms' coefficients, and then a level for each month that has one.
struct Shares<'a> {
    workouts: &'a [Workout],
    /// For each workout, over the mean balance, so that a usual one counts as one.
    weights: Vec<f64>,
    /// One column a workout, centred and scaled.
    terms: DMatrix<f64>,
    pooled: Vec<f64>,
    /// For each month, its parameter. One in which nothing or all came back has none.
    levels: Vec<Option<usize>>,
}

impl<'a> Shares<'a> {
    fn new(workouts: &'a [Workout], weights: &[f64], totals: &[WorkoutMonth], terms: DMatrix<f64>) -> Self {
        let mean_balance = totals[0].owed / workouts.len() as f64;
        let pooled: Vec<f64> = totals.iter().map(|total| share_of(total.recovered, total.owed).min(1.0)).collect();
        let mut parameters = terms.nrows()..;
        let level = |share: &f64| (1e-12..1.0 - 1e-12).contains(share).then(|| parameters.next()).flatten();
        let levels = pooled.iter().map(level).collect();
        Self { workouts, weights: weights.iter().map(|weight| weight / mean_balance).collect(), terms, pooled, levels }
    }

    /// The share for each month at the terms' means, and the coefficients with errors that are clustered by account.
    fn fit(&self, design: &Design, fitter: &Fitter) -> Result<(Vec<f64>, Part)> {
        let slopes = self.terms.nrows();
        let mut recovered = self.pooled.clone();
        let mut beta = DVector::zeros(slopes + 1);
        let mut covariance = DMatrix::zeros(slopes + 1, slopes + 1);
        let mut search = NamedSearch::of_columns("recovery", design, &design.all_columns()[1..]);
        let mut start = vec![0.0; slopes];
        for (index, share) in self.pooled.iter().enumerate().filter(|(index, _)| self.levels[*index].is_some()) {
            search.parameters.push(format!("month {}", index + 1));
            search.reach.push(1.0);
            start.push((share / (1.0 - share)).ln());
        }
        let start = DVector::from(start);
        let mut log_likelihood = self.point(&start).value;
        if slopes > 0 {
            let maximum = search.maximise(self, start, fitter.progress)?;
            log_likelihood = maximum.value;
            for (share, level) in recovered.iter_mut().zip(&self.levels) {
                level.iter().for_each(|&level| *share = 1.0 / (1.0 + (-maximum.at[level]).exp()));
            }
            let bread = maximum.covariance.rows(0, slopes);
            let mut sandwich = DMatrix::zeros(slopes, slopes);
            self.visit(&maximum.at, |score| sandwich += (bread * score) * (bread * score).transpose());
            beta.rows_mut(1, slopes).copy_from(&maximum.at.rows(0, slopes));
            covariance.view_mut((1, 1), (slopes, slopes)).copy_from(&sandwich);
        }
        let part = Part::new("recovery", design, &design.all_columns(), &beta, &covariance);
        Ok((recovered, Part { ratio: Some("odds ratio"), log_likelihood: Some(log_likelihood), ..part }))
    }

    /// The likelihood at a point. `each` is given every workout's score.
    fn visit(&self, at: &DVector<f64>, mut each: impl FnMut(&DVector<f64>)) -> Point {
        let slopes = self.terms.nrows();
        let mut point =
            Point { value: 0.0, gradient: DVector::zeros(at.len()), information: DMatrix::zeros(at.len(), at.len()) };
        for ((workout, weight), x) in self.workouts.iter().zip(&self.weights).zip(self.terms.column_iter()) {
            let shift = x.dot(&at.rows(0, slopes));
            let mut score = DVector::zeros(at.len());
            let mut curvature = 0.0;
            for (month, level) in
                workout.months.iter().zip(&self.levels).filter_map(|(own, level)| Some((own, (*level)?)))
            {
                let logit = at[level] + shift;
                let share = 1.0 / (1.0 + (-logit).exp());
                let softplus = logit.max(0.0) + (-logit.abs()).exp().ln_1p();
                let variance = weight * month.owed * share * (1.0 - share);
                point.value += weight * (month.recovered * logit - month.owed * softplus);
                score[level] = weight * (month.recovered - month.owed * share);
                point.information[(level, level)] += variance;
                point.information.column_mut(level).rows_mut(0, slopes).axpy(variance, &x, 1.0);
                curvature += variance;
            }
            let residual = score.sum();
            score.rows_mut(0, slopes).axpy(residual, &x, 0.0);
            point.information.view_mut((0, 0), (slopes, slopes)).ger(curvature, &x, &x, 1.0);
            point.gradient += &score;
            each(&score);
        }
        point.information.fill_lower_triangle_with_upper_triangle();
        point
    }
}

impl Likelihood for Shares<'_> {
    fn point(&self, at: &DVector<f64>) -> Point {
        self.visit(at, |_| {})
    }
}
