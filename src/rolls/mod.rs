//! What happened, from statements alone: roll rates month by month, and default by vintage.
//!
//! `source.rs` reads the statements and `glossary.rs` says what they mean, `months.rs` counts the moves between one month and the next, and
//! `vintages.rs` follows each quarter's accounts. `forecast.rs` continues both with a model, and `report.rs` lays them out.

mod balances;
mod forecast;
mod glossary;
mod months;
mod report;
mod source;
mod table;
mod vintages;

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use crate::calendar::YearMonth;
use crate::error::{Class, Code, Error, Result};
use crate::fit::Progress;
use crate::history::Rules;
use crate::model::Version;
use crate::parallel::Watch;
use crate::score::Plan;
use crate::score::standing::Standing;
use crate::statements::{ColumnRequest, Files, Findings, Gathered, Histories, Reading};
use crate::table::in_file;
use balances::Pairs;
use forecast::{Ahead, ForecastSource};
use glossary::Glossary;
use months::{Ledger, MonthRolls};
use source::Source;
use vintages::{Cohorts, Vintage};

const FURTHEST_MONTHS: u32 = 60;

#[derive(Default)]
pub struct RollsQuestion<'a> {
    /// How to read the statements. With none they are read as the model reads them, or else by guesses.
    pub rules: Option<Rules>,
    /// The column that says how many accounts each stands for. With none it is the model's.
    pub weight: Option<&'a str>,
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
#[derive(Clone, Default)]
struct Sums {
    months: Ledger,
    cohorts: Cohorts,
    ahead: Ahead,
}

/// What the statements show.
struct Past {
    segments: Vec<Sums>,
    pairs: Pairs,
    /// In rows.
    without_balance: usize,
}

impl Rolls {
    /// The files' series are the scenario of the forecast.
    pub fn new(files: &Files, question: RollsQuestion, progress: Progress, watch: Watch) -> Result<Self> {
        Self::of(files, None, question, progress, watch)
    }

    /// The same, where the files may have been `gathered` already: for the model, with the balance and the segment.
    pub fn of(
        files: &Files,
        gathered: Option<Gathered>,
        question: RollsQuestion,
        progress: Progress,
        watch: Watch,
    ) -> Result<Self> {
        let horizon = question.horizon.unwrap_or(12);
        if !(1..=FURTHEST_MONTHS).contains(&horizon) {
            return Err(Error::invalid(Code::InvalidHorizon, format!("the horizon is 1 to {FURTHEST_MONTHS} months")));
        }
        let mut wanted: Vec<ColumnRequest> =
            question.segment.iter().map(|name| ColumnRequest::new(name, Some(true))).collect();
        wanted.push(ColumnRequest::optional_number("balance"));
        let weight = question.weight.or(question.model.and_then(|version| version.model.weight_column()));
        wanted.extend(weight.map(ColumnRequest::optional_number));
        let plan = question.model.map(|version| forecast::plan(version, &files.series, horizon)).transpose();
        let Source { gathered, mut assumptions, plan } = match gathered {
            Some(gathered) => Source { gathered, assumptions: vec![], plan },
            None => Source::read(files, &question, &wanted, plan, progress, watch)?,
        };
        let mut glossary = Glossary::new(&gathered.layout, question.segment, weight)?;
        // An account that is a month behind has a month further to go.
        let forecast_months =
            if matches!(plan, Ok(Some(_))) { horizon + u32::from(gathered.layout.is_under_way) } else { 0 };
        let (Past { segments: mut sums, pairs, without_balance }, findings) =
            Past::count(&gathered, &glossary, forecast_months, watch).map_err(in_file(&files.data_name()))?;
        glossary.order_states(&findings.traffic);
        let mut notices = gathered.notices.take();
        assumptions.retain(|text| notices.iter().all(|notice| text.strip_suffix('.') != Some(notice)));
        notices.extend(Glossary::notices(&findings, without_balance));
        let mut forecast_by = None;
        let run = |plan: Plan| {
            progress("forecasting");
            let plan = forecast::plan(&plan.version, &files.series, forecast_months)?;
            forecast::run(&gathered, &glossary, &plan, &pairs.lines(), horizon, watch)
        };
        match plan.and_then(|plan| plan.map(run).transpose()) {
            Ok(None) => {}
            Ok(Some((source, ahead))) => {
                sums.iter_mut().zip(ahead).for_each(|(sums, ahead)| sums.ahead = ahead);
                forecast_by = Some(source);
            }
            // What happened is worth showing even where the model lacks an input.
            Err(error) if error.class == Class::Invalid => {
                notices.push(format!("there is no forecast, as {}", error.detail))
            }
            Err(error) => return Err(error),
        }
        let mut total = Sums::default();
        sums.iter().for_each(|more| total.add(more));
        notices.extend((total.cohorts.latecomers > 0).then(|| format!(
            "{} accounts come into the file in mid-life, and are in no vintage, as those that defaulted before then are not there",
            total.cohorts.latecomers
        )));
        notices.extend(gathered.layout.is_under_way.then(|| {
            format!(
                "{} is under way, so its flows are of only some accounts; the others stay in their last state",
                YearMonth(glossary.last_month)
            )
        }));
        let horizon = if forecast_by.is_some() { horizon } else { 0 };
        let total = total.observed(&glossary, horizon);
        if total.months.iter().chain(&total.forecast).any(MonthRolls::overflows) {
            return Err(Error::invalid(Code::NotFinite, "the totals overflow; check the units of the balances"));
        }
        let segments = glossary
            .segment_names
            .iter()
            .zip(&sums)
            .filter(|(_, sums)| question.segment.is_some() && !sums.months.is_empty());
        Ok(Self {
            states: glossary.shown(&gathered.layout.form.state_names),
            standings: glossary.shown(&glossary.standings),
            notices,
            assumptions,
            forecast_by,
            total,
            segments: segments.map(|(name, sums)| (name.clone(), sums.observed(&glossary, horizon))).collect(),
        })
    }
}

impl Past {
    fn empty(glossary: &Glossary, horizon: u32) -> Self {
        let segments = vec![Sums::default(); glossary.segment_names.len()];
        Self { segments, pairs: Pairs::new(glossary, horizon), without_balance: 0 }
    }

    /// Balances are paired up to `horizon` months apart.
    fn count(gathered: &Gathered, glossary: &Glossary, horizon: u32, watch: Watch) -> Result<(Self, Findings)> {
        let count = |histories: &mut Histories| {
            let mut past = Self::empty(glossary, horizon);
            while let Some((_, timeline)) = histories.next_account() {
                months::count(glossary, timeline, &mut past.segments);
                past.segments[glossary.segment(timeline, 0)].cohorts.follow(glossary, timeline);
                past.pairs.add(glossary, timeline);
                past.without_balance += glossary.count_without_balance(timeline);
            }
            Ok(past)
        };
        let mut all = Self::empty(glossary, horizon);
        let fields = glossary.fields();
        let reading =
            Reading { fields: &fields, keeps_days: false, needs_opening: false, weight: glossary.weight, watch };
        let findings = gathered.read_all(&reading, count, |more| {
            all.segments.iter_mut().zip(&more.segments).for_each(|(sums, more)| sums.add(more));
            all.pairs.merge(&more.pairs);
            all.without_balance += more.without_balance;
            Ok(())
        })?;
        Ok((all, findings))
    }
}

impl Sums {
    fn add(&mut self, more: &Self) {
        self.months.add(&more.months);
        self.cohorts.add(&more.cohorts);
        self.ahead.add(&more.ahead);
    }

    fn observed(&self, glossary: &Glossary, horizon: u32) -> Observed {
        Observed {
            months: self.months.finished(glossary),
            forecast: self.ahead.months.finished(glossary),
            vintages: self.cohorts.finished(glossary, &self.ahead.defaults, horizon),
        }
    }
}
