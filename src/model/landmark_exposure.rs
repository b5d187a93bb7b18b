//! `landmark_exposure`: the expected balance given default in month k, from the account as it is now.

use serde::{Deserialize, Serialize};

use super::block::Block;
use super::fading::{FadingPredictors, FadingValues, Timing};
use super::forecast::{Agenda, Requirements, Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Forecast, Output};
use super::predictor::{Predictor, number_slot, overflow};
use crate::error::{Code, Error, Place, Result};
use crate::numeric::Lanes;
use crate::terms::{Inputs, Scalar};

/// The EAD is the larger of the inputs `limit` and `balance`, times the predictor kept from 0 to `ceiling`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LandmarkExposure {
    pub timing: Timing,
    pub ceiling: f64,
    /// The predictor is added to the share that is drawn now, so that 0 means today's balance.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub from_balance: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<ExposureError>,
    /// Levels of the input `state` in which the EAD is the balance now.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub in_default: Vec<String>,
    /// Those in which it is 0.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub closed: Vec<String>,
    pub lasting: Predictor,
    #[serde(default)]
    pub fading: Vec<Predictor>,
}

/// Standard deviations, as shares of the EAD.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ExposureError {
    /// Of one balance at default about its forecast.
    pub of_one: f64,
    /// Of the forecasts' common level.
    pub of_level: f64,
}

#[derive(Debug)]
pub struct Compiled {
    from_balance: bool,
    error: Option<ExposureError>,
    share: FadingPredictors,
    ceiling: f64,
    balance: usize,
    limit: usize,
    state: Option<usize>,
    /// Positions among the state's levels.
    in_default: Vec<f64>,
    closed: Vec<f64>,
    closed_names: Vec<String>,
}

impl LandmarkExposure {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        if self.ceiling <= 0.0 {
            return Err(
                Error::invalid(Code::InvalidField, "the ceiling is a multiple of the limit, like 1.2").at("ceiling")
            );
        }
        if self
            .error
            .is_some_and(|error| ![error.of_one, error.of_level].iter().all(|share| (0.0..=100.0).contains(share)))
        {
            return Err(Error::invalid(Code::InvalidField, "an error is a share of the EAD, like 0.3").at("error"));
        }
        let mut share = FadingPredictors::new(&self.timing, inputs)?;
        share.add(&self.lasting, &self.fading, inputs)?;
        let level = |name: &String| inputs[inputs.slot("state")?].encode(&Scalar::Text(name.clone()));
        Ok(Compiled {
            share,
            from_balance: self.from_balance,
            error: self.error,
            ceiling: self.ceiling,
            balance: number_slot("balance", inputs).at("inputs")?,
            limit: number_slot("limit", inputs).at("inputs")?,
            state: inputs.slots("state").first().copied(),
            in_default: self.in_default.iter().map(level).collect::<Result<_>>().at("in_default")?,
            closed: self.closed.iter().map(level).collect::<Result<_>>().at("closed")?,
            closed_names: self.closed.clone(),
        })
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        vec![&outputs::EAD]
    }

    fn exposure_error(&self) -> Option<ExposureError> {
        self.error
    }

    fn nearest_horizon(&self) -> f64 {
        1.0
    }

    fn ignores_in_ending(&self, slot: usize, state: &str) -> bool {
        slot != self.balance || self.closed_names.iter().any(|closed| closed == state)
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.share.note_requirements(months.first, months.last, first_slot, requirements);
        [self.balance, self.limit]
            .into_iter()
            .chain(self.state)
            .for_each(|slot| requirements.read(first_slot + slot, 0, 0));
    }

    fn forecast(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    ) {
        let values: &mut FadingValues = workspace.scratch();
        let [balance, limit] =
            [self.balance, self.limit].map(|slot| block.frame.read(first_slot + slot, 0).at_least(0.0));
        let state = self.state.map_or(Lanes::splat(f64::NAN), |slot| block.frame.read(first_slot + slot, 0));
        let is_in = |levels: &[f64]| Lanes::indicator(|lane| levels.contains(&state[lane]));
        let settled = balance * is_in(&self.in_default);
        let base = (limit + (balance - limit).at_least(0.0))
            * (Lanes::ONE - is_in(&self.in_default) - is_in(&self.closed)).at_least(0.0);
        let is_drawn = |lane| self.from_balance && base[lane] > 0.0;
        let drawn = Lanes::from_fn(|lane| if is_drawn(lane) { balance[lane] / base[lane] } else { 0.0 });
        self.share.start(first_slot, block, values);
        out.ead.resize(agenda.stops.len(), 1);
        for (stop, &months) in agenda.stops.iter().enumerate() {
            let mut share = [Lanes::ZERO];
            self.share.evaluate(months as usize, block, values, |sums, share| share[0] = sums[0], &mut share);
            out.ead[stop][0] = settled + base * (drawn + share[0]).at_least(0.0).at_most(self.ceiling);
            block.require(&mut out.ead[stop][0], f64::is_finite, |_| overflow());
        }
        self.share.warn_of_extrapolation(agenda.stops.last().copied().unwrap_or(0.0), first_slot, values, block);
    }
}
