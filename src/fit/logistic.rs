//! `logistic`: one observation an account, and a logit for each outcome.

use std::collections::HashMap;

use serde::Deserialize;

use super::Estimator;
use super::common::{CommonSpec, require};
use super::design::Design;
use super::formula::Case;
use super::logit::{Logit, Stepwise};
use super::{Estimated, Fitter};
use crate::error::Result;
use crate::history::When;
use crate::model::logistic::{Logistic, OutcomeLogit};
use crate::model::{Predictor, Stored};
use crate::panel::Fate;

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct LogisticSpec {
    outcomes: Vec<OutcomeSpec>,
    observe: Option<When>,
    pub stepwise: Option<Stepwise>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OutcomeSpec {
    pub score: String,
    pub horizon: u32,
    pub terms: Option<Vec<String>>,
}

impl Estimator for LogisticSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        require(
            !self.outcomes.is_empty(),
            "list what to predict, like outcomes = [{ score = \"default\", horizon = 12 }]",
        )?;
        for outcome in &self.outcomes {
            require((1..=600).contains(&outcome.horizon), "an outcome's horizon is 1 to 600 months")?;
            // A score that is not defined is the state of the same name.
            spec.rules.scores.entry(outcome.score.clone()).or_insert_with(|| vec![outcome.score.clone()]);
            spec.declare_predictor(outcome.terms.as_ref());
        }
        spec.rules.complete(&[], &[]);
        Stepwise::check(self.stepwise)
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit(self, fitter)
    }
}

fn fit(own: &LogisticSpec, fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let scope = fitter.scope;
    fitter.require_whole_months()?;
    let has_history = fitter.has_history()?;
    let mut observed = match own.observe {
        Some(month) => month.rows(panel)?,
        None => panel
            .histories()
            .map(|rows| rows.clone().find(|&row| has_history(row)).unwrap_or(rows.start) as u32)
            .collect(),
    };
    crate::statements::count_left_out(&mut fitter.left_out, "not_the_observation_month", panel.len() - observed.len());
    fitter.retain(&mut observed, "other_group", |row| scope(row).is_some());
    fitter.retain(&mut observed, "already_absorbed", |row| !panel.is_absorbed(row));
    let prepared = fitter.prepare(&mut observed)?;
    let mut parts = Vec::new();
    let mut outcomes = Vec::new();
    for (outcome, formula) in own.outcomes.iter().zip(&prepared.formulas) {
        let name = format!("{} at {} months", outcome.score, outcome.horizon);
        let is_event = panel.state_set(&spec.rules.scores[&outcome.score])?;
        let fate = |row| panel.fate(row, outcome.horizon.into());
        let mut rows = observed.clone();
        fitter.retain(&mut rows, &format!("too_recent_for_{}_{}", outcome.score, outcome.horizon), |row| {
            fate(row) != Fate::TooRecent
        });
        let weights: HashMap<u32, f64> =
            rows.iter().copied().zip(panel.outcome_weights(&rows, outcome.horizon.into())).collect();
        let weight = |row: usize| weights[&(row as u32)] * panel.weight(row);
        let is_censored = weights.values().any(|weight| *weight == 0.0);
        fitter.retain(&mut rows, &format!("unseen_for_{}_{}", outcome.score, outcome.horizon), |row| {
            matches!(fate(row), Fate::Seen(_))
        });
        fitter.require_rows(&rows)?;
        let response = |row| f64::from(matches!(fate(row), Fate::Seen(state) if is_event[usize::from(state)]));
        let formula = formula.estimable(&prepared.view, &rows, &|row| Case::event(response(row) == 1.0))?;
        let mut design = Design::new(&prepared.view, &formula.terms, &rows, &|_| 0)?;
        design.weight = is_censored.then_some(&weight);
        let logit = Logit { name: &name, design: &design, response: &response, progress: fitter.progress };
        let part = logit.fit(&rows, own.stepwise.map(|thresholds| (thresholds, &formula.origins[..])), is_censored)?;
        let Predictor { intercept, coefficients, standard_errors } = part.predictor();
        outcomes.push(OutcomeLogit {
            score: outcome.score.clone(),
            horizon: outcome.horizon,
            intercept,
            coefficients,
            standard_errors,
        });
        parts.push(part);
    }
    fitter.warn_of_endings();
    let inputs = prepared.inputs_read_by(&parts.iter().collect::<Vec<_>>());
    Ok(Estimated::new(Stored::Logistic(Logistic { outcomes }), inputs, parts, observed))
}
