//! A transition's baseline by month on book.

use serde::{Deserialize, Serialize};

use crate::error::{Code, Error, Result};
use crate::limits;

/// Nelson-Aalen steps, one a month on book.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Baseline {
    pub first_month: u32,
    pub increments: Vec<f64>,
    /// The step of every later month. Without it, the mean of the last twelve serves.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub after: Option<f64>,
}

/// A baseline for every month on book.
#[derive(Debug)]
pub struct Extended {
    first_month: usize,
    /// The increments, then the step of every later month.
    values: Vec<f64>,
}

impl Extended {
    pub(super) fn new(baseline: &Baseline) -> Result<Self> {
        let Baseline { first_month, increments, after } = baseline;
        if increments.is_empty()
            || increments.len() > limits::SERIES_POINTS
            || increments.iter().chain(after).any(|step| *step < 0.0)
        {
            let detail = format!("give 1 to {} monthly increments, none below 0", limits::SERIES_POINTS);
            return Err(Error::invalid(Code::InvalidTransition, detail).at("increments"));
        }
        let last_year = &increments[increments.len().saturating_sub(12)..];
        let after = after.unwrap_or(last_year.iter().sum::<f64>() / last_year.len() as f64);
        Ok(Self { first_month: *first_month as usize, values: [&increments[..], &[after]].concat() })
    }

    #[inline]
    pub(super) fn at(&self, month: usize) -> f64 {
        self.values[month.saturating_sub(self.first_month).min(self.values.len() - 1)]
    }

    pub(super) fn covers(&self, first: usize, last: usize) -> bool {
        first >= self.first_month && last < self.first_month + self.values.len() - 1
    }
}
