//! Sums over accounts: what a portfolio is expected to do, under one or more weighted scenarios.
//!
//! Each piece of accounts is scored under every scenario into its own totals, and these are added in order. Whatever
//! output a model declares as summed is summed, so a new one needs nothing here.

mod amounts;
mod output;
pub mod regimes;
mod report;
mod sums;

use std::collections::{BTreeMap, BTreeSet};

pub use output::PortfolioResult;

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::model::outputs;
use crate::model::{Identity, Model, Version, Warning};
use crate::score::batch::{Piece, Watch};
use crate::score::read::Accounts;
use crate::score::result::Problem;
use crate::score::warning_counts::WarningCounts;
use crate::score::{Answer, Include, Plan, Question};
use crate::terms::{Scenario, check_names};
use crate::validate::drift::{Tallies, Watchlist};
use output::{FailedRow, Ranked};
use sums::SumColumns;

pub const MOST_SCENARIOS: usize = 16;
const MOST_SEGMENTS: usize = 500;
const MOST_TOP: usize = 10_000;
const FAILURES_SHOWN: usize = 100;

pub struct Weighted {
    pub name: String,
    pub weight: f64,
    pub scenario: Scenario,
    pub identity: Option<Identity>,
}

impl Weighted {
    pub fn alone(scenario: Scenario, identity: Option<Identity>) -> Vec<Self> {
        vec![Self {
            name: identity.as_ref().map_or("base".into(), |stored| stored.name.clone()),
            weight: 1.0,
            scenario,
            identity,
        }]
    }
}

#[derive(Clone, Copy, Default)]
pub struct PortfolioOptions<'a> {
    /// Months over which lifetime loss is taken.
    pub lifetime: Option<u32>,
    pub top: Option<usize>,
    pub rank_by: Option<&'a str>,
}

pub struct Portfolio {
    /// (name, weight, a plan for every month).
    scenarios: Vec<(String, f64, Plan)>,
    /// Positions among the plans' horizons: those asked, the first of which ranks the accounts, then those of the losses.
    segment_months: Vec<usize>,
    /// At the first horizon, under the heaviest scenario.
    reasons: Option<Plan>,
    lifetime: Option<usize>,
    columns: SumColumns,
    top: usize,
    rank_by: (String, usize),
    watchlist: Watchlist,
}

/// All that is kept of the accounts seen so far.
#[derive(Default)]
struct Totals {
    /// For each scenario.
    sums: Vec<Vec<f64>>,
    /// Weighted over the scenarios, and only at the months asked.
    segments: BTreeMap<String, Vec<f64>>,
    top: Vec<Ranked>,
    failures: Vec<FailedRow>,
    failure_codes: BTreeMap<Code, u64>,
    warnings: WarningCounts,
    tallies: Tallies,
}

/// One account, as the scenarios are scored in turn.
#[derive(Default)]
struct Entry {
    ranked: Ranked,
    failure: Option<Error>,
    warnings: BTreeSet<Warning>,
    bins: Vec<Option<u32>>,
}

impl std::borrow::Borrow<Plan> for Portfolio {
    /// The plan that reads the most from a file.
    fn borrow(&self) -> &Plan {
        self.plans().find(|plan| plan.has_calendar_scenario()).unwrap_or(&self.scenarios[0].2)
    }
}

impl Portfolio {
    /// `question` has no scenario of its own.
    pub fn new(
        version: &Version,
        question: Question,
        scenarios: &[Weighted],
        options: PortfolioOptions,
    ) -> Result<Self> {
        let model = &version.model;
        let invalid = |detail: String| Error::invalid(Code::InvalidField, detail);
        check_weights(scenarios).at("scenarios")?;
        let horizons = Plan::new(version.clone(), &Question { include: &[], reference: None, ..question })?.horizons;
        if horizons.iter().any(|months| months.fract() != 0.0 || *months < 1.0) {
            return Err(
                Error::invalid(Code::InvalidHorizon, "a portfolio's horizons are whole months from 1").at("horizons")
            );
        }
        if question.include.iter().any(|output| *output != Include::Reasons) {
            return Err(invalid(
                "a portfolio can include only `reasons`, for its top accounts; remove the others".into(),
            )
            .at("include"));
        }
        let lifetime = match (options.lifetime, model.gives(&outputs::ECL)) {
            (None, false) => None,
            (months @ (None | Some(12..=600)), true) => Some(months.unwrap_or(60) as usize),
            _ => {
                return Err(invalid(
                    "lifetime is 12 to 600 months, and needs a suite, as only a suite gives loss".into(),
                )
                .at("lifetime"));
            }
        };
        let furthest = horizons.iter().map(|months| *months as usize).chain(lifetime).max().unwrap_or(1);
        let months = model.fixed_horizons().unwrap_or_else(|| (1..=furthest).map(|month| month as f64).collect());
        let plan = |(index, weighted): (usize, &Weighted), question: Question| {
            let question = Question {
                scenario: Some(&weighted.scenario),
                scenario_identity: weighted.identity.as_ref(),
                ..question
            };
            Plan::new(version.clone(), &question).map_err(|error| {
                if scenarios.len() > 1 && error.pointer.as_ref().is_some_and(|place| place.starts_with("/scenario")) {
                    error.at(index).at("scenarios")
                } else {
                    error
                }
            })
        };
        let monthly = Question { horizons: Some(&months), include: &[], reference: None, flows: true, ..question };
        let plans: Vec<_> = scenarios
            .iter()
            .enumerate()
            .map(|each| Ok((each.1.name.clone(), each.1.weight, plan(each, monthly)?)))
            .collect::<Result<_>>()?;
        let heaviest = scenarios
            .iter()
            .enumerate()
            .rev()
            .max_by(|a, b| a.1.weight.total_cmp(&b.1.weight))
            .filter(|_| !question.include.is_empty() || question.reference.is_some());
        let columns = SumColumns::new(model);
        let top = options.top.unwrap_or(20);
        if top > MOST_TOP {
            return Err(
                Error::too_large(format!("top is at most {MOST_TOP}; for every account, use a batch")).at("top")
            );
        }
        let asked = horizons.iter().map(|asked| months.partition_point(|month| month < asked));
        Ok(Self {
            segment_months: asked
                .chain(lifetime.into_iter().flat_map(|lifetime| [11, lifetime - 1]))
                .collect::<indexmap::IndexSet<_>>()
                .into_iter()
                .collect(),
            reasons: heaviest
                .map(|heaviest| plan(heaviest, Question { horizons: Some(&horizons[..1]), ..question }))
                .transpose()?,
            rank_by: rank_column(model, horizons[0], options.rank_by).at("rank_by")?,
            watchlist: Watchlist::new(&plans[0].2),
            scenarios: plans,
            lifetime,
            columns,
            top,
        })
    }

    fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.scenarios.iter().map(|scenario| &scenario.2)
    }

    pub fn estimated_seconds(&self, accounts: u64) -> f64 {
        // Summing a number costs a tenth of printing it.
        let summing = |plan: &Plan| plan.computing_seconds(accounts) + 0.1 * plan.printing_seconds(accounts);
        self.plans().chain(&self.reasons).map(summing).sum()
    }

    pub fn run(&self, accounts: Accounts, watch: Watch) -> Result<PortfolioResult> {
        let mut totals = self.empty_totals();
        accounts.in_pieces(
            std::borrow::Borrow::borrow(self),
            watch,
            |piece| self.sum_piece(piece),
            |more| self.merge(&mut totals, more),
        )?;
        if totals.sums.iter().flatten().any(|sum| !sum.is_finite()) {
            return Err(Error::invalid(
                Code::NotFinite,
                "the totals overflow; check the units of the balances and limits",
            ));
        }
        Ok(self.result(totals))
    }

    fn empty_totals(&self) -> Totals {
        let width = self.columns.width(self.scenarios[0].2.horizons.len());
        Totals {
            sums: vec![vec![0.0; width]; self.scenarios.len()],
            tallies: self.watchlist.tallies(),
            ..Totals::default()
        }
    }

    /// An account that fails in one scenario is left out of all, so that the scenarios compare alike.
    fn sum_piece(&self, piece: &Piece) -> Result<Totals> {
        let mut totals = self.empty_totals();
        let mut entries = Vec::<Entry>::new();
        let mut values = Vec::new();
        let width = totals.sums[0].len();
        for (scenario, plan) in self.plans().enumerate() {
            let mut index = 0;
            piece.score(plan, |answer| {
                if scenario == 0 {
                    let bins = self.watchlist.places(answer.result.as_ref().map_err(|error| *error));
                    entries.push(Entry { ranked: Ranked::of(piece, &answer), bins, ..Entry::default() });
                }
                let entry = &mut entries[index];
                let start = values.len();
                match answer.result {
                    Ok(scored) => {
                        self.columns.write(&scored, &mut values);
                        entry.warnings.extend(scored.own_warnings());
                    }
                    Err(error) => entry.failure = entry.failure.take().or_else(|| Some(error.clone())),
                }
                values.resize(start + width, 0.0);
                index += 1;
            })?;
        }
        if let Some(plan) = &self.reasons {
            let mut entries = entries.iter_mut();
            piece.score(plan, |Answer { result, .. }| {
                entries.next().into_iter().for_each(|entry| {
                    entry.ranked.reasons = result.ok().and_then(|scored| {
                        Some(scored.reasons(0)?.iter().map(|reason| reason.subject().to_owned()).collect())
                    })
                })
            })?;
        }
        let count = entries.len();
        for (index, mut entry) in entries.into_iter().enumerate() {
            totals.tallies.add(&entry.bins);
            if let Some(error) = entry.failure {
                *totals.failure_codes.entry(error.code).or_default() += 1;
                totals.failures.extend(
                    (totals.failures.len() < FAILURES_SHOWN)
                        .then(|| FailedRow { id: entry.ranked.id, error: Problem::from(&error) }),
                );
                continue;
            }
            let mut weighted = vec![0.0; self.columns.width(self.segment_months.len())];
            for (scenario, (_, weight, _)) in self.scenarios.iter().enumerate() {
                let own = &values[(scenario * count + index) * width..][..width];
                add(&mut totals.sums[scenario], own, 1.0);
                self.columns.add_months(&mut weighted, own, &self.segment_months, *weight);
            }
            entry.warnings.iter().for_each(|warning| totals.warnings.add(*warning, 1));
            if let Some(segment) = &entry.ranked.segment {
                add(
                    totals.segments.entry(segment.clone()).or_insert_with(|| vec![0.0; weighted.len()]),
                    &weighted,
                    1.0,
                );
            }
            entry.ranked.values = self.columns.month(&weighted, 0)[..self.columns.measures].to_vec();
            totals.top.push(entry.ranked);
        }
        Ok(totals)
    }

    fn merge(&self, totals: &mut Totals, more: Totals) -> Result<()> {
        totals.sums.iter_mut().zip(&more.sums).for_each(|(sums, more)| add(sums, more, 1.0));
        for (name, sums) in more.segments {
            add(totals.segments.entry(name).or_insert_with(|| vec![0.0; sums.len()]), &sums, 1.0);
        }
        if totals.segments.len() > MOST_SEGMENTS {
            return Err(Error::too_large(format!(
                "a portfolio has at most {MOST_SEGMENTS} segments; choose a column with fewer values"
            ))
            .at("segment"));
        }
        more.failure_codes
            .into_iter()
            .for_each(|(code, count)| *totals.failure_codes.entry(code).or_default() += count);
        totals.warnings.merge(&more.warnings);
        totals.failures.extend(more.failures);
        totals.failures.truncate(FAILURES_SHOWN);
        totals.tallies.merge(&more.tallies);
        // The sort is stable, so a tie goes to the earlier account.
        let value = |ranked: &Ranked| ranked.values[self.rank_by.1];
        let bar = self.top.checked_sub(1).and_then(|last| totals.top.get(last)).map(|last| last.values[self.rank_by.1]);
        totals.top.extend(more.top.into_iter().filter(|ranked| bar.is_none_or(|bar| value(ranked) > bar)));
        totals.top.sort_by(|a, b| value(b).total_cmp(&value(a)));
        totals.top.truncate(self.top);
        Ok(())
    }
}

fn add(sums: &mut [f64], values: &[f64], weight: f64) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
}

fn check_weights(scenarios: &[Weighted]) -> Result<()> {
    check_names(&scenarios.iter().map(|weighted| &weighted.name).collect::<Vec<_>>(), MOST_SCENARIOS)?;
    let total: f64 = scenarios.iter().map(|weighted| weighted.weight).sum();
    if (total - 1.0).abs() <= 1e-6 && scenarios.iter().all(|weighted| weighted.weight >= 0.0) {
        return Ok(());
    }
    Err(Error::invalid(
        Code::InvalidProbabilities,
        format!("the weights sum to {total}; make them 0 or more, and sum to 1"),
    ))
}

/// The name and column to rank by: the one asked, else loss, else PD, else whatever the model gives first.
fn rank_column(model: &Model, months: f64, asked: Option<&str>) -> Result<(String, usize)> {
    let measures = model.measures.iter().enumerate().filter(|(_, measure)| model.has_measure(measure, months));
    let mut offered: Vec<(&str, usize)> = measures.clone().map(|(column, measure)| (measure.label(), column)).collect();
    offered.sort_by_key(|(label, _)| (*label != outputs::ECL.name, *label != outputs::PD.name));
    offered.extend(measures.filter(|(_, measure)| measure.name == "default").map(|(column, _)| ("default", column)));
    let found = offered.iter().find(|output| asked.is_none_or(|asked| asked == output.0));
    found.map(|(name, column)| (name.to_string(), *column)).ok_or_else(|| {
        let asked = asked.unwrap_or_default();
        Error::invalid(
            Code::InvalidField,
            format!(
                "this model gives no {} to rank by; {}",
                quoted(asked),
                choices(asked, offered.iter().map(|output| output.0))
            ),
        )
    })
}
