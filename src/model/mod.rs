//! Artefacts: their stored form, their checks, and their forecasts.
//!
//! A [`Document`] is an artefact's canonical bytes, and a [`Model`] is one checked and compiled. Each kind has a file
//! with its stored form and a `Forecaster`, which declares what it reads and gives and then forecasts eight accounts at
//! a time. A new kind is such a file and a line in `artefact.rs`; `outputs.rs` says how to add an output.

pub mod artefact;
pub mod baseline;
mod block;
mod chain;
pub mod climate;
pub mod diff;
pub mod exposure;
pub mod exposure_ratio;
pub mod fading;
mod forecast;
mod forecaster;
pub mod intensity;
pub mod landmark;
pub mod landmark_exposure;
pub mod logistic;
pub mod markov;
pub mod maturity;
pub mod outputs;
mod predictor;
pub mod provenance;
pub mod recovery;
mod reference;
pub mod regime;
mod rules;
pub mod scale;
mod statements;
pub mod states;
pub mod suite;
pub mod survival;

use std::sync::Arc;

pub use artefact::{Artefact, Document, Stored};
pub use block::{Block, Warning};
pub use chain::{KernelOrder, Transition};
pub use forecast::{Agenda, Requirements, Window, Workspace};
pub use outputs::{Forecast, Include, Measure, Output};
pub use predictor::{Coefficients, Predictor};
pub use reference::{Identity, Reference, Selector, check_alias, check_registry_name};
pub use states::States;

use crate::error::{Code, Error, Place, Result};
use crate::history::{Recipe, StateReader};
use crate::names::are_near;
use crate::names::{Vocabulary, is_missing};
use crate::terms::Inputs;
use forecaster::Forecaster;

/// A checked artefact, ready to compute.
#[derive(Debug)]
pub struct Model {
    pub document: Document,
    pub inputs: Inputs,
    pub scale: scale::Scale,
    /// The names of the scores, in the order of [`Forecast::scores`].
    pub scores: Vec<String>,
    /// The fit behind this model, or behind one of its parts, stopped short of a maximum.
    pub unconverged: bool,
    /// What it can give, in the order of a JSON answer.
    pub outputs: Vec<&'static Output>,
    /// The scores, then the amounts that add up over accounts.
    pub measures: Vec<Measure>,
    state_names: Vocabulary,
    /// Those of its panel, where they are recorded.
    fitted_states: std::sync::OnceLock<Vocabulary>,
    read_in_changes: std::sync::OnceLock<Vec<String>>,
    /// As the model needs it, and with the balance too.
    statement_forms: [std::sync::OnceLock<Result<crate::statements::Form>>; 2],
    kind: Box<dyn Forecaster>,
}

/// A model with the name and number that a response cites.
#[derive(Clone, Debug)]
pub struct Version {
    pub name: String,
    pub number: i32,
    pub model: Arc<Model>,
}

impl Model {
    /// Compiles anything but a suite that refers to other models.
    pub fn alone(document: Document) -> Result<Self> {
        Self::compile(document, &[])
    }

    /// `parts` are the models that [`Artefact::parts`] names, in that order.
    pub fn compile(document: Document, parts: &[Arc<Model>]) -> Result<Self> {
        let artefact = &document.artefact;
        let mut inputs = Inputs::new(artefact.common.inputs.clone()).at("inputs")?;
        let kind: Box<dyn Forecaster> = match &artefact.stored {
            Stored::Suite(stored) => Box::new(stored.compile_with(&mut inputs, parts)?),
            stored => stored.compile(&inputs)?,
        };
        let parts: Vec<&Model> = kind.parts().iter().map(|part| &*part.model).collect();
        if let Some(rules) = &artefact.common.statements {
            StateReader::new(rules).and_then(|_| Recipe::of_all(rules)).at("statements")?;
        }
        let scores = kind.scores();
        let mut declared = kind.outputs();
        let has_measure = !scores.is_empty() || declared.iter().any(|output| output.sum.is_some());
        declared.extend((has_measure && (!inputs.is_empty() || kind.states().is_some())).then_some(&outputs::REASONS));
        let outputs: Vec<&Output> = outputs::ALL.iter().copied().filter(|output| declared.contains(output)).collect();
        let of_scores = scores.iter().enumerate().map(|(column, name)| Measure {
            name: name.clone(),
            output: &outputs::SCORES,
            column,
        });
        let amounts = outputs.iter().filter(|output| output.sum.is_some());
        let measures =
            of_scores.chain(amounts.map(|output| Measure { name: output.name.into(), output, column: 0 })).collect();
        let state_names = Vocabulary::new(
            kind.states().map_or(&[kind.event_states(), kind.closed_states()].concat(), |states| &states.names),
        );
        let scale = scale::Scale::new(
            artefact.common.points,
            &artefact.common.bands,
            &scores,
            parts.first().map(|pd| &pd.scale),
        )?;
        let unconverged = provenance::says_unconverged(artefact) || parts.iter().any(|part| part.unconverged);
        Ok(Self {
            document,
            inputs,
            scale,
            scores,
            unconverged,
            outputs,
            measures,
            state_names,
            fitted_states: Default::default(),
            read_in_changes: Default::default(),
            statement_forms: Default::default(),
            kind,
        })
    }

    pub fn kind_name(&self) -> &'static str {
        self.document.artefact.stored.kind_name()
    }

    pub fn description(&self) -> &str {
        &self.document.artefact.common.description
    }

    /// Empty for a model that is no suite.
    pub fn suite_parts(&self) -> &[suite::Part] {
        self.kind.parts()
    }

    /// A suite's parts, or the model itself.
    pub fn parts(&self) -> Vec<&Model> {
        let parts = self.suite_parts().iter().map(|part| &*part.model);
        parts.chain(self.suite_parts().is_empty().then_some(self)).collect()
    }

    /// A suite's part in this role.
    pub fn part(&self, role: &str) -> Option<&suite::Part> {
        self.suite_parts().iter().find(|part| part.role.name == role)
    }

    /// A suite's PD part, or the model itself.
    pub fn pd_part(&self) -> &Model {
        self.suite_parts().first().map_or(self, |part| &part.model)
    }

    pub fn states(&self) -> Option<&States> {
        self.kind.states()
    }

    /// A state's name as any request or file spells it, into its [`Block::state`]. None for a missing value.
    #[inline]
    pub fn read_state(&self, text: &str) -> Result<Option<usize>> {
        match (self.state_names.find(text), self.states()) {
            (None, None) => Ok(Some(0)),
            (Some(found), None) => {
                Ok(Some(if found < self.event_states().len() { block::IN_DEFAULT } else { block::CLOSED }))
            }
            (None, Some(states)) if !is_missing(text) => states.index(text).map(Some),
            (found, Some(_)) => Ok(found),
        }
    }

    /// For a kind that takes any other state for an open one: whether `text` is unlikely to be one.
    pub fn doubts_state(&self, text: &str) -> bool {
        if self.event_states().is_empty() || is_missing(text) {
            return false;
        }
        let fitted = self.fitted_states.get_or_init(|| {
            let rules = self.rules().unwrap_or_default();
            Vocabulary::new(if rules.states.is_empty() { &rules.seen.states } else { &rules.states })
        });
        match fitted.names() {
            [] => self.state_names.names().iter().any(|ending| are_near(text, ending)),
            _ => fitted.find(text).is_none(),
        }
    }

    /// How the model spells `text`, if `name` is the state or a category and has such a value.
    pub fn spelling<'a>(&'a self, name: &str, text: &'a str) -> &'a str {
        let position = if name == "state" { self.state_names.find(text) } else { None };
        let state = position.map(|state| &self.state_names.names()[state]);
        let level = |&slot: &usize| self.inputs[slot].levels.get(self.inputs.read_level(slot, text).ok()?? as usize);
        state.or_else(|| self.inputs.slots(name).iter().find_map(level)).map_or(text, String::as_str)
    }

    pub fn regime(&self) -> Option<&regime::Compiled> {
        self.pd_part().kind.regimes()
    }

    pub fn climate(&self) -> Option<&Arc<climate::Compiled>> {
        self.pd_part().kind.climate()
    }

    pub fn exposure_error(&self) -> Option<landmark_exposure::ExposureError> {
        self.parts().into_iter().find_map(|part| part.kind.exposure_error())
    }

    pub fn score_index(&self, name: &str) -> Option<usize> {
        self.scores.iter().position(|score| score == name)
    }

    /// A logistic model gives each score at its own horizons only.
    pub fn has_score(&self, score: usize, horizon: f64) -> bool {
        self.kind.has_score(score, horizon)
    }

    /// The only horizons that a logistic model answers.
    pub fn fixed_horizons(&self) -> Option<Vec<f64>> {
        self.kind.fixed_horizons()
    }

    pub fn gives(&self, output: &Output) -> bool {
        self.outputs.contains(&output)
    }

    /// The names of the numbers of an output that has several.
    pub fn labels(&self, shape: outputs::Shape) -> Vec<String> {
        match shape {
            outputs::Shape::Parts(parts) => parts.iter().map(|(name, _)| name.to_string()).collect(),
            outputs::Shape::ByState => self.states().map(|states| states.names.clone()).unwrap_or_default(),
            outputs::Shape::ByRegime => self.regime().map(|regime| regime.names.clone()).unwrap_or_default(),
            _ => vec![],
        }
    }

    pub fn measure(&self, name: &str) -> Option<&Measure> {
        self.measures.iter().find(|measure| measure.name == name)
    }

    pub fn has_measure(&self, measure: &Measure, horizon: f64) -> bool {
        measure.score().is_none_or(|score| self.has_score(score, horizon))
    }

    /// For a survival model, which has no states: the names of those that mean the default has already happened.
    pub fn event_states(&self) -> &[String] {
        self.kind.event_states()
    }

    /// What is wrong with each part that release 0.1 fitted.
    pub fn faults_of_first_release(&self) -> impl Iterator<Item = &'static str> {
        let is_of_that_release = |part: &&Model| {
            let common = &part.document.artefact.common;
            common.statements.is_none() && common.fit.as_ref().is_some_and(|fit| fit.contains_key("spec"))
        };
        self.parts().into_iter().filter(is_of_that_release).filter_map(|part| part.kind.fault_of_first_release())
    }

    pub fn is_continuous(&self) -> bool {
        matches!(self.document.artefact.stored, Stored::Markov(_))
    }

    pub fn check_horizon(&self, months: f64) -> Result<()> {
        let invalid = |detail: String| Err(Error::invalid(Code::InvalidHorizon, detail));
        let kind = self.kind_name();
        let furthest = crate::limits::HORIZON_MONTHS;
        let nearest = self.kind.nearest_horizon();
        if let Some(offered) = self.fixed_horizons().filter(|offered| !offered.contains(&months)) {
            return invalid(format!("this logistic model has no horizon {months}; it answers {offered:.0?}"));
        }
        if !(nearest..=furthest).contains(&months) {
            return invalid(format!(
                "a horizon of this {kind} model is {nearest} to {furthest} months; choose one within that"
            ));
        }
        if months.fract() != 0.0 && !self.is_continuous() {
            return invalid(format!("a horizon of this {kind} model is whole months; round {months}"));
        }
        Ok(())
    }

    /// What a forecast at `stops`, which are in order and not empty, reads and costs.
    pub fn requirements(&self, stops: &[f64]) -> Requirements {
        let mut requirements = Requirements::new(self.inputs.len());
        let months = Window { first: stops[0] as i32, last: stops[stops.len() - 1].ceil() as i32 };
        self.kind.note_requirements(months, 0, &mut requirements);
        requirements
    }

    /// The months to compute, in order, to answer `horizons`. A suite's loss needs every month on the way.
    pub fn stops(&self, horizons: &[f64]) -> Vec<f64> {
        let mut stops = horizons.to_vec();
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        match stops.last() {
            Some(&furthest) if self.gives(&outputs::ECL) => (1..=furthest as u32).map(f64::from).collect(),
            _ => stops,
        }
    }

    /// Forecasts the accounts of `block`, which also receives their faults and warnings.
    pub fn forecast(&self, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        self.kind.forecast(0, agenda, block, workspace, out);
    }
}

#[cfg(test)]
mod tests;
