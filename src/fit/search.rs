//! A search for a maximum, whose failure names the terms at fault.

use nalgebra::DVector;

use super::Progress;
use super::design::{Design, INTERCEPT};
use crate::error::{Code, Error, Result, listed};
use crate::numeric::newton::{Failure, Likelihood, Maximum, Search};

pub struct NamedSearch<'a> {
    pub part: &'a str,
    pub parameters: Vec<String>,
    pub reach: Vec<f64>,
    pub largest_step: f64,
}

impl<'a> NamedSearch<'a> {
    pub fn of_columns(part: &'a str, design: &Design, columns: &[usize]) -> Self {
        let (parameters, reach) =
            columns.iter().map(|&column| (design.name(column).to_owned(), design.reach[column])).unzip();
        Self { part, parameters, reach, largest_step: 5.0 }
    }

    pub fn maximise(&self, likelihood: &dyn Likelihood, start: DVector<f64>, progress: Progress) -> Result<Maximum> {
        let progress = &|iteration, value: f64| {
            progress(&format!("{}: iteration {iteration}, log-likelihood {value:.3}", self.part))
        };
        let search = Search { reach: &self.reach, largest_step: self.largest_step, progress };
        search.maximise(likelihood, start).map_err(|failure| self.explain(&failure))
    }

    fn explain(&self, failure: &Failure) -> Error {
        let part = self.part;
        // Where several transitions are fitted at once, each one's intercept is named after it.
        let transition = |parameter: &usize| self.parameters[*parameter].strip_suffix(INTERCEPT)?.strip_suffix(": ");
        let slopes = |moving: &[usize]| {
            listed(
                moving
                    .iter()
                    .map(|&parameter| &self.parameters[parameter])
                    .filter(|name| moving.len() == 1 || *name != INTERCEPT),
            )
        };
        let (code, detail) = match failure {
Failure::Vanished(parameter) => (Code::Separation, format!(
"the data are fitted best with a rate of 0 for {}, as other paths explain its moves, or none is made at some values of a term; remove it from `transitions`, or give it fewer terms",
listed(transition(parameter))
)),
Failure::Unbounded(moving) | Failure::Stalled(moving) if !moving.is_empty() && moving.iter().all(|parameter| transition(parameter).is_some()) => (Code::Separation, format!(
"the data cannot settle the rate of {}: it is too fast, or too much like another path, for rows so far apart; merge its states, or remove it from `transitions`",
listed(moving.iter().filter_map(transition))
)),
Failure::Unbounded(moving) if moving.len() == 1 && self.parameters[moving[0]] == INTERCEPT => (Code::Separation, "the event happens in none of the rows, or in all of them, so its chance has no finite estimate; check the states, or give more months".into()),
Failure::Unbounded(moving) => (Code::Separation, format!(
"{} has no finite estimate (separation): some of its values never, or always, come with the event; merge levels, or remove the term",
slopes(moving)
)),
Failure::Stalled(moving) => (Code::NotConverged, format!("{} is still moving; look for outliers or separation there, or remove the term", slopes(moving))),
};
        Error::invalid(code, format!("{part}: the fit did not converge, as {detail}"))
    }
}
