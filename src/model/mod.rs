//! Artefacts: their stored form, their checks, and their forecasts.

pub mod artefact;
pub mod baseline;
mod block;
mod chain;
pub mod exposure;
pub mod exposure_ratio;
mod forecast;
pub mod intensity;
pub mod logistic;
pub mod markov;
mod predictor;
pub mod provenance;
mod reference;
pub mod regime;
pub mod scale;
pub mod states;
pub mod suite;
pub mod survival;

use std::sync::Arc;

pub use artefact::{Artefact, Document, Stored};
pub use block::{Block, Warning};
pub use chain::{KernelOrder, Transition};
pub use forecast::{Agenda, Forecast, Grid, Requirements};
pub use predictor::{Coefficients, Predictor};
pub use reference::{Identity, Reference, Selector, check_alias, check_registry_name};
pub use states::States;

use crate::error::{Code, Error, Place, Result};
use crate::terms::Inputs;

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
    kind: Kind,
}

#[derive(Debug)]
enum Kind {
    Chain(chain::Chain),
    Survival(survival::Compiled),
    Logistic(logistic::Compiled),
    Exposure(exposure::Compiled),
    ExposureRatio(exposure_ratio::Compiled),
    Regime(regime::Compiled),
    Suite(suite::Compiled),
}

/// A model with the name and number that a response cites.
#[derive(Clone, Debug)]
pub struct Version {
    pub name: String,
    pub number: i32,
    pub model: Arc<Model>,
}

impl Model {
    /// Compiles anything but a suite.
    pub fn alone(document: Document) -> Result<Self> {
        Self::compile(document, &[])
    }

    /// `parts` are the models that [`Artefact::parts`] names, in that order.
    pub fn compile(document: Document, parts: &[Arc<Model>]) -> Result<Self> {
        let artefact = &document.artefact;
        let mut inputs = Inputs::new(artefact.common.inputs.clone()).at("inputs")?;
        let kind = match (&artefact.stored, parts) {
            (Stored::Markov(stored), _) => Kind::Chain(stored.compile(&inputs)?),
            (Stored::Intensity(stored), _) => Kind::Chain(stored.compile(&inputs)?),
            (Stored::Survival(stored), _) => Kind::Survival(stored.compile(&inputs)?),
            (Stored::Logistic(stored), _) => Kind::Logistic(stored.compile(&inputs)?),
            (Stored::Exposure(stored), _) => Kind::Exposure(stored.compile(&inputs)?),
            (Stored::ExposureRatio(stored), _) => Kind::ExposureRatio(stored.compile(&inputs)?),
            (Stored::Regime(stored), _) => Kind::Regime(stored.compile(&inputs)?),
            (Stored::Suite(stored), [pd, ead]) => {
                let suite = stored.compile(&inputs, pd, ead)?;
                inputs = pd.inputs.followed_by(&ead.inputs);
                Kind::Suite(suite)
            }
            (Stored::Suite(_), _) => {
                return Err(Error::invalid(Code::InvalidSuite, "a suite cannot be a part of a suite"));
            }
        };
        let scores = match &kind {
            Kind::Chain(chain) => chain.states.score_names(),
            Kind::Regime(regime) => regime.states.score_names(),
            Kind::Survival(_) => vec!["default".into()],
            Kind::Logistic(logistic) => logistic.scores.clone(),
            Kind::Exposure(_) | Kind::ExposureRatio(_) => vec![],
            Kind::Suite(suite) => suite.pd.scores.clone(),
        };
        let scale = scale::Scale::new(
            artefact.common.points,
            &artefact.common.bands,
            &scores,
            parts.first().map(|pd| &pd.scale),
        )?;
        let unconverged = provenance::says_unconverged(artefact) || parts.iter().any(|part| part.unconverged);
        Ok(Self { document, inputs, scale, scores, unconverged, kind })
    }

    pub fn kind_name(&self) -> &'static str {
        self.document.artefact.stored.kind_name()
    }

    pub fn description(&self) -> &str {
        &self.document.artefact.common.description
    }

    /// A suite's PD and EAD parts.
    pub fn parts(&self) -> Option<[&Arc<Model>; 2]> {
        if let Kind::Suite(suite) = &self.kind { Some([&suite.pd, &suite.ead]) } else { None }
    }

    /// A suite's PD part, or the model itself.
    pub fn pd_part(&self) -> &Model {
        self.parts().map_or(self, |[pd, _]| pd)
    }

    pub fn states(&self) -> Option<&States> {
        match &self.pd_part().kind {
            Kind::Chain(chain) => Some(&chain.states),
            Kind::Regime(regime) => Some(&regime.states),
            _ => None,
        }
    }

    pub fn regime(&self) -> Option<&regime::Compiled> {
        if let Kind::Regime(regime) = &self.pd_part().kind { Some(regime) } else { None }
    }

    pub fn score_index(&self, name: &str) -> Option<usize> {
        self.scores.iter().position(|score| score == name)
    }

    /// A logistic model gives each score at its own horizons only.
    pub fn has_score(&self, score: usize, horizon: f64) -> bool {
        if let Kind::Logistic(logistic) = &self.kind { logistic.outcome(score, horizon).is_some() } else { true }
    }

    /// The only horizons that a logistic model answers.
    pub fn fixed_horizons(&self) -> Option<Vec<f64>> {
        if let Kind::Logistic(logistic) = &self.kind { Some(logistic.horizons()) } else { None }
    }

    pub fn gives_hazard(&self) -> bool {
        matches!(self.pd_part().kind, Kind::Survival(_))
    }

    pub fn gives_ead(&self) -> bool {
        matches!(self.kind, Kind::Exposure(_) | Kind::ExposureRatio(_) | Kind::Suite(_))
    }

    /// For a survival model, which has no states: the names of those that mean the default has already happened.
    pub fn event_states(&self) -> Vec<&str> {
        match &self.pd_part().kind {
            Kind::Survival(survival) if survival.event.is_empty() && self.parts().is_some() => vec!["default"],
            Kind::Survival(survival) => survival.event.iter().map(String::as_str).collect(),
            _ => vec![],
        }
    }

    pub fn is_continuous(&self) -> bool {
        matches!(self.document.artefact.stored, Stored::Markov(_))
    }

    pub fn check_horizon(&self, months: f64) -> Result<()> {
        let invalid = |detail: String| Err(Error::invalid(Code::InvalidHorizon, detail));
        let kind = self.kind_name();
        let furthest = crate::limits::HORIZON_MONTHS;
        let nearest = if matches!(self.kind, Kind::Exposure(_) | Kind::Suite(_)) { 1.0 } else { 0.0 };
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
        self.note_requirements(stops[0] as i32, stops[stops.len() - 1].ceil() as i32, 0, &mut requirements);
        requirements
    }

    /// This model's slots start at `first_slot`.
    fn note_requirements(&self, nearest: i32, steps: i32, first_slot: usize, requirements: &mut Requirements) {
        match &self.kind {
            Kind::Chain(chain) => chain.note_requirements(steps, first_slot, requirements),
            Kind::Survival(survival) => survival.note_requirements(steps, first_slot, requirements),
            Kind::Logistic(logistic) => logistic.note_requirements(first_slot, requirements),
            Kind::Exposure(exposure) => exposure.note_requirements(nearest, steps, first_slot, requirements),
            Kind::ExposureRatio(ratio) => ratio.note_requirements(first_slot, requirements),
            Kind::Regime(regime) => regime.note_requirements(steps, requirements),
            Kind::Suite(suite) => {
                suite.pd.note_requirements(nearest, steps, first_slot, requirements);
                suite.ead.note_requirements(nearest, steps, first_slot + suite.pd.inputs.len(), requirements);
            }
        }
    }

    /// The months to compute, in order, to answer `horizons`. A suite's loss needs every month on the way.
    pub fn stops(&self, horizons: &[f64]) -> Vec<f64> {
        let mut stops = horizons.to_vec();
        stops.sort_by(f64::total_cmp);
        stops.dedup();
        match (&self.kind, stops.last()) {
            (Kind::Suite(_), Some(&furthest)) => (1..=furthest as u32).map(f64::from).collect(),
            _ => stops,
        }
    }

    /// Forecasts the accounts of `block`, which also receives their faults and warnings.
    pub fn forecast(&self, agenda: &Agenda, block: &mut Block, workspace: &mut Workspace, out: &mut Forecast) {
        self.forecast_from(0, agenda, block, workspace, out);
    }

    fn forecast_from(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    ) {
        match &self.kind {
            Kind::Chain(chain) => chain.forecast(agenda, block, &mut workspace.chain, out),
            Kind::Survival(survival) => survival.forecast(agenda, block, &mut workspace.pd_terms, out),
            Kind::Logistic(logistic) => logistic.forecast(agenda, block, &mut workspace.pd_terms, out),
            Kind::Exposure(exposure) => exposure.forecast(first_slot, agenda, block, &mut workspace.exposure, out),
            Kind::ExposureRatio(ratio) => ratio.forecast(first_slot, agenda, block, &mut workspace.ratio_terms, out),
            Kind::Regime(regime) => regime.forecast(agenda, block, out),
            Kind::Suite(suite) => suite.forecast(agenda, block, workspace, out),
        }
    }
}

/// Buffers kept from block to block. One workspace serves one model and one [`Agenda`].
#[derive(Debug, Default)]
pub struct Workspace {
    chain: chain::Scratch,
    pd_terms: predictor::Values,
    ratio_terms: predictor::Values,
    exposure: exposure::Scratch,
}

#[cfg(test)]
mod tests;
