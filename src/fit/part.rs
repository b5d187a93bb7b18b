//! One fitted predictor, and how a fit is shown.

use std::fmt;

use nalgebra::{DMatrix, DVector};
use serde_json::{Map, Value, json};

use super::design::Design;
use super::{Fitted, Progress};
use crate::error::{Code, Error, Result, listed};
use crate::model::{Coefficients, Predictor, States, Transition};
use crate::numeric::newton::{Failure, Likelihood, Maximum, Search};
use crate::numeric::statistics::normal_p;
use crate::text_table::{TextTable, p_value, significant};

pub const INTERCEPT: &str = "(intercept)";

/// On the raw scale.
#[derive(Clone, Debug)]
pub struct Part {
    pub name: String,
    /// What exp(estimate) is, if anything.
    pub ratio: Option<&'static str>,
    pub terms: Vec<String>,
    pub estimates: DVector<f64>,
    pub covariance: DMatrix<f64>,
    pub log_likelihood: Option<f64>,
    /// Counts and measures of fit, in the order shown.
    pub figures: Vec<(&'static str, f64)>,
}

impl Part {
    /// From scaled coefficients of `columns`, the first being the intercept.
    pub(super) fn new(
        name: &str,
        design: &Design,
        columns: &[usize],
        beta: &DVector<f64>,
        covariance: &DMatrix<f64>,
    ) -> Self {
        let raw = design.to_raw(columns);
        Self {
            name: name.to_owned(),
            ratio: None,
            terms: columns.iter().map(|&column| design.name(column).to_owned()).collect(),
            estimates: &raw * beta,
            covariance: &raw * covariance * raw.transpose(),
            log_likelihood: None,
            figures: vec![("rows", design.rows as f64)],
        }
    }

    pub fn standard_error(&self, term: usize) -> f64 {
        // An exact fit can round a variance of 0 to just below it.
        self.covariance[(term, term)].abs().sqrt()
    }

    pub(super) fn predictor(&self) -> Predictor {
        let by_term = |value: &dyn Fn(usize) -> f64| -> Coefficients {
            self.terms
                .iter()
                .enumerate()
                .filter(|(_, text)| *text != INTERCEPT)
                .map(|(term, text)| (text.clone(), value(term)))
                .collect()
        };
        Predictor {
            intercept: if self.terms.first().is_some_and(|first| first == INTERCEPT) { self.estimates[0] } else { 0.0 },
            coefficients: by_term(&|term| self.estimates[term]),
            standard_errors: Some(by_term(&|term| self.standard_error(term))),
        }
    }

    pub(super) fn transition<B>(&self, states: &States, (from, to): (usize, usize), baseline: B) -> Transition<B> {
        let Predictor { coefficients, standard_errors, .. } = self.predictor();
        Transition {
            from: states.names[from].clone(),
            to: states.names[to].clone(),
            baseline,
            coefficients,
            standard_errors,
        }
    }

    /// exp(intercept): the factor that a baseline takes on the raw scale.
    pub(super) fn baseline_factor(&self) -> Result<f64> {
        if self.estimates[0].abs() > 300.0 {
            let detail = format!(
                "{}: with every term at 0 the rate is e^{:.0}, too extreme to store; shift the inputs that lie far from 0, such as a year",
                self.name, self.estimates[0]
            );
            return Err(Error::invalid(Code::NotFinite, detail));
        }
        Ok(self.estimates[0].exp())
    }

    pub(super) fn record(&self) -> Value {
        let mut record = Map::from_iter([("name".into(), json!(self.name))]);
        record.extend(self.figures.iter().map(|(name, value)| {
            (name.to_string(), if value.fract() == 0.0 { json!(*value as i64) } else { json!(value) })
        }));
        record.extend(self.log_likelihood.map(|value| ("log_likelihood".into(), json!(value))));
        record.extend(
            self.terms
                .iter()
                .position(|term| term == INTERCEPT)
                .map(|term| ("intercept_standard_error".into(), json!(self.standard_error(term)))),
        );
        record.into()
    }
}

/// A search whose failure names its terms.
pub struct Named<'a> {
    pub part: &'a str,
    pub parameters: Vec<String>,
    pub reach: Vec<f64>,
    pub largest_step: f64,
}

impl<'a> Named<'a> {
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

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let figure = |(name, value): &(&str, f64)| {
            format!("{name} {}", if value.fract() == 0.0 { value.to_string() } else { significant(*value, 5) })
        };
        writeln!(f, "{}: {}", self.name, self.figures.iter().map(figure).collect::<Vec<_>>().join(", "))?;
        let mut table = TextTable::new(["  term", "estimate", "std. error", "z", "p"].into_iter().chain(self.ratio));
        for (term, text) in self.terms.iter().enumerate() {
            let estimate = self.estimates[term];
            let error = self.standard_error(term);
            let ratio = self.ratio.filter(|_| text != INTERCEPT).map(|_| significant(estimate.exp(), 4));
            let cells = [
                format!("  {text}"),
                significant(estimate, 5),
                significant(error, 4),
                format!("{:.2}", estimate / error),
                p_value(normal_p(estimate / error)),
            ];
            table.row(cells.into_iter().chain(ratio));
        }
        if self.terms.is_empty() { Ok(()) } else { table.fmt(f) }
    }
}

impl fmt::Display for Fitted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let estimated = &self.estimated;
        estimated.parts.iter().try_for_each(|part| writeln!(f, "{part}"))?;
        f.write_str(&estimated.summary)?;
        if !self.left_out.is_empty() {
            let reasons: Vec<String> =
                self.left_out.iter().map(|(reason, count)| format!("{count} {}", reason.replace('_', " "))).collect();
            writeln!(f, "rows left out: {}", reasons.join(", "))?;
        }
        write!(f, "converged on {} rows, log-likelihood {:.3}", estimated.rows, estimated.log_likelihood)
    }
}
