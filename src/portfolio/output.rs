//! A portfolio's totals, as its caller gets them.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::amounts::{Amounts, Sums};
use super::{Portfolio, Totals};
use crate::codes::WarningCode;
use crate::range::Range;
use crate::score::warning_counts::CountedWarning;

use crate::job::{JobAnswer, Outcome};
use crate::model::Identity;
use crate::model::outputs;
use crate::score::Answer;
use crate::validate::drift::Drift;

#[derive(Serialize, ToSchema)]
pub struct PortfolioResult {
    pub model: Identity,
    /// The order of the rows and columns of `roll_rates`.
    pub states: Vec<String>,
    #[serde(flatten)]
    pub outcome: Outcome,
    /// The chance that each month's `range` is to hold, where that was asked.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<f64>,
    /// The scenarios' results, weighted, for every month.
    pub total: Outlook,
    pub scenarios: Vec<ScenarioOutlook>,
    /// Weighted, at the horizons asked and those of the two losses.
    pub segments: BTreeMap<String, Outlook>,
    pub ranked_by: String,
    /// Weighted, at the first horizon asked.
    pub top: Vec<TopAccount>,
    /// The same, of the accounts that are neither in default nor closed.
    pub top_open: Vec<TopAccount>,
    /// Against the distributions that the artefact froze when it was fitted. Scores are the first scenario's.
    pub drift: Vec<Drift>,
}

impl crate::books::answers::Pages for PortfolioResult {}

impl JobAnswer for PortfolioResult {
    fn outcome(&mut self) -> &mut Outcome {
        &mut self.outcome
    }
}

#[derive(Serialize, ToSchema)]
pub struct ScenarioOutlook {
    pub name: String,
    pub weight: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub stored: Option<Identity>,
    pub outlook: Outlook,
}

#[derive(Serialize, ToSchema)]
pub struct Outlook {
    pub accounts: u64,
    /// Already in default, and so part of `defaults` and `loss` in every month.
    pub in_default: u64,
    /// The part of every month's `loss` that is on those accounts.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss_in_default: Option<f64>,
    /// Accounts in each state now.
    pub now: IndexMap<String, u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss_12_months: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub loss_lifetime: Option<f64>,
    pub months: Vec<MonthOutlook>,
}

#[derive(Serialize, ToSchema)]
pub struct MonthOutlook {
    pub months: u32,
    /// The sum of the PDs: the expected accounts in default by this month.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub defaults: Option<f64>,
    /// The same, without the accounts that are in default already.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub new_defaults: Option<f64>,
    #[serde(flatten)]
    #[schema(inline)]
    pub sums: Sums,
    /// On request: the central interval for what will really happen by this month.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub range: Option<Range>,
    /// The sum of each score's probabilities.
    pub scores: IndexMap<String, f64>,
    /// The expected accounts in each state.
    pub states: IndexMap<String, f64>,
    /// Of the accounts expected in a state a month before (rows), the share that is in each state now. A row is null
    /// if no account can be in its state.
    pub roll_rates: Vec<Option<Vec<f64>>>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct TopAccount {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The row of the file, or the position in `accounts` from 0.
    pub row: u64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub segment: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pd: Option<f64>,
    #[serde(flatten)]
    #[schema(inline)]
    pub amounts: Amounts,
    pub scores: IndexMap<String, f64>,
    /// Each reason's description, or else its input's name, under the heaviest scenario.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reasons: Option<Vec<String>>,
    /// Those that matter, each with the account's value and the usual one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reasons_in_words: Option<Vec<String>>,
}

impl Portfolio {
    /// `values` are the account's measures at the first horizon, weighted.
    pub(super) fn top_account(&self, answer: &Answer, row: u64, has_segments: bool, values: &[f64]) -> TopAccount {
        let account = answer.account;
        let scored = answer.result.as_ref().ok();
        let scores = self.scores(values, self.segment_months[0]);
        let reasons = scored.and_then(|scored| scored.reasons(0));
        TopAccount {
            id: account.id().map(|_| account.id_text.clone()),
            row,
            state: account.state.and_then(|state| self.state_names().get(state).cloned()),
            segment: has_segments.then(|| account.segment.clone()),
            pd: scores.get("default").copied(),
            amounts: Amounts::of(self.describing.model(), values),
            scores,
            reasons: reasons.map(|reasons| reasons.iter().map(|reason| reason.subject().to_owned()).collect()),
            reasons_in_words: scored.and_then(|scored| scored.reasons_in_words(0)),
        }
    }

    pub(super) fn result(&self, totals: Totals, [top, top_open]: [Vec<TopAccount>; 2]) -> PortfolioResult {
        let plan = &self.scenarios[0].2;
        let every_month = (0..plan.horizons.len()).collect::<Vec<_>>();
        let mut weighted = vec![0.0; totals.sums[0].len()];
        self.scenarios
            .iter()
            .zip(&totals.sums)
            .for_each(|((_, weight, _), sums)| self.columns.add_scenario(&mut weighted, sums, *weight));
        let scenario =
            |((name, weight, plan), sums): (&(String, f64, crate::score::Plan), &Vec<f64>)| ScenarioOutlook {
                name: name.clone(),
                weight: *weight,
                stored: plan.scenario.clone(),
                outlook: self.outlook(sums, &every_month),
            };
        let counted = [WarningCode::RefitAdvised, WarningCode::LevelIgnored];
        let planned = self.plans().chain([&self.describing]).flat_map(|plan| &plan.notices);
        let notices: indexmap::IndexSet<String> =
            planned.filter(|notice| !counted.contains(&notice.code)).map(|notice| notice.detail.clone()).collect();
        let mut warnings = totals.warnings.listed(plan.model());
        warnings
            .extend(counted.into_iter().filter_map(|code| CountedWarning::of_plans(self.plans(), code, totals.scored)));
        let mut result = PortfolioResult {
            range: None,
            model: (&plan.version).into(),
            states: self.state_names().to_vec(),
            outcome: Outcome {
                scored: totals.scored,
                failures: totals.failures,
                warnings,
                notices: notices.into_iter().collect(),
                doubts: vec![],
            },
            total: self.outlook(&weighted, &every_month),
            scenarios: self.scenarios.iter().zip(&totals.sums).map(scenario).collect(),
            segments: totals
                .segments
                .into_iter()
                .map(|(name, sums)| (name, self.outlook(&sums, &self.segment_months)))
                .collect(),
            ranked_by: self.rank_by.0.clone(),
            top,
            top_open,
            drift: self.watchlist.drifts(&totals.tallies),
        };
        self.add_ranges(&totals.for_ranges, &mut result);
        result
    }

    fn state_names(&self) -> &[String] {
        self.scenarios[0].2.model().states().map_or(&[], |states| &states.names)
    }

    fn scores(&self, values: &[f64], month: usize) -> IndexMap<String, f64> {
        let plan = &self.scenarios[0].2;
        let offered = plan
            .model()
            .scores
            .iter()
            .enumerate()
            .filter(|(score, _)| plan.model().has_score(*score, plan.horizons[month]));
        offered.map(|(score, name)| (name.clone(), values[score])).collect()
    }

    /// `sums` holds `months`, which are positions among the plans' horizons.
    fn outlook(&self, sums: &[f64], months: &[usize]) -> Outlook {
        let columns = &self.columns;
        let names = self.state_names();
        let describe = |(position, &month): (usize, &usize)| {
            let values = columns.month(sums, position);
            let scores = self.scores(values, month);
            let (states, flows) = values[columns.measures..].split_at(names.len());
            let shares = |flows: &[f64]| {
                Some(flows.iter().sum::<f64>())
                    .filter(|total| *total > 0.0)
                    .map(|total| flows.iter().map(|flow| flow / total).collect())
            };
            MonthOutlook {
                months: self.scenarios[0].2.horizons[month] as u32,
                defaults: scores.get("default").copied(),
                new_defaults: scores.get("default").map(|defaults| (defaults - sums[1]).max(0.0)),
                range: None,
                sums: Sums::of(self.scenarios[0].2.model(), values),
                states: names.iter().cloned().zip(states.iter().copied()).collect(),
                roll_rates: flows.chunks(names.len().max(1)).map(shares).collect(),
                scores,
            }
        };
        let months: Vec<MonthOutlook> = months.iter().enumerate().map(describe).collect();
        let loss_at =
            |wanted: usize| months.iter().find(|month| month.months as usize == wanted)?.sums.get(&outputs::ECL);
        let now = names.iter().cloned().zip(sums[2..].iter().map(|count| *count as u64)).collect();
        Outlook {
            accounts: sums[0] as u64,
            in_default: sums[1] as u64,
            loss_in_default: self.lifetime.map(|_| sums[columns.loss_in_default()]),
            now,
            loss_12_months: loss_at(12),
            loss_lifetime: self.lifetime.and_then(loss_at),
            months,
        }
    }
}
