//! `exposure_ratio`: EAD as a ratio to today's balance or limit (the rivals in Leow & Crook 2016, on exposure).

use serde::{Deserialize, Serialize};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::overflow;
use super::predictor::{Predictors, Values, number_slot, read_terms};
use super::{Agenda, Block, Coefficients, Forecast, Requirements};
use crate::error::{Place, Result};
use crate::numeric;
use crate::terms::Inputs;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Method {
    /// η · limit.
    Eadf,
    /// exp(η) · balance.
    Ccf,
    /// balance + logistic(η) · (limit − balance).
    Leq,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExposureRatio {
    pub method: Method,
    pub balance: String,
    pub limit: String,
    pub intercept: f64,
    pub coefficients: Coefficients,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Coefficients>,
}

#[derive(Debug)]
pub struct Compiled {
    method: Method,
    balance: usize,
    balance_name: String,
    limit: usize,
    ratio: Predictors,
}

impl ExposureRatio {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        let balance = number_slot(&self.balance, inputs).at("balance")?;
        let limit = number_slot(&self.limit, inputs).at("limit")?;
        let mut ratio = Predictors::default();
        ratio.add(self.intercept, read_terms(&self.coefficients, &self.standard_errors, inputs)?, inputs)?;
        Ok(Compiled { method: self.method, balance, balance_name: self.balance.clone(), limit, ratio })
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        vec![&outputs::EAD]
    }

    fn balance_input(&self) -> &str {
        &self.balance_name
    }

    fn note_requirements(&self, _: Window, first_slot: usize, requirements: &mut Requirements) {
        self.ratio.note_requirements(0, 0, first_slot, requirements);
        requirements.read(first_slot + self.balance, 0, 0);
        requirements.read(first_slot + self.limit, 0, 0);
    }

    fn forecast(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    ) {
        let values: &mut Values = workspace.scratch();
        self.ratio.start(first_slot, &block.frame, values);
        self.ratio.evaluate(0, block, values);
        let [balance, limit] = [self.balance, self.limit].map(|slot| block.frame.read(first_slot + slot, 0));
        let mut ratio = [values.sums[0]];
        let mut ead = match self.method {
            Method::Eadf => ratio[0] * limit,
            Method::Ccf => {
                numeric::exp(&mut ratio);
                block.require(&mut ratio[0], f64::is_finite, |lane| self.ratio.blame(0, lane, values));
                ratio[0] * balance
            }
            Method::Leq => {
                numeric::logistic(&mut ratio);
                balance + ratio[0] * (limit - balance)
            }
        };
        block.require(&mut ead, f64::is_finite, |_| overflow());
        out.ead.resize(agenda.stops.len(), 1);
        (0..agenda.stops.len()).for_each(|stop| out.ead[stop][0] = ead.at_least(0.0));
    }
}
