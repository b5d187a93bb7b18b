//! `survival`: a logit for the monthly hazard of default (Leow & Crook 2016, on stability).

use serde::{Deserialize, Serialize};

use super::block::{CLOSED, IN_DEFAULT};
use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{Held, Predictor, Predictors, Values, check_month_range, read_terms};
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
    /// Terms read the months on book held within these.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub month_range: Option<[f64; 2]>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub closure: Option<Closure>,
}

/// An account that closes can no longer default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Closure {
    /// An account that gives one of these as its `state` has closed already.
    pub states: Vec<String>,
    /// The logit of closing in a month without a default.
    pub hazard: Predictor,
}

#[derive(Debug)]
pub struct Compiled {
    pub event: Vec<String>,
    closed: Vec<String>,
    /// That of default, then that of closure if there is one.
    logit: Predictors,
}

impl Survival {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        if !self.event.is_empty() {
            check_names(&self.event, limits::STATES).at("event")?;
        }
        check_month_range(self.month_range)?;
        let held = self.month_range.map(|range| Held { slots: vec![], month_range: Some(range) });
        let mut logit = held.map_or_else(Predictors::default, Predictors::holding);
        logit.add(self.intercept, read_terms(&self.coefficients, &self.standard_errors, inputs)?, inputs)?;
        let closed = self.closure.as_ref().map(|closure| closure.states.clone()).unwrap_or_default();
        if let Some(Closure { hazard, .. }) = &self.closure {
            check_names(&[&closed[..], &self.event].concat(), limits::STATES).at("states").at("closure")?;
            let terms = read_terms(&hazard.coefficients, &hazard.standard_errors, inputs);
            terms.and_then(|terms| logit.add(hazard.intercept, terms, inputs)).at("hazard").at("closure")?;
        }
        Ok(Compiled { event: self.event.clone(), closed, logit })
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

    fn closed_states(&self) -> &[String] {
        &self.closed
    }

    fn fault_of_first_release(&self) -> Option<&'static str> {
        Some(if self.logit.uses_month() {
            "this model's curve in `month` is extrapolated without bound, and it ignores closure, which overstates long PDs"
        } else {
            "this model ignores closure, which overstates long PDs"
        })
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.logit.note_requirements(1, months.last, first_slot, requirements);
    }

    /// PD is summed month by month rather than taken from 1, which would lose a small one.
    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        let values: &mut Values = workspace.scratch();
        out.scores.resize(agenda.stops.len(), 1);
        out.hazard.resize(agenda.stops.len(), 1);
        out.in_default = Lanes::indicator(|lane| block.state[lane] == IN_DEFAULT);
        self.logit.start(0, &block.frame, values);
        let mut month = 0;
        let mut pd = out.in_default;
        let mut surviving = Lanes::ONE - out.in_default - Lanes::indicator(|lane| block.state[lane] == CLOSED);
        out.open.resize(agenda.stops.len(), 1);
        let mut hazard = Lanes::ZERO;
        let mut staying = Lanes::ONE;
        for (stop, &months) in agenda.stops.iter().enumerate() {
            while month < months as i32 {
                month += 1;
                if self.logit.evaluate(month, block, values) {
                    let mut chances = [values.sums[0], Lanes::ZERO - values.sums[0]];
                    numeric::logistic(&mut chances);
                    [hazard, staying] = chances;
                    if let Some(&closure) = values.sums.get(1) {
                        let mut not_closing = [Lanes::ZERO - closure];
                        numeric::logistic(&mut not_closing);
                        staying = staying * not_closing[0];
                    }
                }
                pd += surviving * hazard;
                surviving = surviving * staying;
            }
            out.scores[stop][0] = pd.at_most(1.0);
            out.hazard[stop][0] = hazard;
            out.open[stop][0] = surviving;
        }
        self.logit.warn_outside_range(month.into(), block);
    }
}
