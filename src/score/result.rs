//! Warnings and errors, as a caller gets them.

use serde::Serialize;
use utoipa::ToSchema;

use super::Id;
use crate::codes::WarningCode;
use crate::error::Code;
use crate::error::{Error, quoted};
use crate::model::climate::FRESH_MONTHS;
use crate::model::{Model, Warning};
use crate::terms::SHOCK_HALF_LIFE;

#[derive(Clone, Debug, PartialEq, Serialize, ToSchema)]
#[schema(as = Warning)]
pub struct Notice {
    #[schema(value_type = String)]
    pub code: WarningCode,
    pub detail: String,
    /// Present, and true, for a sign of bad data rather than a note about the method.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    pub grave: bool,
}

impl Notice {
    pub fn new(code: WarningCode, detail: impl Into<String>) -> Self {
        Self { code, detail: detail.into(), grave: code.is_grave() }
    }

    pub fn of(warning: Warning, model: &Model) -> Self {
        let name = |slot: usize| quoted(&model.inputs[slot].name);
        let detail = match warning {
            Warning::HeldConstant(slot) => format!("{} is needed after the last month of its series, so its last value was held", name(slot)),
            Warning::OutOfRange(slot) => {
                let [low, high] = model.inputs[slot].range.unwrap_or_default();
                format!("{} is outside the model's range of {low} to {high}; check its units", name(slot))
            }
            Warning::FarOutOfRange(slot) => format!("{} is over three times beyond the values that the model knows; check its units, such as percent for a fraction", name(slot)),
            Warning::MisspeltInput(slot) => format!("{} is missing, and an input with nearly its name was sent; correct the spelling", name(slot)),
            Warning::UnknownState => "the model does not know this state, and took the account to be open; check its spelling".into(),
            Warning::ImplausibleMonth => "`month` is read as months on book, and is over 50 years; a calendar month goes in `as_of`".into(),
            Warning::MonthsDisagree => "the statements' `month` does not keep step with their `as_of` and `opened`; give months on book, not the month of the year".into(),
            Warning::NegativePayments => "the account's payments are negative, so they count as unpaid; write payments as positive amounts".into(),
            Warning::UnusedInput => "some inputs are not read by the model; score one of these accounts to see which".into(),
            Warning::DefaultUsed(slot) => format!("{} was not given, so the model's default was used", name(slot)),
            Warning::ScenarioOverridden(slot) => format!("the account gives its own {}, so the scenario's was not used", name(slot)),
            Warning::HistoryGap(slot) => format!("the history of {} has an empty cell, so the value before it was held", name(slot)),
            Warning::MissingValue(slot) => format!("{} is missing, so the model's effect for a missing value was used", name(slot)),
            Warning::NoReason(slot) => format!("the account cannot be scored with {} at its reference value, so that input is not ranked", name(slot)),
            Warning::UnseenScenario(slot) => format!("{} goes outside what the fit saw, in its level or its change, so its effect there is a guess", name(slot)),
            Warning::ShockFaded(slot) => format!("{} ends in a jump, which was let fade by half every {SHOCK_HALF_LIFE} months; to hold it, give its value for a later month", name(slot)),
            Warning::StaleModel => {
                let month = model.climate().map_or(String::new(), |climate| climate.stored.belief.as_of.to_string());
                format!("the model last saw the book in {month}, over {FRESH_MONTHS} months ago, and its view of the climate has faded; run `rollrate recalibrate` on newer statements")
            }
            Warning::AssumedMonth => "the account gives no `as_of`, so the climate is taken to be that of the model's last month; send `as_of`".into(),
            Warning::PastTerm => "the account is up to date and open after its contract's end, and is taken to close next month; check its term".into(),
            Warning::Extrapolated => "some months lie outside the fitted baseline: its first step serves before it, and the mean of its last months after".into(),
            Warning::MonthsHeld => "the months on book go outside those that the model was fitted on, and are held at the nearest of them".into(),
            Warning::StepsHeld => "the horizon is further than the fitted histories reach, so the later months repeat the last that they show".into(),
            Warning::BalanceUnknown => "the account is in default and gives no balance, so its loss is the first month's EAD times the LGD; send its `balance`".into(),
            Warning::WorkoutAssumed => "the account is in default and nothing says since when, so its LGD is that of a new default, which is too low for an old one; send its statements".into(),
            Warning::AfterEnding => "the account reached a state that ends a history, and a later statement shows another; it is scored in the first, as the model was fitted".into(),
            Warning::AssumedOpening => "nothing says when the account opened, so its first statement is taken as its first month; send `opened`, or all its statements".into(),
            Warning::PartialHistory => "the model counts over months that the statements do not cover; send them from the account's opening, or as far back as they are kept".into(),
            Warning::ShortHistory => "the account is older than its statements show, and they are too few for the model's counts and means; send its history".into(),
            Warning::SkippedMonth => "the statements have a gap, and the model's counts and means pass over it; send each month's".into(),
            Warning::EarlierStatement => "the last month is under way and the account has no statement in it yet, so it is scored from the month before".into(),
            Warning::NoRecentStatement => "the account has no statement in the book's last month, so it is scored as it stood in `as_of`".into(),
            Warning::YoungAccount => "a lag reaches back before the account's first month, so that month's value was used".into(),
            Warning::ExitsCapped => "the chances of leaving a state in one month summed to more than 1, and were scaled down to 1".into(),
        };
        Self::new(warning.code(), detail)
    }
}

impl From<Notice> for Error {
    /// What a grave warning becomes in a strict run.
    fn from(notice: Notice) -> Self {
        Self::invalid(Code::GraveWarning, format!("{}: {}", notice.code, notice.detail))
    }
}

/// RFC 9457 problem details.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Problem {
    /// The name of the HTTP status.
    pub title: &'static str,
    pub status: u16,
    /// Stable, for programs to act on.
    #[schema(value_type = String)]
    pub code: Code,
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
        let detail = error.detail.clone();
        let pointer = error.pointer.clone();
        let column = error.column.clone();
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

pub fn write_json(out: &mut Vec<u8>, value: &impl Serialize) {
    serde_json::to_writer(out, value).expect("maps with text keys always serialise into memory");
}
