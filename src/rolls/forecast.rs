//! A model's forecast of the open accounts, in the terms of what was observed.

use serde::Serialize;
use utoipa::ToSchema;

use super::balances::Balances;
use super::glossary::Glossary;
use super::months::{Ledger, add};
use super::vintages::{Defaults, LATEST_START};
use crate::error::{Code, Error, Result};
use crate::model::{Identity, Version};
use crate::parallel::Watch;
use crate::score::failures::{FailedRow, Failures};
use crate::score::read::statement_file::{locate, read_account};
use crate::score::warning_counts::{CountedWarning, WarningCounts};
use crate::score::{Plan, Question, Scored, Scorer};
use crate::statements::{Gathered, Histories, Reading, Timeline};
use crate::terms::Scenario;

#[derive(Serialize, ToSchema)]
pub struct ForecastSource {
    pub model: Identity,
    /// The open accounts that are forecast.
    pub scored: u64,
    #[serde(flatten)]
    pub failures: Failures,
    pub warnings: Vec<CountedWarning>,
}

/// One segment's expected months and defaults.
#[derive(Clone, Default)]
pub struct Ahead {
    pub months: Ledger,
    pub defaults: Defaults,
}

impl Ahead {
    pub fn add(&mut self, more: &Self) {
        self.months.add(&more.months);
        self.defaults.add(&more.defaults);
    }
}

#[derive(Default)]
struct Totals {
    segments: Vec<Ahead>,
    scored: u64,
    failures: Failures,
    warnings: WarningCounts,
}

struct Continuation<'a> {
    glossary: &'a Glossary<'a>,
    plan: &'a Plan,
    balances: &'a Balances,
    horizon: u32,
}

/// Where an open account stands.
struct Start {
    /// In its parcel.
    index: usize,
    segment: usize,
    /// Its first segment and its quarter, if it counts in one.
    vintage: Option<(usize, i32)>,
    /// Of its latest statement.
    month: i32,
    accounts: f64,
    age: f64,
    owed: f64,
}

fn cannot<T>(detail: &str) -> Result<T> {
    Err(Error::invalid(Code::InvalidOption, detail))
}

pub fn plan(version: &Version, scenario: &Scenario, horizon: u32) -> Result<Plan> {
    if version.model.states().is_none() {
        return cannot("this model has no states to roll between; choose one that has");
    }
    let horizons: Vec<f64> = (1..=horizon).map(f64::from).collect();
    let question =
        Question { horizons: Some(&horizons), scenario: Some(scenario), is_for_sums: true, ..Question::default() };
    Plan::new(version.clone(), &question)
}

/// The statements were read by the plan's model, so they have its states.
pub fn run(
    gathered: &Gathered,
    glossary: &Glossary,
    plan: &Plan,
    balances: &Balances,
    horizon: u32,
    watch: Watch,
) -> Result<(ForecastSource, Vec<Ahead>)> {
    if !gathered.layout.has_calendar() {
        return cannot("the statements have no dates; add a column `as_of`");
    }
    let continuation = Continuation { glossary, plan, balances, horizon };
    let mut totals = continuation.no_totals();
    let fields = glossary.fields();
    let reading = Reading { fields: &fields, keeps_days: false, needs_opening: false, weight: glossary.weight, watch };
    gathered.read_all(
        &reading,
        |histories| Ok(continuation.sum(histories)),
        |more| {
            totals.segments.iter_mut().zip(&more.segments).for_each(|(ahead, more)| ahead.add(more));
            totals.scored += more.scored;
            totals.failures.merge(more.failures);
            totals.warnings.merge(&more.warnings);
            Ok(())
        },
    )?;
    if totals.scored == 0 {
        let first =
            totals.failures.failures.first().map_or(String::new(), |row| format!(". The first: {}", row.error.detail));
        return cannot(&format!("no open account could be scored{first}"));
    }
    let source = ForecastSource {
        model: (&plan.version).into(),
        scored: totals.scored,
        failures: totals.failures,
        warnings: totals.warnings.listed(plan.model()),
    };
    Ok((source, totals.segments))
}

impl Continuation<'_> {
    fn no_totals(&self) -> Totals {
        Totals { segments: vec![Ahead::default(); self.glossary.segment_names.len()], ..Totals::default() }
    }

    /// None for an account that is not open in the last month.
    fn start(&self, index: usize, timeline: &Timeline) -> Option<Start> {
        let glossary = self.glossary;
        let now = timeline.len() - 1;
        let month = glossary.month(timeline, now);
        let is_current = month == glossary.last_month || glossary.is_behind(timeline);
        let is_in_vintage = timeline.history.month[0] <= LATEST_START && !timeline.is_restarted;
        (timeline.ending.is_none() && is_current).then(|| Start {
            index,
            month,
            segment: glossary.segment(timeline, now),
            vintage: is_in_vintage.then(|| (glossary.segment(timeline, 0), glossary.opening(timeline).quarter())),
            age: timeline.history.month[now],
            accounts: glossary.weights(timeline, now)[0],
            owed: glossary.owed(timeline, now),
        })
    }

    fn sum(&self, histories: &mut Histories) -> Totals {
        let parcel = histories.parcel;
        let mut starts = Vec::new();
        while let Some((index, timeline)) = histories.next_account() {
            starts.extend(self.start(index, timeline));
        }
        let mut totals = self.no_totals();
        Scorer::new(self.plan).run(
            0..starts.len(),
            |plan, position, account| {
                read_account(plan, parcel, starts[position].index, parcel.layout.last_month(), account)
            },
            |answer| match (answer.result, &starts[answer.index]) {
                (Err(error), start) => {
                    totals.failures.add(FailedRow::new(answer.account, &locate(parcel, start.index, error.clone())))
                }
                (Ok(scored), start) => {
                    totals.scored += 1;
                    scored.own_warnings().for_each(|warning| totals.warnings.add(warning, 1));
                    self.add_account(&scored, start, &mut totals.segments);
                }
            },
        );
        totals
    }

    fn add_account(&self, scored: &Scored, start: &Start, segments: &mut [Ahead]) {
        let glossary = self.glossary;
        let states = glossary.standings.len();
        let owed = start.owed;
        for (step, lines) in self.balances.lines(start.age).windows(2).enumerate() {
            let months = step as i32 + 1;
            let is_shown = (1..=self.horizon as i32).contains(&(start.month + months - glossary.last_month));
            let mut sums = is_shown.then(|| segments[start.segment].months.month(start.month + months, states));
            let flows = &scored.forecast.flows[self.plan.stop_of[step]];
            let mut defaults = [0.0; 2];
            for from in (0..states).filter(|&from| !glossary.ends_history(from)) {
                for to in 0..states {
                    let chance = start.accounts * flows[from * states + to][scored.lane];
                    let arriving = [chance, chance * lines[1][to].at(owed)];
                    if let Some(sums) = &mut sums {
                        add(&mut sums.moves[from * states + to], [chance, chance * lines[0][from].at(owed)]);
                        add(&mut sums.in_state[to], arriving);
                    }
                    if glossary.is_default(to) {
                        add(&mut defaults, arriving);
                    }
                }
            }
            if let Some((segment, quarter)) = start.vintage {
                segments[segment].defaults.record(quarter, start.age as i32 + months, defaults);
            }
        }
    }
}
