//! A result as JSON.

use serde::{Serialize, Serializer};
use utoipa::ToSchema;

use super::{Id, Plan, Scored};
use crate::error::{Error, listed, quoted};
use crate::model::{Grid, Identity, Model, Warning};
use crate::terms::Scalar;

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = Warning)]
pub struct Notice {
    pub code: &'static str,
    pub detail: String,
}

impl Notice {
    pub fn new(code: &'static str, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into() }
    }

    pub fn of(warning: Warning, model: &Model) -> Self {
        let name = |slot: usize| quoted(&model.inputs[slot].name);
        let detail = match warning {
            Warning::HeldConstant(slot) => format!("{} is needed after the last month of its series, so its last value was held", name(slot)),
            Warning::OutOfRange(slot) => {
                let [low, high] = model.inputs[slot].range.unwrap_or_default();
                format!("{} is outside the model's range of {low} to {high}; check its units", name(slot))
            }
            Warning::DefaultUsed(slot) => format!("{} was not given, so the model's default was used", name(slot)),
            Warning::ScenarioOverridden(slot) => format!("the account gives its own {}, so the scenario's was not used", name(slot)),
            Warning::HistoryGap(slot) => format!("the history of {} has an empty cell, so the value before it was held", name(slot)),
            Warning::NoReason(slot) => format!("the account cannot be scored with {} at its reference value, so that input is not ranked", name(slot)),
            Warning::Extrapolated => "some months lie outside the fitted baseline: its first step serves before it, and the mean of its last twelve after".into(),
            Warning::ExitsCapped => "the chances of leaving a state in one month summed to more than 1, and were scaled down to 1".into(),
        };
        Self::new(warning.code(), detail)
    }
}

/// RFC 9457 problem details.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Problem {
    /// The name of the HTTP status.
    pub title: &'static str,
    pub status: u16,
    /// Stable, for programs to act on.
    pub code: &'static str,
    /// What is wrong, and how to mend it.
    pub detail: String,
    /// A JSON pointer to the place at fault.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pointer: Option<String>,
    /// The row at fault, as a spreadsheet numbers it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub row: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub column: Option<String>,
}

impl From<&Error> for Problem {
    fn from(error: &Error) -> Self {
        let (detail, pointer, column) = (error.detail.clone(), error.pointer.clone(), error.column.clone());
        Self {
            title: error.class.title(),
            status: error.class as u16,
            code: error.code,
            detail,
            pointer,
            row: error.row,
            column,
        }
    }
}

/// An account that could not be scored.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Failure<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<Id<'a>>,
    pub error: Problem,
}

/// A JSON object, in the order given.
#[derive(Clone, Debug)]
pub struct Named<'a, T>(pub Vec<(&'a str, T)>);

impl<T: Serialize> Serialize for Named<'_, T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|(name, value)| (name, value)))
    }
}

/// Writes 12 rather than 12.0.
pub fn months<S: Serializer>(months: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if months.fract() == 0.0 { serializer.serialize_i64(*months as i64) } else { serializer.serialize_f64(*months) }
}

/// A field that the model cannot produce is left out.
#[derive(Serialize, ToSchema)]
pub struct AccountResult<'a> {
    #[serde(skip_serializing_if = "Option::is_none")]
    id: Option<Id<'a>>,
    model: Identity,
    /// The stored scenario that was used.
    #[serde(skip_serializing_if = "Option::is_none")]
    scenario: Option<&'a Identity>,
    /// The order of a matrix's rows and columns.
    #[serde(skip_serializing_if = "Option::is_none")]
    states: Option<&'a [String]>,
    /// In the order asked.
    horizons: Vec<Horizon<'a>>,
    /// The account that reasons are measured against.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Scalar>>)]
    reference: Option<Named<'a, Scalar>>,
    warnings: Vec<Notice>,
}

#[derive(Serialize, ToSchema)]
struct Horizon<'a> {
    #[serde(serialize_with = "months")]
    months: f64,
    /// The probability of the `default` score.
    #[serde(skip_serializing_if = "Option::is_none")]
    pd: Option<f64>,
    /// The chance of being in each state at the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    distribution: Option<Named<'a, f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, Score>>)]
    scores: Option<Named<'a, Score<'a>>>,
    /// One row for each state now, one column for each state at the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    matrix: Option<Vec<Vec<f64>>>,
    /// The chance of being in each state at any time from now to the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    ever: Option<Named<'a, f64>>,
    /// The expected months in each state; they sum to the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    months_in_state: Option<Named<'a, f64>>,
    /// By the model's cut-offs for this horizon and starting state.
    #[serde(skip_serializing_if = "Option::is_none")]
    predicted_state: Option<&'a str>,
    /// The chance of default in this month, given none before it.
    #[serde(skip_serializing_if = "Option::is_none")]
    hazard: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<BTreeMap<String, f64>>)]
    regimes: Option<Named<'a, f64>>,
    /// The expected balance, should the account default in this month.
    #[serde(skip_serializing_if = "Option::is_none")]
    ead: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    exposure: Option<ExposureParts>,
    /// Discounted expected credit loss up to the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
    ecl: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    reasons: Option<Vec<Reason<'a>>>,
}

#[derive(Serialize, ToSchema)]
struct Score<'a> {
    probability: f64,
    /// Higher is safer.
    points: i32,
    #[serde(skip_serializing_if = "Option::is_none")]
    band: Option<&'a str>,
    /// The chance of being in the score's states at any time from now to the horizon.
    #[serde(skip_serializing_if = "Option::is_none")]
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
    #[serde(skip_serializing_if = "Option::is_none")]
    description: Option<&'a str>,
    /// What the input raises: `pd`, or for a model without one, `ead` or its first score.
    raises: &'a str,
    /// How much lower that would be with this input at its reference value.
    by: f64,
}

impl<'a> Horizon<'a> {
    fn new(scored: &'a Scored<'a>, horizon: usize) -> Self {
        let (plan, forecast, model) = (scored.plan, scored.forecast, scored.plan.model());
        let months = plan.horizons[horizon];
        let states = model.states().map_or(&[][..], |states| &states.names);
        let named = |names: &'a [String], grid: &Grid| {
            (!grid.is_empty()).then(|| Named(names.iter().map(String::as_str).zip(scored.row(grid, horizon)).collect()))
        };
        let value = |grid: &Grid, column| scored.value(grid, horizon, column);
        let score = |score: usize| Score {
            probability: scored.probability(horizon, score),
            points: scored.points(horizon, score),
            band: scored.band(horizon, score),
            ever: value(&forecast.ever, states.len() + score),
        };
        let offered = (0..model.scores.len()).filter(|&score| model.has_score(score, months));
        let matrix_row =
            |from: usize| scored.row(&forecast.matrix, horizon).skip(from * states.len()).take(states.len()).collect();
        let reason = |(slot, by): (usize, f64)| {
            let (input, raises) =
                (&model.inputs[slot], plan.yardstick.as_ref().map_or("", |yardstick| yardstick.measure(plan)));
            Reason { input: &input.name, description: input.description.as_deref(), raises, by }
        };
        Self {
            months,
            pd: model
                .score_index("default")
                .filter(|&score| model.has_score(score, months))
                .map(|score| scored.probability(horizon, score)),
            distribution: named(states, &forecast.distribution),
            scores: (!model.scores.is_empty())
                .then(|| Named(offered.map(|index| (model.scores[index].as_str(), score(index))).collect())),
            matrix: (!forecast.matrix.is_empty()).then(|| (0..states.len()).map(matrix_row).collect()),
            ever: named(states, &forecast.ever),
            months_in_state: named(states, &forecast.months_in_state),
            predicted_state: scored.predicted_state(horizon).map(|state| states[state].as_str()),
            hazard: value(&forecast.hazard, 0).filter(|_| months > 0.0),
            regimes: model.regime().and_then(|regime| named(&regime.names, &forecast.regimes)),
            ead: value(&forecast.ead, 0),
            exposure: match [0, 1, 2].map(|part| value(&forecast.exposure, part)) {
                [Some(overstretched), Some(limit), Some(balance)] => {
                    Some(ExposureParts { overstretched, limit, balance })
                }
                _ => None,
            },
            ecl: value(&forecast.ecl, 0),
            reasons: scored.reasons(horizon).map(|reasons| reasons.into_iter().map(reason).collect()),
        }
    }
}

impl Scored<'_> {
    /// The codes of [`Self::notices`], each once.
    pub fn warning_codes(&self) -> impl Iterator<Item = &'static str> {
        let unused = (!self.account.unused.is_empty()).then_some("unused_input");
        let all = self
            .plan
            .notices
            .iter()
            .map(|notice| notice.code)
            .chain(unused)
            .chain(self.warnings.iter().map(|warning| warning.code()));
        all.clone()
            .enumerate()
            .filter(move |(index, code)| !all.clone().take(*index).any(|earlier| earlier == *code))
            .map(|(_, code)| code)
    }

    fn notices(&self) -> Vec<Notice> {
        let mut notices = self.plan.notices.clone();
        if !self.account.unused.is_empty() {
            notices.push(Notice::new(
                "unused_input",
                format!("the model does not read {}; check the spelling", listed(&self.account.unused)),
            ));
        }
        for notice in self.warnings.iter().map(|warning| Notice::of(*warning, self.plan.model())) {
            // A suite may raise the same warning in both of its parts.
            if !notices.contains(&notice) {
                notices.push(notice);
            }
        }
        notices
    }
}

fn reference_account(plan: &Plan) -> Option<Named<'_, Scalar>> {
    let values = plan.model().inputs.iter().zip(&plan.yardstick.as_ref()?.values);
    Some(Named(values.map(|(input, value)| (input.name.as_str(), input.decode(*value))).collect()))
}

pub fn write_json(out: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(out, value).expect("maps with text keys always serialise into memory");
}

pub fn write_result(out: &mut Vec<u8>, scored: &Scored) {
    let plan = scored.plan;
    let result = AccountResult {
        id: scored.account.id(),
        model: (&plan.version).into(),
        scenario: plan.scenario.as_ref(),
        states: plan.model().states().map(|states| &states.names[..]),
        horizons: (0..plan.horizons.len()).map(|horizon| Horizon::new(scored, horizon)).collect(),
        reference: reference_account(plan),
        warnings: scored.notices(),
    };
    write_json(out, &result);
}

pub(super) fn to_json(scored: &Scored) -> Vec<u8> {
    let mut out = Vec::with_capacity(2048);
    write_result(&mut out, scored);
    out
}
