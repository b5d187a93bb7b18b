//! What happened, from statements alone: roll rates month by month, and default by vintage.
//!
//! `book.rs` says what a panel's rows mean, `months.rs` counts the moves between one month and the next, and
//! `vintages.rs` follows each quarter's accounts. `forecast.rs` continues both with a model, and `report.rs` lays them out.

mod balances;
mod book;
mod forecast;
mod months;
mod report;
mod vintages;

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::error::{Class, Code, Error, Result};
use crate::fit::Progress;
use crate::history::Rules;
use crate::model::Version;
use crate::panel::{self, ColumnRequest, Files};
use crate::score::batch::Watch;
use crate::score::standing::Standing;
use crate::survey::Survey;
use book::Book;
use forecast::{Ahead, ForecastSource};
use months::{Ledger, MonthRolls};
use vintages::{Cohorts, Vintage};

const FURTHEST_MONTHS: u32 = 60;

#[derive(Default)]
pub struct RollsQuestion<'a> {
    /// How to read the statements. With none they are read as the model reads them, or else by guesses.
    pub rules: Option<Rules>,
    pub model: Option<&'a Version>,
    /// Months to forecast. None is 12.
    pub horizon: Option<u32>,
    pub segment: Option<&'a str>,
}

#[derive(Serialize, ToSchema)]
pub struct Rolls {
    /// The order of every list and matrix by state.
    pub states: Vec<String>,
    /// What each state is taken to mean.
    pub standings: Vec<Standing>,
    /// Signs that the file is not what it is taken for, and why there is no forecast if one was asked for.
    pub notices: Vec<String>,
    /// The guesses that the file was read by.
    pub assumptions: Vec<String>,
    /// What gave the forecasts.
    pub forecast_by: Option<ForecastSource>,
    #[serde(flatten)]
    pub total: Observed,
    pub segments: BTreeMap<String, Observed>,
}

#[derive(Serialize, ToSchema)]
pub struct Observed {
    pub months: Vec<MonthRolls>,
    /// The months that follow, for the accounts that are open now. No new account joins them.
    pub forecast: Vec<MonthRolls>,
    pub vintages: Vec<Vintage>,
}

/// One segment's sums, or those of all.
#[derive(Default)]
struct Sums {
    months: Ledger,
    cohorts: Cohorts,
    ahead: Ahead,
}

impl Rolls {
    /// The files' series are the scenario of the forecast.
    pub fn new(files: &Files, question: RollsQuestion, progress: Progress, watch: Watch) -> Result<Self> {
        let horizon = question.horizon.unwrap_or(12);
        if !(1..=FURTHEST_MONTHS).contains(&horizon) {
            return Err(Error::invalid(Code::InvalidHorizon, format!("the horizon is 1 to {FURTHEST_MONTHS} months")));
        }
        let mut wanted: Vec<ColumnRequest> =
            question.segment.iter().map(|name| ColumnRequest::new(name, Some(true))).collect();
        wanted.push(ColumnRequest { is_optional: true, ..ColumnRequest::number("balance") });
        let of_model = question.model.map(|version| version.model.rules()).transpose()?;
        let (panel, rules, assumptions) = match question.rules.or(of_model) {
            Some(rules) => (panel::load(files, &rules, &wanted, progress)?, rules, vec![]),
            None => Survey::load(files, &wanted, progress)?,
        };
        let book = Book::new(&panel, &rules, question.segment)?;
        let mut notices = book.notices();
        let mut sums: Vec<Sums> = months::count(&book)?
            .into_iter()
            .zip(vintages::follow(&book))
            .map(|(months, cohorts)| Sums { months, cohorts, ..Sums::default() })
            .collect();
        let mut forecast_by = None;
        if let Some(version) = question.model {
            progress("forecasting");
            match forecast::run(&book, files, version, horizon, watch) {
                Ok((source, ahead)) => {
                    sums.iter_mut().zip(ahead).for_each(|(sums, ahead)| sums.ahead = ahead);
                    forecast_by = Some(source);
                }
                // What happened is worth showing even where the model lacks an input.
                Err(error) if error.class == Class::Invalid => {
                    notices.push(format!("there is no forecast, as {}", error.detail))
                }
                Err(error) => return Err(error),
            }
        }
        let mut total = Sums::default();
        sums.iter().for_each(|more| total.add(more));
        let horizon = if forecast_by.is_some() { horizon } else { 0 };
        let total = total.observed(&book, horizon);
        if total.months.iter().chain(&total.forecast).any(MonthRolls::overflows) {
            return Err(Error::invalid(Code::NotFinite, "the totals overflow; check the units of the balances"));
        }
        let segments = book
            .segment_names
            .iter()
            .zip(&sums)
            .filter(|(_, sums)| question.segment.is_some() && !sums.months.is_empty());
        Ok(Self {
            states: book.state_names(),
            standings: book.standings.clone(),
            notices,
            assumptions,
            forecast_by,
            total,
            segments: segments.map(|(name, sums)| (name.clone(), sums.observed(&book, horizon))).collect(),
        })
    }
}

impl Sums {
    fn add(&mut self, more: &Self) {
        self.months.add(&more.months);
        self.cohorts.add(&more.cohorts);
        self.ahead.add(&more.ahead);
    }

    fn observed(&self, book: &Book, horizon: u32) -> Observed {
        Observed {
            months: self.months.finished(book),
            forecast: self.ahead.months.finished(book),
            vintages: self.cohorts.finished(book, &self.ahead.defaults, horizon),
        }
    }
}
