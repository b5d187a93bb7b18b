//! `survival`: a logit on every account-month at risk.

use super::design::Design;
use super::logit::Logit;
use super::{Estimated, Fitter};
use crate::error::Result;
use crate::model::{Predictor, Stored, survival::Survival};

pub(super) fn fit(fitter: &mut Fitter) -> Result<Estimated> {
    let spec = fitter.spec;
    let panel = fitter.panel;
    let mut rows = fitter.steps(true)?;
    let prepared = fitter.prepare(&mut rows)?;
    let is_event = panel.state_set(&spec.event)?;
    let formula = &prepared.formulas[0];
    fitter.warn_of_unlagged(&prepared.view, &formula.terms, &[]);
    let design = Design::new(&prepared.view, &formula.terms, &rows, |_| 0)?;
    let response = |row: usize| f64::from(is_event[usize::from(panel.state[row])]);
    let logit = Logit { name: "monthly hazard", design: &design, response, progress: fitter.progress };
    let part = logit.fit(&rows, spec.stepwise.map(|thresholds| (thresholds, &formula.origins[..])), false)?;
    let Predictor { intercept, coefficients, standard_errors } = part.predictor();
    let stored = Stored::Survival(Survival { event: spec.event.clone(), intercept, coefficients, standard_errors });
    rows.iter_mut().for_each(|row| *row -= 1);
    Ok(Estimated::new(stored, prepared.inputs_read_by(&[&part]), vec![part], rows))
}
