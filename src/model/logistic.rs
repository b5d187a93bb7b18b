//! `logistic`: one logit for each score and horizon (Régis & Artes 2016, models L1 to L4).

use serde::{Deserialize, Serialize};

use super::forecast::{Window, Workspace};
use super::forecaster::Forecaster;
use super::outputs::{self, Output};
use super::predictor::{Predictors, Values, read_terms};
use super::states::check_score_name;
use super::{Agenda, Block, Coefficients, Forecast, Requirements};
use crate::error::{Code, Error, Place, Result};
use crate::limits;
use crate::numeric::{self, Lanes};
use crate::terms::Inputs;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Logistic {
    pub outcomes: Vec<OutcomeLogit>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct OutcomeLogit {
    pub score: String,
    pub horizon: u32,
    pub intercept: f64,
    pub coefficients: Coefficients,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Coefficients>,
}

#[derive(Debug, Default)]
pub struct Compiled {
    pub scores: Vec<String>,
    /// (score, horizon) for each logit.
    outcomes: Vec<(usize, f64)>,
    logits: Predictors,
}

impl Logistic {
    pub(super) fn compile(&self, inputs: &Inputs) -> Result<Compiled> {
        if self.outcomes.is_empty() {
            return Err(Error::invalid(Code::InvalidOutcome, "list at least one outcome").at("outcomes"));
        }
        let mut compiled = Compiled::default();
        for (index, outcome) in self.outcomes.iter().enumerate() {
            compiled.add(outcome, inputs).at(index).at("outcomes")?;
        }
        Ok(compiled)
    }
}

impl Compiled {
    fn add(&mut self, outcome: &OutcomeLogit, inputs: &Inputs) -> Result<()> {
        check_score_name(&outcome.score).at("score")?;
        if !self.scores.contains(&outcome.score) {
            self.scores.push(outcome.score.clone());
        }
        let score = self.scores.iter().take_while(|name| **name != outcome.score).count();
        let horizon = outcome.horizon.into();
        if horizon > limits::HORIZON_MONTHS || score >= limits::SCORES || self.outcome(score, horizon).is_some() {
            let detail =
                format!("list each score and horizon once, with up to {} scores and horizons to 600", limits::SCORES);
            return Err(Error::invalid(Code::InvalidOutcome, detail));
        }
        self.outcomes.push((score, horizon));
        self.logits.add(outcome.intercept, read_terms(&outcome.coefficients, &outcome.standard_errors, inputs)?, inputs)
    }

    pub(super) fn outcome(&self, score: usize, horizon: f64) -> Option<usize> {
        self.outcomes.iter().position(|outcome| *outcome == (score, horizon))
    }

    pub(super) fn horizons(&self) -> Vec<f64> {
        let mut horizons: Vec<f64> = self.outcomes.iter().map(|outcome| outcome.1).collect();
        horizons.sort_by(f64::total_cmp);
        horizons.dedup();
        horizons
    }
}

impl Forecaster for Compiled {
    fn fixed_horizons(&self) -> Option<Vec<f64>> {
        Some(self.horizons())
    }

    fn has_score(&self, score: usize, horizon: f64) -> bool {
        self.outcome(score, horizon).is_some()
    }

    fn outputs(&self) -> Vec<&'static Output> {
        vec![&outputs::PD, &outputs::SCORES]
    }

    fn scores(&self) -> Vec<String> {
        self.scores.clone()
    }

    fn note_requirements(&self, _: Window, first_slot: usize, requirements: &mut Requirements) {
        self.logits.note_requirements(0, 0, first_slot, requirements);
    }

    fn forecast(&self, _: usize, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        let values: &mut Values = workspace.scratch();
        self.logits.start(0, &block.frame, values);
        self.logits.evaluate(0, block, values);
        numeric::logistic(&mut values.sums);
        out.scores.resize(agenda.stops.len(), self.scores.len());
        out.in_default = Lanes::ZERO;
        for (&(score, horizon), chance) in self.outcomes.iter().zip(&values.sums) {
            if let Some(stop) = agenda.stops.iter().position(|months| *months == horizon) {
                out.scores[stop][score] = *chance;
            }
        }
    }
}
