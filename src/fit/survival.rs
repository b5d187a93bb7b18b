//! `survival`: a logit on every account-month at risk.

use serde::Deserialize;

use super::Estimator;
use super::common::CommonSpec;
use super::design::Design;
use super::formula::Case;
use super::logit::{Logit, Stepwise};
use super::{Estimated, Fitter};
use crate::error::Result;
use crate::model::{Predictor, Stored, survival::Survival};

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
        .estimable(&prepared.view, &rows, |row| Case::event(is_event[usize::from(panel.state[row])]))?;
    fitter.warn_of_unlagged(&prepared.view, &formula.terms, &[]);
    let design = Design::new(&prepared.view, &formula.terms, &rows, |_| 0)?;
    let response = |row: usize| f64::from(is_event[usize::from(panel.state[row])]);
    let logit = Logit { name: "monthly hazard", design: &design, response, progress: fitter.progress };
    let part = logit.fit(&rows, own.stepwise.map(|thresholds| (thresholds, &formula.origins[..])), false)?;
    let Predictor { intercept, coefficients, standard_errors } = part.predictor();
    let stored = Stored::Survival(Survival { event: spec.event().to_vec(), intercept, coefficients, standard_errors });
    rows.iter_mut().for_each(|row| *row -= 1);
    Ok(Estimated::new(stored, prepared.inputs_read_by(&[&part]), vec![part], rows))
}
