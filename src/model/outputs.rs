//! What a model can give at a horizon, as data.
//!
//! The writers, the OpenAPI schema, portfolio sums, ranking, reasons and drift all follow these declarations. A new
//! output is an entry in [`ALL`] and a grid in [`Forecast`], which its kind lists and fills.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::climate::Vantage;
use crate::error::{Error, Result};
use crate::numeric::{Grid, LANES, Lanes};

/// An output that is given only on request.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Include {
    /// The transition matrix from now to the horizon.
    Matrix,
    /// The chance of ever being in each state, and in each score's states, up to the horizon.
    Ever,
    /// The expected months in each state up to the horizon.
    MonthsInState,
    /// The inputs that raise the PD most.
    Reasons,
    /// The chance of each state at the horizon. JSON always has it; this adds it to CSV.
    Distribution,
    /// The account as the model read it, with all that was worked out from its statements.
    Inputs,
    /// The statements as they were read, each with its state. Only in JSON and NDJSON.
    Statements,
}

impl std::str::FromStr for Include {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        crate::json::from_value(&name.trim().into())
    }
}

/// Eight accounts' values, one row a stop. States are in the artefact's order, and matrices are row by row.
#[derive(Clone, Debug, Default)]
pub struct Forecast {
    pub scores: Grid,
    pub distribution: Grid,
    pub matrix: Grid,
    /// The chance of having been in each state, then in each score's states, at any time from now on.
    pub ever: Grid,
    /// The chance of having reached the agenda's `cure` states before any default.
    pub cure: Grid,
    pub months_in_state: Grid,
    /// The joint chance of being in i a month before the stop and in j at it.
    pub flows: Grid,
    pub regimes: Grid,
    pub hazard: Grid,
    pub ead: Grid,
    pub exposure: Grid,
    pub lgd: Grid,
    pub ecl: Grid,
    /// The chance of having neither closed nor defaulted.
    pub open: Grid,
    pub open_ead: Grid,
    /// The LGD times the discount: what a suite takes a default in that month to lose of each unit owed.
    pub loss_share: Grid,
    /// For a range: the values of the climate's terms on the series, and where each account stands against its belief.
    pub series: Grid,
    pub vantages: [Vantage; LANES],
    /// The PD at month 0: 1 or 0.
    pub in_default: Lanes,
    /// (1 + rate)^(−1/12), which a suite sets for its parts.
    pub monthly_discount: Option<Lanes>,
    /// `ead` and `exposure` already hold these accounts' values, so a suite leaves them.
    pub has_exposure: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Shape {
    Number,
    /// A number for each of these (name, description).
    Parts(&'static [(&'static str, &'static str)]),
    ByState,
    ByRegime,
    /// A number for each pair of states.
    Matrix,
    /// The probability of the `default` score.
    DefaultScore,
    /// Each score's probability, points and band.
    Scores,
    /// A state's name, chosen by cut-offs.
    PredictedState,
    Reasons,
}

/// A CSV's columns never change unasked, so an output added to a released kind is not `Always`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum InCsv {
    Never,
    Always,
    /// Under this prefix, when this is included.
    OnRequest(Include, &'static str),
}

/// The sum of an output over a portfolio's accounts.
#[derive(Debug)]
pub struct Sum {
    pub name: &'static str,
    pub description: &'static str,
}

#[derive(Debug)]
pub struct Output {
    pub name: &'static str,
    pub description: &'static str,
    pub shape: Shape,
    pub grid: fn(&Forecast) -> &Grid,
    /// It is computed only when this is included.
    pub on_request: Option<Include>,
    /// It has no value at nearer horizons.
    pub first_month: f64,
    pub in_csv: InCsv,
    /// For a number that adds up over accounts.
    pub sum: Option<Sum>,
}

impl Output {
    const fn new(name: &'static str, shape: Shape, grid: fn(&Forecast) -> &Grid, description: &'static str) -> Self {
        Self { name, description, shape, grid, on_request: None, first_month: 0.0, in_csv: InCsv::Never, sum: None }
    }

    const fn in_every_csv(self) -> Self {
        Self { in_csv: InCsv::Always, ..self }
    }

    const fn only_with(self, include: Include, csv_prefix: &'static str) -> Self {
        Self { on_request: Some(include), in_csv: InCsv::OnRequest(include, csv_prefix), ..self }
    }

    const fn summed_as(self, name: &'static str, description: &'static str) -> Self {
        Self { sum: Some(Sum { name, description }), ..self }
    }
}

impl PartialEq for Output {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

pub static PD: Output =
    Output::new("pd", Shape::DefaultScore, |forecast| &forecast.scores, "The probability of the `default` score.");

pub static DISTRIBUTION: Output = Output {
    in_csv: InCsv::OnRequest(Include::Distribution, "state"),
    ..Output::new(
        "distribution",
        Shape::ByState,
        |forecast| &forecast.distribution,
        "The chance of being in each state at the horizon.",
    )
};

pub static SCORES: Output =
    Output::new("scores", Shape::Scores, |forecast| &forecast.scores, "Each score's probability, points and band.")
        .in_every_csv();

pub static MATRIX: Output = Output::new(
    "matrix",
    Shape::Matrix,
    |forecast| &forecast.matrix,
    "One row for each state now, one column for each state at the horizon.",
)
.only_with(Include::Matrix, "matrix");

pub static EVER: Output = Output::new(
    "ever",
    Shape::ByState,
    |forecast| &forecast.ever,
    "The chance of being in each state at any time from now to the horizon.",
)
.only_with(Include::Ever, "ever");

pub static MONTHS_IN_STATE: Output = Output::new(
    "months_in_state",
    Shape::ByState,
    |forecast| &forecast.months_in_state,
    "The expected months in each state; they sum to the horizon.",
)
.only_with(Include::MonthsInState, "months_in");

pub static PREDICTED_STATE: Output = Output::new(
    "predicted_state",
    Shape::PredictedState,
    |forecast| &forecast.distribution,
    "By the model's cut-offs for this horizon and starting state.",
)
.in_every_csv();

pub static HAZARD: Output = Output {
    first_month: 1.0,
    ..Output::new(
        "hazard",
        Shape::Number,
        |forecast| &forecast.hazard,
        "The chance of default in this month, for an account that is open at its start.",
    )
    .in_every_csv()
};

pub static REGIMES: Output =
    Output::new("regimes", Shape::ByRegime, |forecast| &forecast.regimes, "The chance of each regime.");

pub static EAD: Output = Output::new(
    "ead",
    Shape::Number,
    |forecast| &forecast.ead,
    "The expected balance, should the account default in this month.",
)
.in_every_csv()
.summed_as("exposure", "The sum of the EADs, whether or not each account is still open then.");

pub static EXPOSURE: Output = Output::new(
    "exposure",
    Shape::Parts(&[
        ("overstretched", "The chance of being at or over the limit."),
        ("limit", "The expected limit."),
        ("balance", "The expected balance, if it is under the limit."),
    ]),
    |forecast| &forecast.exposure,
    "The parts of a mixture model's EAD.",
);

pub static LGD: Output = Output::new(
    "lgd",
    Shape::Number,
    |forecast| &forecast.lgd,
    "The share of the balance that a default in this month never recovers, discounted to the default. For an account in default, that of what it still owes.",
)
.in_every_csv();

pub static ECL: Output =
    Output::new("ecl", Shape::Number, |forecast| &forecast.ecl, "Discounted expected credit loss up to the horizon.")
        .in_every_csv()
        .summed_as("loss", "The sum of the ECLs.");

pub static OPEN_EAD: Output = Output::new(
    "open_ead",
    Shape::Number,
    |forecast| &forecast.open_ead,
    "The EAD times the chance that the account is still open at the horizon.",
)
.summed_as("open_exposure", "The exposure of the accounts that are expected to be still open.");

pub static REASONS: Output =
    Output::new("reasons", Shape::Reasons, |forecast| &forecast.scores, "The inputs that raise the PD most.")
        .only_with(Include::Reasons, "reasons");

/// In the order of a JSON answer.
pub static ALL: &[&Output] = &[
    &PD,
    &DISTRIBUTION,
    &SCORES,
    &MATRIX,
    &EVER,
    &MONTHS_IN_STATE,
    &PREDICTED_STATE,
    &HAZARD,
    &REGIMES,
    &EAD,
    &EXPOSURE,
    &LGD,
    &ECL,
    &OPEN_EAD,
    &REASONS,
];

/// What every kind with states gives.
pub fn of_states() -> Vec<&'static Output> {
    vec![&PD, &DISTRIBUTION, &SCORES, &MATRIX, &EVER, &MONTHS_IN_STATE, &PREDICTED_STATE]
}

/// One number of an account at a horizon that can be summed, ranked and watched: a score, or an amount.
#[derive(Clone, Debug)]
pub struct Measure {
    /// The score's name, or the output's.
    pub name: String,
    pub output: &'static Output,
    /// In the output's grid.
    pub column: usize,
}

impl Measure {
    /// Its position among the model's scores, if it is one.
    pub fn score(&self) -> Option<usize> {
        (*self.output == SCORES).then_some(self.column)
    }

    /// As answers name it.
    pub fn label(&self) -> &str {
        if self.name == "default" { PD.name } else { &self.name }
    }

    #[inline]
    pub fn read(&self, forecast: &Forecast, stop: usize) -> Lanes {
        (self.output.grid)(forecast)[stop][self.column]
    }
}
