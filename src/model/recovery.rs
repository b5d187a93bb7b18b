//! `recovery`: the loss given default, from the share of what is still owed that each month of a workout brings.

use serde::{Deserialize, Serialize};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{Predictors, Values, read_terms};
use super::{Agenda, Block, Coefficients, Forecast, Requirements};
use crate::error::{Code, Error, Place, Result};
use crate::limits;
use crate::numeric::{self, LANES, Lanes};
use crate::terms::{Inputs, Term};

/// Odds beyond e to this power are as good as certain, and further ones would overflow.
const LARGEST_LOGIT: f64 = 200.0;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Recovery {
    /// The states that mean default.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub event: Vec<String>,
    /// For each month after default: the share of what is still owed that comes back, where the predictor is 0.
    pub recovered: Vec<f64>,
    /// The same, of what that month costs. It may be left out.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub costs: Vec<f64>,
    pub intercept: f64,
    pub coefficients: Coefficients,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Coefficients>,
}

#[derive(Debug)]
pub struct Compiled {
    stored: Recovery,
    logit: Predictors,
}

impl Recovery {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        let invalid = |detail: &str| Err(Error::invalid(Code::InvalidField, detail));
        let months = self.recovered.len();
        if !(1.0..=limits::HORIZON_MONTHS).contains(&(months as f64))
            || self.recovered.iter().any(|share| !(0.0..=1.0).contains(share))
        {
            return invalid("give a share from 0 to 1 for each month of a workout, up to 600").at("recovered");
        }
        if ![0, months].contains(&self.costs.len()) || self.costs.iter().any(|share| share.abs() > 1e6) {
            return invalid("give a share of what is owed for each month of `recovered`, or leave this out")
                .at("costs");
        }
        let mut logit = Predictors::default();
        logit.add(self.intercept, self.terms(inputs)?, inputs)?;
        Ok(Compiled { stored: self.clone(), logit })
    }

    /// Each with its coefficient.
    pub fn terms(&self, inputs: &Inputs) -> Result<Vec<(Term, f64)>> {
        read_terms(&self.coefficients, &self.standard_errors, inputs)
    }

    /// hₜ, for month `index` + 1 after default and an account whose predictor multiplies the odds by `odds`.
    pub fn share(&self, index: usize, odds: f64) -> f64 {
        let usual = self.recovered.get(index).copied().unwrap_or(0.0);
        usual * odds / (1.0 - usual + usual * odds)
    }

    pub fn cost(&self, index: usize) -> f64 {
        self.costs.get(index).copied().unwrap_or(0.0)
    }

    /// Working back from the last month, a unit owed after month t − 1 is worth d · (hₜ − cₜ + (1 − hₜ) · its worth after t).
    fn loss(&self, logit: Lanes, discount: Lanes, months_gone: [u32; LANES]) -> Lanes {
        let mut odds = [logit.at_least(-LARGEST_LOGIT).at_most(LARGEST_LOGIT)];
        numeric::exp(&mut odds);
        let mut worth = Lanes::ZERO;
        for index in (0..self.recovered.len()).rev() {
            let share = odds[0].map(|odds| self.share(index, odds));
            let earlier = discount * (share - self.cost(index) + (Lanes::ONE - share) * worth);
            worth = Lanes::from_fn(|lane| if index as u32 >= months_gone[lane] { earlier[lane] } else { worth[lane] });
        }
        (Lanes::ONE - worth).at_least(0.0)
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        vec![&outputs::LGD]
    }

    fn ignores_in_ending(&self, _: usize, state: &str) -> bool {
        self.stored.event.iter().all(|default| default != state)
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.logit.note_requirements(0, months.last, first_slot, requirements);
        requirements.work += 10.0 * self.stored.recovered.len() as f64;
    }

    /// An account in default has one LGD at every stop: that of the rest of its workout, on what it owes now.
    fn forecast(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    ) {
        let values: &mut Values = workspace.scratch();
        let discount = out.monthly_discount.unwrap_or(Lanes::ONE);
        let months_in_default = block.months_in_default;
        self.logit.start(first_slot, &block.frame, values);
        self.logit.evaluate(0, block, values);
        let now = self.stored.loss(values.sums[0], discount, months_in_default.map(Option::unwrap_or_default));
        let mut lgd = now;
        out.lgd.resize(agenda.stops.len(), 1);
        for (stop, &months) in agenda.stops.iter().enumerate() {
            if self.logit.evaluate(months as i32, block, values) {
                let then = self.stored.loss(values.sums[0], discount, [0; LANES]);
                lgd = Lanes::from_fn(|lane| if months_in_default[lane].is_some() { now[lane] } else { then[lane] });
            }
            out.lgd[stop][0] = lgd;
        }
    }
}
