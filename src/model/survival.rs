//! `survival`: a logit for the monthly hazard of default (Leow & Crook 2016, on stability).

use serde::{Deserialize, Serialize};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{Predictors, Values, read_terms};
use super::{Agenda, Block, Coefficients, Forecast, Requirements};
use crate::error::{Place, Result};
use crate::limits;
use crate::numeric::{self, Lanes};
use crate::terms::{Inputs, check_names};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Survival {
    /// An account that gives one of these as its `state` has already defaulted.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub event: Vec<String>,
    pub intercept: f64,
    pub coefficients: Coefficients,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Coefficients>,
}

#[derive(Debug)]
pub struct Compiled {
    pub event: Vec<String>,
    logit: Predictors,
}

impl Survival {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        if !self.event.is_empty() {
            check_names(&self.event, limits::STATES).at("event")?;
        }
        let mut logit = Predictors::default();
        logit.add(self.intercept, read_terms(&self.coefficients, &self.standard_errors, inputs)?, inputs)?;
        Ok(Compiled { event: self.event.clone(), logit })
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        vec![&outputs::PD, &outputs::SCORES, &outputs::HAZARD]
    }

    fn scores(&self) -> Vec<String> {
        vec!["default".into()]
    }

    fn event_states(&self) -> &[String] {
        &self.event
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.logit.note_requirements(1, months.last, first_slot, requirements);
    }

    /// PD is summed month by month rather than taken from 1, which would lose a small one.
    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        let values: &mut Values = workspace.scratch();
        out.scores.resize(agenda.stops.len(), 1);
        out.hazard.resize(agenda.stops.len(), 1);
        out.in_default = Lanes::indicator(|lane| block.state[lane] == 1);
        self.logit.start(0, &block.frame, values);
        let mut month = 0;
        let mut pd = out.in_default;
        let mut surviving = Lanes::ONE - out.in_default;
        // The hazard, and 1 less the hazard.
        let mut chances = [Lanes::ZERO; 2];
        for (stop, &months) in agenda.stops.iter().enumerate() {
            while month < months as i32 {
                month += 1;
                if self.logit.evaluate(month, block, values) {
                    chances = [values.sums[0], Lanes::ZERO - values.sums[0]];
                    numeric::logistic(&mut chances);
                }
                pd += surviving * chances[0];
                surviving = surviving * chances[1];
            }
            out.scores[stop][0] = pd.at_most(1.0);
            out.hazard[stop][0] = chances[0];
        }
    }
}
