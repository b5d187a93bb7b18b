//! `logistic`: one observation an account, and a logit for each outcome.

use super::design::Design;
use super::logit::Logit;
use super::{Estimated, Fitter};
use crate::error::Result;
use crate::model::logistic::{Logistic, OutcomeLogit};
use crate::model::{Predictor, Stored};
use crate::panel::Fate;

pub(super) fn fit(fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let scope = fitter.scope;
    fitter.require_whole_months()?;
    let has_history = fitter.has_history()?;
    let mut observed = match spec.observe {
        Some(month) => month.rows(panel)?,
        None => panel
            .histories()
            .map(|rows| rows.clone().find(|&row| has_history(row)).unwrap_or(rows.start) as u32)
            .collect(),
    };
    crate::panel::count_left_out(&mut fitter.left_out, "not_the_observation_month", panel.len() - observed.len());
    fitter.retain(&mut observed, "other_group", |row| scope(row).is_some());
    fitter.retain(&mut observed, "already_absorbed", |row| !panel.is_absorbed(row));
    let prepared = fitter.prepare(&mut observed)?;
    let mut parts = Vec::new();
    let mut outcomes = Vec::new();
    for (outcome, formula) in spec.outcomes.iter().zip(&prepared.formulas) {
        let name = format!("{} at {} months", outcome.score, outcome.horizon);
        let is_event = panel.state_set(&spec.scores[&outcome.score])?;
        let fate = |row| panel.fate(row, outcome.horizon.into());
        let mut rows = observed.clone();
        fitter.retain(&mut rows, &format!("too_recent_for_{}_{}", outcome.score, outcome.horizon), |row| {
            fate(row) != Fate::TooRecent
        });
        fitter.retain(&mut rows, &format!("unseen_for_{}_{}", outcome.score, outcome.horizon), |row| {
            matches!(fate(row), Fate::Seen(_))
        });
        fitter.require_rows(&rows)?;
        let design = Design::new(&prepared.view, &formula.terms, &rows, |_| 0)?;
        let response = |row| f64::from(matches!(fate(row), Fate::Seen(state) if is_event[usize::from(state)]));
        let logit = Logit { name: &name, design: &design, response, progress: fitter.progress };
        let part = logit.fit(&rows, spec.stepwise.map(|thresholds| (thresholds, &formula.origins[..])), false)?;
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
    let inputs = prepared.inputs_read_by(&parts.iter().collect::<Vec<_>>());
    Ok(Estimated::new(Stored::Logistic(Logistic { outcomes }), inputs, parts, observed))
}
