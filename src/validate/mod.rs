//! Measures of a model against what happened.
//!
//! A [`Study`] loads the panel by the models' own rules. `backtest` compares the forecasts' levels with the outcomes, and
//! `outcomes.rs` measures their ranking in one month. Each check returns figures that serialise, which `report.rs` lays
//! out. A new check is a file, a field of [`Validation`] and a part of the report.

mod backtest;
pub mod compare;
mod cutoffs;
pub mod drift;
mod exposure;
mod observation;
pub mod origins;
mod outcomes;
mod predicted_states;
mod ranking;
mod report;
mod study;
mod term_structure;

use std::io::Write;

use serde::Serialize;

pub use study::{Leavers, Settings, Study};

use crate::error::Result;

#[derive(Default, Serialize)]
pub struct Validation {
    /// Each model's name and digest.
    pub models: indexmap::IndexMap<String, String>,
    /// What a reader must know to weigh the figures.
    pub notes: Vec<String>,
    #[serde(flatten)]
    pub outcomes: Option<outcomes::Outcomes>,
    pub backtests: Vec<backtest::Backtest>,
    pub exposure: Vec<exposure::ExposureCheck>,
}

impl Study {
    /// Each account's forecast and outcome go to `forecasts`.
    pub fn validate(&self, mut forecasts: Option<&mut dyn Write>) -> Result<Validation> {
        backtest::start_forecasts(forecasts.as_deref_mut().filter(|_| self.settings.observe.is_some()))?;
        self.measure(forecasts)
    }

    /// The same, with no header before the forecasts.
    fn measure(&self, forecasts: Option<&mut (dyn Write + '_)>) -> Result<Validation> {
        let mut notes = self.notes.clone();
        let mut outcomes = None;
        let mut backtests = Vec::new();
        if let Some(months) = self.settings.observe {
            outcomes = Some(observation::Observation::new(self, months.first, &mut notes)?.check(&mut notes)?);
            backtests = backtest::run(self, months, forecasts, &mut notes)?;
        }
        let exposure = exposure::check(self, &mut notes)?;
        Ok(Validation {
            models: self
                .models
                .iter()
                .map(|(name, version)| (name.clone(), version.model.document.digest.clone()))
                .collect(),
            notes,
            outcomes,
            backtests,
            exposure,
        })
    }

    /// The first model, with cut-offs and bands calibrated on the training accounts.
    pub fn calibrated(&self) -> Result<serde_json::Value> {
        let month = self.settings.observe.ok_or_else(study::needs_observation)?.first;
        observation::Observation::new(self, month, &mut vec![])?.calibrated_artefact()
    }
}

#[cfg(test)]
mod tests;
