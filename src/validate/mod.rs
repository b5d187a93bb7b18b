//! Measures of a model against what happened.

pub mod compare;
mod cutoffs;
pub mod drift;
mod exposure;
mod observation;
mod outcomes;
mod predicted_states;
mod ranking;
mod report;
mod study;
mod term_structure;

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
    pub exposure: Vec<exposure::ExposureCheck>,
}

impl Study {
    pub fn validate(&self) -> Result<Validation> {
        let mut notes = self.notes.clone();
        let outcomes = self
            .settings
            .observe
            .map(|month| observation::Observation::new(self, month, &mut notes)?.check(&mut notes))
            .transpose()?;
        let exposure = exposure::check(self, &mut notes)?;
        Ok(Validation {
            models: self
                .models
                .iter()
                .map(|(name, version)| (name.clone(), version.model.document.digest.clone()))
                .collect(),
            notes,
            outcomes,
            exposure,
        })
    }

    /// The first model, with cut-offs and bands calibrated on the training accounts.
    pub fn calibrated(&self) -> Result<serde_json::Value> {
        let month = self.settings.observe.ok_or_else(study::needs_observation)?;
        observation::Observation::new(self, month, &mut vec![])?.calibrated_artefact()
    }
}

#[cfg(test)]
mod tests;
