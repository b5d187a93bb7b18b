//! Sums over accounts: what a portfolio is expected to do, under one or more weighted scenarios.
//!
//! Each piece of accounts is scored under every scenario into its own totals, and these are added in order. Whatever
//! output a model declares as summed is summed, so a new one needs nothing here.

mod amounts;
mod output;
mod piece;
mod ranges;
pub mod regimes;
mod report;
mod sums;
mod table;

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;

use serde::Deserialize;
use utoipa::ToSchema;

pub use output::PortfolioResult;

use crate::error::{Code, Error, Place, Result, choices, quoted};
use crate::job::{Asked, Audience, Job, Weighted};
use crate::limits;
use crate::model::Model;
use crate::model::outputs;
use crate::parallel::Watch;
use crate::range::{RangeSums, Ranger};
use crate::report::Report;
use crate::score::failures::Failures;
use crate::score::read::Accounts;
use crate::score::shortlist::Shortlist;
use crate::score::standing::Standings;
use crate::score::warning_counts::WarningCounts;
use crate::score::{Include, Plan, Question};
use crate::validate::drift::{Tallies, Watchlist};
use sums::SumColumns;

const MOST_TOP: usize = 10_000;

#[derive(Default, clap::Args, Deserialize, ToSchema)]
pub struct PortfolioOptions {
    /// Whole months; the default is 12. Totals cover every month up to the furthest, and the first ranks the accounts
    #[arg(long, value_delimiter = ',', allow_negative_numbers = true)]
    pub horizons: Option<Vec<f64>>,
    /// `reasons` adds them to the top accounts.
    #[arg(skip)]
    pub include: Option<Vec<Include>>,
    /// Give the top accounts' reasons
    #[arg(long)]
    #[serde(skip)]
    pub reasons: bool,
    /// For a suite: the months of lifetime loss. The default is 60
    #[arg(long, value_name = "MONTHS")]
    pub lifetime: Option<u32>,
    /// Also give the interval that has this chance, from 0.5 to 0.99, of holding the defaults and the loss
    #[arg(long, value_name = "CHANCE")]
    pub range: Option<f64>,
    /// How many accounts to list. The default is 10, or 20 over HTTP
    #[arg(long)]
    pub top: Option<usize>,
    /// `ecl`, `pd`, `ead` or a score's name. The default is the first of these that the model gives
    #[arg(long)]
    pub rank_by: Option<String>,
}

pub struct Portfolio {
    /// (name, weight, a plan for every month).
    scenarios: Vec<(String, f64, Plan)>,
    /// Positions among the plans' horizons: those asked, the first of which ranks the accounts, then those of the losses.
    segment_months: Vec<usize>,
    /// For the top accounts: at the first horizon, under the heaviest scenario.
    describing: Plan,
    /// As asked.
    horizons: Vec<f64>,
    lifetime: Option<usize>,
    columns: SumColumns,
    top: usize,
    rank_by: (String, usize),
    watchlist: Watchlist,
    standings: Standings,
    ranger: Option<Ranger>,
}

/// All that is kept of the accounts seen so far.
#[derive(Default)]
struct Totals {
    /// For each scenario.
    sums: Vec<Vec<f64>>,
    /// Weighted over the scenarios, and only at the months asked.
    segments: BTreeMap<String, Vec<f64>>,
    /// For a range: each segment's sums under each scenario. Accounts with no segment have the empty name.
    for_ranges: BTreeMap<String, Vec<RangeSums>>,
    scored: u64,
    failures: Failures,
    warnings: WarningCounts,
    tallies: Tallies,
}

impl Job for Portfolio {
    const NAME: &'static str = "portfolio";
    const SUMMARY: &'static str = "Forecast a portfolio";
    const DESCRIPTION: &'static str = "Takes accounts as a batch does, and gives expected states, roll rates, defaults, \
        exposure and loss, with the top accounts and drift. Accounts that fail are counted and listed.";
    const WEIGHS_SCENARIOS: bool = true;
    const LISTS_ACCOUNTS: bool = false;
    const OWN_COLUMN: &'static str = "figure";

    type Options = PortfolioOptions;
    type Answer = PortfolioResult;

    fn new(asked: Asked, options: &PortfolioOptions) -> Result<Self> {
        let Asked { version, scenarios, audience, .. } = asked;
        let include =
            if options.reasons { &[Include::Reasons] } else { options.include.as_deref().unwrap_or_default() };
        let question = Question { horizons: options.horizons.as_deref(), include, ..asked.question };
        let model = &version.model;
        let invalid = |detail: String| Error::invalid(Code::InvalidField, detail);
        Weighted::check(scenarios).at("scenarios")?;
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
            Plan::new(version.clone(), &weighted.asking(question)).map_err(|error| {
                if scenarios.len() > 1 && error.pointer.as_ref().is_some_and(|place| place.starts_with("/scenario")) {
                    error.at(index).at("scenarios")
                } else {
                    error
                }
            })
        };
        let ranger = options.range.map(|level| Ranger::new(model, level)).transpose().at("range")?;
        let monthly = Question {
            horizons: Some(&months),
            include: &[],
            reference: None,
            is_for_sums: true,
            is_for_range: ranger.is_some(),
            ..question
        };
        let plans: Vec<_> = scenarios
            .iter()
            .enumerate()
            .map(|each| Ok((each.1.name.clone(), each.1.weight, plan(each, monthly)?)))
            .collect::<Result<_>>()?;
        let heaviest = (0..scenarios.len())
            .rev()
            .max_by(|a, b| scenarios[*a].weight.total_cmp(&scenarios[*b].weight))
            .unwrap_or(0);
        let columns = SumColumns::new(model);
        let top = options.top.unwrap_or(if audience == Audience::Http { 20 } else { 10 });
        if top > MOST_TOP {
            return Err(Error::too_large(format!(
                "top is at most {MOST_TOP}; for every account, use a batch or the worklist"
            ))
            .at("top"));
        }
        let asked = horizons.iter().map(|asked| months.partition_point(|month| month < asked));
        Ok(Self {
            segment_months: asked
                .chain(lifetime.into_iter().flat_map(|lifetime| [11, lifetime - 1]))
                .collect::<indexmap::IndexSet<_>>()
                .into_iter()
                .collect(),
            describing: plan(
                (heaviest, &scenarios[heaviest]),
                Question { horizons: Some(&horizons[..1]), ..question },
            )?,
            standings: Standings::new(model),
            rank_by: rank_column(model, horizons[0], options.rank_by.as_deref()).at("rank_by")?,
            watchlist: Watchlist::new(&plans[0].2),
            scenarios: plans,
            ranger,
            lifetime,
            columns,
            horizons: horizons.clone(),
            top,
        })
    }

    fn plan(&self) -> &Plan {
        self.plans().find(|plan| plan.has_calendar_scenario()).unwrap_or(&self.scenarios[0].2)
    }

    fn cited_plan(&self) -> &Plan {
        &self.describing
    }

    fn report(&self, answer: &PortfolioResult) -> Report {
        answer.report(&self.horizons)
    }

    fn estimated_seconds(&self, accounts: u64) -> f64 {
        let passes = if self.ranger.is_some() { 2.0 } else { 1.0 };
        // Summing a number costs a tenth of printing it.
        let summing = |plan: &Plan| plan.computing_seconds(accounts) + passes * 0.1 * plan.printing_seconds(accounts);
        self.plans().chain([&self.describing]).map(summing).sum()
    }

    fn sum(&self, accounts: Accounts, watch: Watch) -> Result<PortfolioResult> {
        if accounts.are_weighted {
            if self.ranger.is_some() {
                let detail = "these accounts are a weighted sample, whose chance a range does not allow for; give the whole book";
                return Err(Error::invalid(Code::NoRange, detail).at("range"));
            }
            accounts.notices.add("each account counts for its weight in the totals".into());
        }
        let mut totals = self.empty_totals();
        let lists = [(); 2].map(|()| Shortlist::new(self.top));
        // A piece holds a core for some milliseconds, and its sums are small whatever its size.
        let size = ((0.8 / self.estimated_seconds(8)) as usize).clamp(8, 2048);
        let consume = |(more, contenders): (Totals, [Vec<_>; 2])| {
            for (list, contenders) in lists.iter().zip(contenders) {
                list.add(contenders);
            }
            totals.merge(more)
        };
        accounts.in_pieces(self.plan(), size, watch, |piece| self.sum_piece(piece, &lists), consume)?;
        if totals.sums.iter().flatten().any(|sum| !sum.is_finite()) {
            return Err(Error::invalid(
                Code::NotFinite,
                "the totals overflow; check the units of the balances and limits",
            ));
        }
        Ok(self.result(totals, lists.map(Shortlist::finish)))
    }
}

impl Portfolio {
    fn plans(&self) -> impl Iterator<Item = &Plan> {
        self.scenarios.iter().map(|scenario| &scenario.2)
    }

    fn empty_totals(&self) -> Totals {
        let width = self.columns.width(self.scenarios[0].2.horizons.len());
        Totals {
            sums: vec![vec![0.0; width]; self.scenarios.len()],
            tallies: self.watchlist.tallies(),
            ..Totals::default()
        }
    }
}

impl Totals {
    fn merge(&mut self, more: Self) -> Result<()> {
        self.sums.iter_mut().zip(&more.sums).for_each(|(sums, more)| add(sums, more, 1.0));
        for (name, sums) in more.segments {
            add(self.segments.entry(name).or_insert_with(|| vec![0.0; sums.len()]), &sums, 1.0);
        }
        if self.segments.len() > limits::SEGMENTS {
            return Err(Error::too_large(format!(
                "a portfolio has at most {} segments; choose a column with fewer values",
                limits::SEGMENTS
            ))
            .at("segment"));
        }
        for (name, more) in more.for_ranges {
            match self.for_ranges.entry(name) {
                Entry::Vacant(entry) => drop(entry.insert(more)),
                Entry::Occupied(sums) => {
                    sums.into_mut().iter_mut().zip(&more).for_each(|(sums, more)| sums.merge(more))
                }
            }
        }
        self.scored += more.scored;
        self.failures.merge(more.failures);
        self.warnings.merge(&more.warnings);
        self.tallies.merge(&more.tallies);
        Ok(())
    }
}

fn add(sums: &mut [f64], values: &[f64], weight: f64) {
    sums.iter_mut().zip(values).for_each(|(sum, value)| *sum += weight * value);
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
