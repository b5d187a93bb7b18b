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

    pub fn maximise(&self, likelihood: &impl Likelihood, start: DVector<f64>, progress: Progress) -> Result<Maximum> {
        let progress = &|iteration, value: f64| {
            progress(&format!("{}: iteration {iteration}, log-likelihood {value:.3}", self.part))
        };
        Search { reach: &self.reach, largest_step: self.largest_step, progress }.maximise(likelihood, start).map_err(|failure| {
            let (Failure::Unbounded(moving) | Failure::Stalled(moving)) = &failure;
            let slopes: Vec<&String> = moving.iter().map(|&parameter| &self.parameters[parameter]).filter(|name| moving.len() == 1 || *name != INTERCEPT).collect();
            let part = self.part;
            let names = listed(slopes);
            match failure {
                Failure::Unbounded(_) => Error::invalid(Code::Separation, format!(
                    "{part}: the fit did not converge, as {names} has no finite estimate (separation): some of its values never, or always, come with the event; merge levels, or remove the term"
                )),
                Failure::Stalled(_) => Error::invalid(Code::NotConverged, format!("{part}: the fit did not converge, with {names} still moving; look for outliers or separation there, or remove the term")),
            }
        })
    }
}
