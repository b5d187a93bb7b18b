//! `intensity`: one Cox model a transition, with baselines by month on book (Leow & Crook 2014).

use serde::{Deserialize, Serialize};

use super::baseline::{Baseline, Extended};
pub use super::chain::Step;
use super::chain::{Baselines, Chain, Transition};
use super::states::{Cutoff, ScoreStates, States};
use crate::error::{Place, Result};

use crate::terms::Inputs;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Intensity {
    pub states: Vec<String>,
    pub scores: ScoreStates,
    #[serde(default)]
    pub step: Step,
    pub transitions: Vec<Transition<Baseline>>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cutoffs: Vec<Cutoff>,
}

impl Intensity {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Chain> {
        let states = States::new(&self.states, &self.scores, &self.cutoffs)?;
        let extend = |(index, transition): (usize, &Transition<Baseline>)| {
            Extended::new(&transition.baseline).at("baseline").at(index)
        };
        let baselines = self.transitions.iter().enumerate().map(extend).collect::<Result<_>>().at("transitions")?;
        Chain::new(states, &self.transitions, Baselines::ByMonth(baselines), self.step, inputs)
    }
}
