//! `markov`: a continuous-time chain with proportional rates (Régis & Artes 2016).

use serde::{Deserialize, Serialize};

use super::chain::{Baselines, Chain, Step, Transition};
use super::states::{Cutoff, ScoreStates, States};
use crate::error::{Code, Error, Place, Result};
use crate::numeric::Lanes;
use crate::terms::Inputs;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Markov {
    pub states: Vec<String>,
    pub scores: ScoreStates,
    /// Each baseline is a rate per month, with every term at 0.
    pub transitions: Vec<Transition<f64>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cutoffs: Vec<Cutoff>,
}

impl Markov {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Chain> {
        let states = States::new(&self.states, &self.scores, &self.cutoffs)?;
        if let Some(index) = self.transitions.iter().position(|transition| transition.baseline < 0.0) {
            let detail = "a baseline is a rate per month, 0 or more; if this is its logarithm, exponentiate it";
            return Err(Error::invalid(Code::InvalidTransition, detail)).at("baseline").at(index).at("transitions");
        }
        let baselines = self.transitions.iter().map(|transition| Lanes::splat(transition.baseline)).collect();
        Chain::new(states, &self.transitions, Baselines::Constant(baselines), Step::Exponential, inputs)
    }
}
