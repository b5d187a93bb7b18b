//! `landmark`: a monthly chain whose step k depends on the account as it is now, on k, and on the economy then.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::block::Block;
use super::chain::Chain;
use super::climate::{self, Climate};
use super::fading::{FadingPredictors, Timing};
use super::forecast::{Agenda, Requirements, Window, Workspace};
use super::forecaster::Forecaster;
use super::maturity::Maturity;
use super::outputs::{Forecast, Output};
use super::predictor::Predictor;
use super::states::{Cutoff, ScoreStates, States};
use crate::error::{Code, Error, Place, Result};
use crate::numeric::Lanes;
use crate::terms::{Inputs, Scalar};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Landmark {
    pub states: Vec<String>,
    pub scores: ScoreStates,
    pub timing: Timing,
    pub transitions: Vec<FadingTransition>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub climate: Option<Climate>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub maturity: Option<Maturity>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub cutoffs: Vec<Cutoff>,
}

/// The log of the odds of this move against staying in `from`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct FadingTransition {
    pub from: String,
    pub to: String,
    pub lasting: Predictor,
    #[serde(default)]
    pub fading: Vec<Predictor>,
}

#[derive(Debug)]
pub struct Compiled {
    chain: Chain,
    /// Where the state now is an input too: its slot, and each state that moves with its level there.
    as_input: Option<(usize, Vec<(usize, f64)>)>,
}

impl Landmark {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        let mut states = States::new(&self.states, &self.scores, &self.cutoffs)?;
        let mut log_odds = FadingPredictors::new(&self.timing, inputs)?;
        if self.transitions.is_empty() {
            return Err(Error::invalid(Code::InvalidTransition, "list at least one transition").at("transitions"));
        }
        for (index, FadingTransition { from, to, lasting, fading }) in self.transitions.iter().enumerate() {
            states.allow(from, to).and_then(|_| log_odds.add(lasting, fading, inputs)).at(index).at("transitions")?;
        }
        let levels = |&slot: &usize| {
            let level = |state: usize| Ok((state, inputs[slot].encode(&Scalar::Text(states.names[state].clone()))?));
            let moving = (0..states.len()).filter(|&state| !states.absorbs(state));
            moving.map(level).collect::<Result<_>>().map(|levels| (slot, levels)).at("levels").at(slot).at("inputs")
        };
        let as_input = inputs.slots("state").first().map(levels).transpose()?;
        log_odds.climate = self
            .climate
            .as_ref()
            .map(|climate| climate.compile(&states, inputs).map(Arc::new))
            .transpose()
            .at("climate")?;
        let maturity =
            self.maturity.as_ref().map(|maturity| maturity.compile(&states, inputs)).transpose().at("maturity")?;
        Ok(Compiled { chain: Chain::of_odds(states, log_odds, maturity), as_input })
    }
}

impl Compiled {
    /// Each other row of the matrix is the forecast for this account, were it in that state now.
    fn fill_other_rows(&self, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        let Some((slot, levels)) = &self.as_input else { return };
        let plain = Agenda { stops: agenda.stops.clone(), ..Agenda::default() };
        let own_states = block.state;
        let own_warnings = block.warnings.clone();
        let count = self.chain.states.len();
        let mut supposed = Forecast::default();
        for &(state, level) in levels {
            let own = block.frame.replace(*slot, level);
            block.state.fill(state);
            self.chain.forecast(0, &plain, block, workspace, &mut supposed);
            block.frame.columns[*slot] = own;
            for stop in 0..agenda.stops.len() {
                for (cell, chance) in out.matrix[stop][state * count..].iter_mut().zip(&supposed.distribution[stop]) {
                    *cell = Lanes::from_fn(|lane| if own_states[lane] == state { cell[lane] } else { chance[lane] });
                }
            }
        }
        block.state = own_states;
        block.warnings = own_warnings;
    }
}

impl Forecaster for Compiled {
    fn outputs(&self) -> Vec<&'static Output> {
        self.chain.outputs()
    }

    fn states(&self) -> Option<&States> {
        self.chain.states()
    }

    fn climate(&self) -> Option<&Arc<climate::Compiled>> {
        self.chain.climate()
    }

    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements) {
        self.chain.note_requirements(months, first_slot, requirements);
    }

    fn forecast(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    ) {
        self.chain.forecast(first_slot, agenda, block, workspace, out);
        if let Some(climate) = self.climate().filter(|_| agenda.range) {
            climate.describe(agenda, block, out);
        }
        if agenda.matrix {
            self.fill_other_rows(agenda, block, workspace, out);
        }
    }
}
