//! `survival`: a logit on every account-month at risk, and another for closure, which competes with it.

use serde::Deserialize;

use super::Estimator;
use super::common::CommonSpec;
use super::design::Design;
use super::formula::{Case, Formula};
use super::logit::{Logit, Stepwise};
use super::part::Part;
use super::prepare::Prepared;
use super::{Estimated, Fitter};
use crate::error::Result;
use crate::model::{
    Predictor, Stored,
    survival::{Closure, Survival},
};

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct SurvivalSpec {
    event: Vec<String>,
    pub stepwise: Option<Stepwise>,
}

impl Estimator for SurvivalSpec {
    fn declare(&self, spec: &mut CommonSpec) -> Result<()> {
        spec.declare_event(&self.event);
        spec.declare_predictor(None);
        Stepwise::check(self.stepwise)
    }

    fn estimate(&self, fitter: &mut Fitter) -> Result<Estimated> {
        fit(self, fitter)
    }
}

fn fit(own: &SurvivalSpec, fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let mut rows = fitter.steps(true)?;
    let prepared = fitter.prepare(&mut rows)?;
    let is_event = panel.state_set(spec.event())?;
    let formula = prepared.formulas[0]
        .estimable(&prepared.view, &rows, &|row| Case::event(is_event[usize::from(panel.state[row])]))?;
    fitter.warn_of_unlagged(&prepared.view, &formula.terms, &[]);
    let design = Design::new(&prepared.view, &formula.terms, &rows, &|_| 0)?;
    let response = |row: usize| f64::from(is_event[usize::from(panel.state[row])]);
    let logit = Logit { name: "monthly hazard", design: &design, response: &response, progress: fitter.progress };
    let part = logit.fit(&rows, own.stepwise.map(|thresholds| (thresholds, &formula.origins[..])), false)?;
    let Predictor { intercept, coefficients, standard_errors } = part.predictor();
    let months = rows.iter().map(|&row| panel.month[row as usize]);
    let month_range = prepared
        .all_terms()
        .iter()
        .any(|term| term.uses_month)
        .then(|| months.fold([f64::MAX, f64::MIN], |[low, high], month| [low.min(month), high.max(month)]));
    let closed: Vec<String> =
        spec.rules.absorbing.iter().filter(|state| !spec.event().contains(state)).cloned().collect();
    let survivors: Vec<u32> = rows.iter().copied().filter(|&row| response(row as usize) == 0.0).collect();
    let closing = fit_closure(own, fitter, &prepared, &survivors)?;
    let closure = closing.as_ref().map(|part| Closure { states: closed, hazard: part.predictor() });
    let stored =
        Survival { event: spec.event().to_vec(), intercept, coefficients, standard_errors, month_range, closure };
    fitter.warn_of_endings();
    rows.iter_mut().for_each(|row| *row -= 1);
    let parts: Vec<Part> = [part].into_iter().chain(closing).collect();
    let inputs = prepared.inputs_read_by(&parts.iter().collect::<Vec<_>>());
    Ok(Estimated::new(Stored::Survival(stored), inputs, parts, rows))
}

/// On the steps without a default, so that the two likelihoods multiply. None if no account closes.
fn fit_closure(own: &SurvivalSpec, fitter: &mut Fitter, prepared: &Prepared, rows: &[u32]) -> Result<Option<Part>> {
    let panel = fitter.panel;
    if !rows.iter().any(|&row| panel.is_absorbed(row as usize)) {
        return Ok(None);
    }
    let fit_with = |formula: &Formula| {
        let design = Design::new(&prepared.view, &formula.terms, rows, &|_| 0)?;
        let logit = Logit {
            name: "monthly hazard of closure",
            design: &design,
            response: &|row| f64::from(panel.is_absorbed(row)),
            progress: fitter.progress,
        };
        logit.fit(rows, own.stepwise.map(|thresholds| (thresholds, &formula.origins[..])), false)
    };
    let formula = prepared.formulas[0].estimable(&prepared.view, rows, &|row| Case::event(panel.is_absorbed(row)))?;
    let cause = match fit_with(&formula) {
        Ok(part) => return Ok(Some(part)),
        Err(cause) => cause,
    };
    let constant = fit_with(&Formula::default())?;
    fitter
        .warnings
        .push(format!("closure has one hazard for all accounts, as the terms cannot be fitted to it ({cause})"));
    Ok(Some(constant))
}
