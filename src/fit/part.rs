//! One fitted predictor: its estimates and their covariance.

use nalgebra::{DMatrix, DVector};
use serde_json::{Map, Value, json};

use super::design::{Design, INTERCEPT};
use crate::error::{Code, Error, Result};
use crate::model::{Coefficients, Predictor, States, Transition};
use crate::numeric::statistics::submatrix;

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

    /// With only the terms that `other` has too. One group may lack an indicator of missing values that another has.
    pub fn within(&self, other: &Part) -> Self {
        let kept: Vec<usize> = (0..self.terms.len()).filter(|&term| other.terms.contains(&self.terms[term])).collect();
        Self {
            terms: kept.iter().map(|&term| self.terms[term].clone()).collect(),
            estimates: self.estimates.select_rows(&kept),
            covariance: submatrix(&self.covariance, &kept),
            ..self.clone()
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
