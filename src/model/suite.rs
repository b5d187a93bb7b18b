//! `suite`: a PD model and an EAD model answering together, with expected credit loss.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::{Agenda, Block, Forecast, Model, Requirements, States};
use crate::error::{Code, Error, Result, quoted};
use crate::terms::Inputs;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Suite {
    pub pd: String,
    pub ead: String,
    /// The share of the exposure that a default loses.
    pub lgd: f64,
    pub annual_discount_rate: f64,
}

#[derive(Debug)]
pub struct Compiled {
    pub pd: Arc<Model>,
    pub ead: Arc<Model>,
    default_score: usize,
    event_states: Vec<String>,
    lgd: f64,
    /// (1 + rate)^(−k/12), for k from 1.
    discounts: Vec<f64>,
}

impl Suite {
    /// Without its parts, which is how a part is compiled.
    pub(super) fn compile(&self, _: &Inputs) -> Result<Compiled> {
        Err(Error::invalid(Code::InvalidSuite, "a suite cannot be a part of a suite"))
    }

    pub(super) fn compile_with(&self, own_inputs: &Inputs, pd: &Arc<Model>, ead: &Arc<Model>) -> Result<Compiled> {
        let invalid = |field: &str, detail: &str| Err(Error::invalid(Code::InvalidSuite, detail).at(field));
        if !own_inputs.is_empty() {
            return invalid("inputs", "a suite takes its inputs from its parts; remove them here");
        }
        if !(0.0..=1.0).contains(&self.lgd) {
            return invalid("lgd", "lgd is a share from 0 to 1; write 60% as 0.6");
        }
        if !(-0.1..=10.0).contains(&self.annual_discount_rate) {
            return invalid("annual_discount_rate", "the rate is a fraction from -0.1 to 10; write 18% as 0.18");
        }
        let monthly = pd.fixed_horizons().is_none() && !pd.gives(&outputs::ECL);
        let Some(default_score) = pd.score_index("default").filter(|_| monthly) else {
            return invalid(
                "pd",
                "loss needs a PD for every month; name a markov, intensity, survival or regime model with a `default` score",
            );
        };
        if pd.states().is_some_and(|states| !states.is_closed(states.scores[default_score].1)) {
            return invalid(
                "pd",
                "accounts can leave this model's default states, so its PD is not cumulative; name one where they cannot",
            );
        }
        if !ead.gives(&outputs::EAD) || ead.gives(&outputs::ECL) {
            return invalid(
                "ead",
                &format!("this is a {} model; name an exposure or exposure_ratio model", ead.kind_name()),
            );
        }
        if let Some(input) = pd
            .inputs
            .iter()
            .find(|input| ead.inputs.slots(&input.name).iter().any(|&slot| ead.inputs[slot].kind != input.kind))
        {
            return invalid(
                "ead",
                &format!(
                    "{} is a number in one part and a category in the other; rename it in one",
                    quoted(&input.name)
                ),
            );
        }
        let months = 1..=crate::limits::HORIZON_MONTHS as u32;
        let discounts = months.map(|month| (1.0 + self.annual_discount_rate).powf(-f64::from(month) / 12.0)).collect();
        let event_states =
            if pd.event_states().is_empty() { vec!["default".into()] } else { pd.event_states().to_vec() };
        Ok(Compiled { pd: pd.clone(), ead: ead.clone(), default_score, event_states, lgd: self.lgd, discounts })
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        [&self.pd.outputs[..], &self.ead.outputs, &[&outputs::ECL]].concat()
    }

    fn states(&self) -> Option<&States> {
        self.pd.states()
    }

    fn scores(&self) -> Vec<String> {
        self.pd.scores.clone()
    }

    fn event_states(&self) -> &[String] {
        &self.event_states
    }

    fn nearest_horizon(&self) -> f64 {
        1.0
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.pd.kind.note_requirements(months, first_slot, requirements);
        self.ead.kind.note_requirements(months, first_slot + self.pd.inputs.len(), requirements);
    }

    /// `agenda.stops` are the months 1, 2, 3 and so on.
    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        self.pd.kind.forecast(0, agenda, block, workspace, out);
        self.ead.kind.forecast(self.pd.inputs.len(), agenda, block, workspace, out);
        out.ecl.resize(agenda.stops.len(), 1);
        // A default that has already happened is not discounted.
        let mut earlier = out.in_default;
        let mut loss = out.in_default * out.ead[0][0] * self.lgd;
        for stop in 0..agenda.stops.len() {
            let pd = out.scores[stop][self.default_score];
            loss += (pd - earlier).at_least(0.0) * out.ead[stop][0] * (self.lgd * self.discounts[stop]);
            block.require(&mut loss, f64::is_finite, |_| super::predictor::overflow());
            (out.ecl[stop][0], earlier) = (loss, pd);
        }
    }
}
