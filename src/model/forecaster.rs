//! What every kind of model does once it is compiled.

use std::sync::Arc;

use super::block::Block;
use super::climate;
use super::forecast::{Agenda, Requirements, Window, Workspace};
use super::landmark_exposure::ExposureError;
use super::outputs::{Forecast, Output};
use super::regime;
use super::states::States;
use super::suite::Part;

/// A model's slots start at `first_slot`, which is 0 except in a suite's later parts.
pub trait Forecaster: std::fmt::Debug + Send + Sync {
    /// What [`Self::forecast`] can fill, in any order.
    fn outputs(&self) -> Vec<&'static Output>;

    /// Records what is read and computed for stops from `months.first` to `months.last`.
    fn note_requirements(&self, months: Window, first_slot: usize, requirements: &mut Requirements);

    /// Forecasts the accounts of `block`, which also receives their faults and warnings.
    fn forecast(
        &self,
        first_slot: usize,
        agenda: &Agenda,
        block: &mut Block,
        workspace: &mut Workspace,
        out: &mut Forecast,
    );

    fn states(&self) -> Option<&States> {
        None
    }

    /// In the order of [`Forecast::scores`].
    fn scores(&self) -> Vec<String> {
        self.states().map(States::score_names).unwrap_or_default()
    }

    /// For a kind without states: the names of those that mean that the default has already happened.
    fn event_states(&self) -> &[String] {
        &[]
    }

    /// What it gives an account that has ended in this state does not depend on this slot of its own.
    fn ignores_in_ending(&self, _slot: usize, _state: &str) -> bool {
        self.states().is_some() || !self.event_states().is_empty()
    }

    /// For a kind without states: the names of those that mean that the account has closed.
    fn closed_states(&self) -> &[String] {
        &[]
    }

    /// The input that an exposure model takes for the balance now.
    fn balance_input(&self) -> &str {
        "balance"
    }

    /// What a fit by release 0.1 got wrong for this model, and a new fit mends.
    fn fault_of_first_release(&self) -> Option<&'static str> {
        None
    }

    /// Of a suite.
    fn parts(&self) -> &[Part] {
        &[]
    }

    /// The only horizons that it answers.
    fn fixed_horizons(&self) -> Option<Vec<f64>> {
        None
    }

    fn has_score(&self, _score: usize, _horizon: f64) -> bool {
        true
    }

    fn regimes(&self) -> Option<&regime::Compiled> {
        None
    }

    fn climate(&self) -> Option<&Arc<climate::Compiled>> {
        None
    }

    fn exposure_error(&self) -> Option<ExposureError> {
        None
    }

    /// In months.
    fn nearest_horizon(&self) -> f64 {
        0.0
    }
}
