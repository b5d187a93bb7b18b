//! The shape of a result, for the OpenAPI file. [`super::json`] writes it, and a test holds the two together.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::Id;
use super::result::Notice;
use crate::model::Identity;
use crate::terms::Scalar;

/// A field that the model cannot produce is left out.
#[derive(Serialize, ToSchema)]
pub struct AccountResult<'a> {
    #[schema(nullable = false)]
    id: Option<Id<'a>>,
    model: Identity,
    /// The stored scenario that was used.
    #[schema(nullable = false)]
    scenario: Option<&'a Identity>,
    /// The order of a matrix's rows and columns.
    #[schema(nullable = false)]
    states: Option<&'a [String]>,
    /// In the order asked.
    horizons: Vec<Horizon<'a>>,
    /// The account that reasons are measured against.
    #[schema(nullable = false)]
    reference: Option<BTreeMap<String, Scalar>>,
    warnings: Vec<Notice>,
}

#[derive(Serialize, ToSchema)]
struct Horizon<'a> {
    months: f64,
    /// The probability of the `default` score.
    #[schema(nullable = false)]
    pd: Option<f64>,
    /// The chance of being in each state at the horizon.
    #[schema(nullable = false)]
    distribution: Option<BTreeMap<String, f64>>,
    #[schema(nullable = false)]
    scores: Option<BTreeMap<String, Score<'a>>>,
    /// One row for each state now, one column for each state at the horizon.
    #[schema(nullable = false)]
    matrix: Option<Vec<Vec<f64>>>,
    /// The chance of being in each state at any time from now to the horizon.
    #[schema(nullable = false)]
    ever: Option<BTreeMap<String, f64>>,
    /// The expected months in each state; they sum to the horizon.
    #[schema(nullable = false)]
    months_in_state: Option<BTreeMap<String, f64>>,
    /// By the model's cut-offs for this horizon and starting state.
    #[schema(nullable = false)]
    predicted_state: Option<&'a str>,
    /// The chance of default in this month, given none before it.
    #[schema(nullable = false)]
    hazard: Option<f64>,
    #[schema(nullable = false)]
    regimes: Option<BTreeMap<String, f64>>,
    /// The expected balance, should the account default in this month.
    #[schema(nullable = false)]
    ead: Option<f64>,
    #[schema(nullable = false)]
    exposure: Option<ExposureParts>,
    /// Discounted expected credit loss up to the horizon.
    #[schema(nullable = false)]
    ecl: Option<f64>,
    #[schema(nullable = false)]
    reasons: Option<Vec<Reason<'a>>>,
}

#[derive(Serialize, ToSchema)]
struct Score<'a> {
    probability: f64,
    /// Higher is safer.
    points: i32,
    #[schema(nullable = false)]
    band: Option<&'a str>,
    /// The chance of being in the score's states at any time from now to the horizon.
    #[schema(nullable = false)]
    ever: Option<f64>,
}

#[derive(Serialize, ToSchema)]
struct ExposureParts {
    /// The chance of being at or over the limit.
    overstretched: f64,
    limit: f64,
    balance: f64,
}

#[derive(Serialize, ToSchema)]
struct Reason<'a> {
    input: &'a str,
    #[schema(nullable = false)]
    description: Option<&'a str>,
    /// What the input raises: `pd`, or for a model without one, `ead` or its first score.
    raises: &'a str,
    /// How much lower that would be with this input at its reference value.
    by: f64,
}
