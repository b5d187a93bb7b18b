//! `intensity`: a Cox model for each transition, on months on book.
//!
//! A row is at risk in its own month only, which is also what delayed entry means. So each month's risk set is
//! summed once, and a pass is linear in the rows.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};
use serde::Deserialize;

use super::Estimator;
use super::common::{CommonSpec, Transition, require};
use super::design::{Cross, Design, Tile};
use super::formula::Case;
use super::part::Part;
use super::pooling::{RiskSet, pooled};
use super::search::NamedSearch;
use super::steps::move_name;
use super::{Estimated, Fitter};
use crate::error::Code;
use crate::error::Result;
use crate::history::OnFault;
use crate::model::Stored;
use crate::model::baseline::Baseline;
use crate::model::intensity::Intensity;
use crate::model::intensity::Step;
use crate::numeric;
use crate::numeric::newton::{Likelihood, Point};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct IntensitySpec {
    transitions: Vec<Transition>,
    impossible: OnFault,
    ties: Ties,
    step: Step,
    /// Months are pooled until they hold so many expected events.
    pool_below: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Ties {
    #[default]
    Breslow,
    Efron,
}

impl Estimator for IntensitySpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        require(spec.weight.is_none() || self.ties == Ties::Breslow, "weights need ties = \"breslow\"")?;
        spec.declare_transitions(&self.transitions)
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit(self, fitter)
    }
}

fn fit(own: &IntensitySpec, fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let scope = fitter.scope;
    let states = fitter.spec.chain()?;
    let mut rows = fitter.steps(true)?;
    fitter.settle_impossible(own.impossible, &mut rows, |from, to| states.moves.contains(&(from, to)))?;
    let prepared = fitter.prepare(&mut rows)?;
    fitter.warn_of_unlagged(&prepared.view, &prepared.all_terms(), &[]);
    let events = fitter.count_moves(&states, rows.iter().map(|&row| row as usize), |pair, change| pair == change)?;
    let mut parts = Vec::new();
    let mut transitions = Vec::new();
    for ((&(from, to), formula), events) in states.moves.iter().zip(&prepared.formulas).zip(events) {
        let name = move_name(&states, (from, to));
        let at_risk: Vec<u32> =
            rows.iter().copied().filter(|&row| usize::from(panel.state[row as usize - 1]) == from).collect();
        let group =
            |row: usize| group(scope(row).unwrap_or(0), panel.month[row] as u32, usize::from(panel.state[row]) == to);
        let case = |row: usize| Case { stratum: group(row) / 2, is_event: Some(group(row) % 2 == 1) };
        let formula = formula.estimable(&prepared.view, &at_risk, &case)?;
        let design = Design::new(&prepared.view, &formula.terms, &at_risk, &group)?;
        let (mut part, baseline) = Cox::new(&design, own.ties).fit(&name, own.pool_below.unwrap_or(5.0), fitter)?;
        part.figures.insert(1, ("events", events as f64));
        transitions.push(part.transition(&states, (from, to), baseline));
        parts.push(part);
    }
    let stored = Intensity {
        states: spec.rules.states.clone(),
        scores: spec.rules.scores.clone(),
        step: own.step,
        transitions,
        cutoffs: vec![],
    };
    rows.iter_mut().for_each(|row| *row -= 1);
    Ok(Estimated::new(Stored::Intensity(stored), prepared.view.inputs.to_vec(), parts, rows))
}

/// A risk set is `group / 2`, and the lowest bit marks its events.
pub(super) fn group(stratum: u8, month: u32, is_event: bool) -> u32 {
    (u32::from(stratum) << 16 | month) << 1 | u32::from(is_event)
}

pub(super) struct Cox<'a> {
    design: &'a Design<'a>,
    ties: Ties,
    /// At the coefficients last evaluated: each risk set's step in the cumulative hazard.
    increments: std::cell::RefCell<BTreeMap<u32, RiskSet>>,
}

/// Over the rows of a group. With the intercept's column, `weighted` holds Σw, Σw·x and Σw·x·xᵀ, for w = exp(β·x).
#[derive(Clone)]
struct Sums {
    weighted: Cross,
    /// Σx, for events; its first entry counts them.
    plain: DVector<f64>,
}

impl<'a> Cox<'a> {
    pub fn new(design: &'a Design<'a>, ties: Ties) -> Self {
        Self { design, ties, increments: Default::default() }
    }

    fn sums(&self, beta: &[f64]) -> BTreeMap<u32, Sums> {
        let zero = Sums { weighted: Cross::new(beta.len()), plain: DVector::zeros(beta.len()) };
        let visit = |groups: &mut BTreeMap<u32, Sums>, tile: &Tile| {
            let sums = groups.entry(tile.group).or_insert_with(|| zero.clone());
            let mut weights = tile.combine(beta);
            numeric::exp(&mut weights[..tile.blocks]);
            tile.weigh([&mut weights]);
            sums.weighted.add(tile, &weights);
            if tile.group & 1 == 1 {
                tile.project(&tile.weights(), sums.plain.as_mut_slice());
            }
        };
        self.design.sum(BTreeMap::new, visit, |total, piece| {
            for (group, more) in piece {
                let sums = total.entry(group).or_insert_with(|| zero.clone());
                sums.weighted.merge(&more.weighted);
                sums.plain += more.plain;
            }
        })
    }

    fn fit(&self, name: &str, fewest_events: f64, fitter: &mut Fitter) -> Result<(Part, Baseline)> {
        let design = self.design;
        let columns = self.design.all_columns();
        design.check_rank(name, &columns)?;
        if let Some(term) = design.terms.iter().find(|term| term.reads.is_empty()) {
            let detail = format!(
                "{name}: the term `{}` is collinear with the baseline, which already varies by month; remove it",
                term.text
            );
            return Err(crate::error::Error::invalid(Code::CollinearTerms, detail));
        }
        // The search ends within 1e-5 standard errors of the point that it last evaluated, whose increments serve.
        let maximum = NamedSearch::of_columns(name, design, &columns[1..]).maximise(
            self,
            DVector::zeros(design.terms.len()),
            fitter.progress,
        )?;
        let covariance = maximum.covariance.insert_row(0, 0.0).insert_column(0, 0.0);
        let mut part = Part {
            ratio: Some("hazard ratio"),
            log_likelihood: Some(maximum.value),
            ..Part::new(name, design, &columns, &maximum.at.insert_row(0, 0.0), &covariance)
        };
        let factor = part.baseline_factor()?;
        part.terms.remove(0);
        (part.estimates, part.covariance) =
            (part.estimates.remove_row(0), part.covariance.remove_row(0).remove_column(0));
        part.figures.push(("iterations", maximum.iterations as f64));

        let by_month = self.increments.take();
        let first = by_month.keys().next().copied().unwrap_or(0);
        let months = first..=by_month.keys().copied().rfind(|set| set >> 16 == first >> 16).unwrap_or(0);
        let empty = months.clone().filter(|month| !by_month.contains_key(month)).count();
        if empty > 0 && fewest_events <= 0.0 {
            fitter.warnings.push(format!(
                "{name}: no account is at risk in {empty} of the baseline's months, where its step is 0"
            ));
        }
        let sets: Vec<RiskSet> = months.map(|month| by_month.get(&month).copied().unwrap_or_default()).collect();
        let (steps, after) = pooled(&sets, fewest_events);
        let increments = steps.into_iter().map(|step| step * factor).collect();
        Ok((part, Baseline { first_month: first & 0xffff, increments, after: after.map(|step| step * factor) }))
    }
}

impl Likelihood for Cox<'_> {
    fn point(&self, at: &DVector<f64>) -> Point {
        let beta = at.clone().insert_row(0, 0.0);
        let groups = self.sums(beta.as_slice());
        let width = beta.len();
        let mut value = 0.0;
        let mut gradient = DVector::zeros(width);
        let mut information = DMatrix::zeros(width, width);
        let mut increments: BTreeMap<u32, RiskSet> = BTreeMap::new();
        groups
            .iter()
            .for_each(|(group, sums)| increments.entry(group / 2).or_default().at_risk += sums.weighted.total_weight());
        for (group, events) in groups.iter().filter(|(group, _)| *group & 1 == 1) {
            let tied = events.weighted.matrix();
            let count = events.plain[0];
            let all = groups.get(&(group - 1)).map_or_else(|| tied.clone(), |others| others.weighted.matrix() + &tied);
            // Efron's k-th event faces the risk set less k / count of the tied events. For those denominators d and
            // shares s, `once` holds Σ1/d and Σs/d, and `twice` Σ1/d², Σs/d² and Σs²/d².
            let mut once = [0.0; 2];
            let mut twice = [0.0; 3];
            let (repeats, weight) = if self.ties == Ties::Efron { (count as usize, 1.0) } else { (1, count) };
            for share in (0..repeats).map(|k| k as f64 / count) {
                let denominator = all[0] - share * tied[0];
                value -= weight * denominator.ln();
                (0..2).for_each(|power| once[power] += weight * share.powi(power as i32) / denominator);
                (0..3)
                    .for_each(|power| twice[power] += weight * share.powi(power as i32) / (denominator * denominator));
            }
            let all_x = all.column(0);
            let tied_x = tied.column(0);
            value += events.plain.dot(&beta);
            gradient += &events.plain - all_x * once[0] + tied_x * once[1];
            information += &all * once[0] - &tied * once[1];
            for (weight, left, right) in [
                (-twice[0], &all_x, &all_x),
                (twice[1], &all_x, &tied_x),
                (twice[1], &tied_x, &all_x),
                (-twice[2], &tied_x, &tied_x),
            ] {
                information.ger(weight, left, right, 1.0);
            }
            increments.entry(group / 2).or_default().step = once[0];
        }
        self.increments.replace(increments);
        Point { value, gradient: gradient.remove_row(0), information: information.remove_row(0).remove_column(0) }
    }
}
