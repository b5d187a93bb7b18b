//! An allowance, as its caller gets it.

use std::collections::BTreeMap;
use std::ops::Range;

use serde::Serialize;
use utoipa::ToSchema;

use super::Allowance;
use super::basis::Digests;
use super::money::Cents;
use super::policy::Policy;
use super::roll_forward::RollForward;
use super::rows::{self, Row, Rows};
use super::totals::{Sums, Totals, Variant};
use crate::books::answers::Pages;
use crate::calendar::YearMonth;
use crate::codes::WarningCode;
use crate::error::{Result, quoted};
use crate::job::{Audience, JobAnswer, Outcome};
use crate::model::Identity;
use crate::score::warning_counts::CountedWarning;
use crate::table::output::{Columns, Tabular, Value};

const ROWS_IN_JSON: usize = 10_000;

#[derive(Clone, Serialize, ToSchema)]
pub struct AllowanceResult {
    pub model: Identity,
    pub as_of: Option<String>,
    pub status: Status,
    pub digests: Digests,
    /// With its defaults filled in.
    pub policy: Policy,
    #[serde(flatten)]
    pub outcome: Outcome,
    /// Of the accounts that are open or in default.
    pub total: Sums,
    /// 1, 2 and 3.
    pub stages: Vec<Sums>,
    pub reasons: BTreeMap<String, Sums>,
    pub segments: BTreeMap<String, Sums>,
    pub closed: u64,
    /// These have no allowance.
    pub unscored: Sums,
    /// The open accounts, by where their reference PD comes from.
    pub references: BTreeMap<String, u64>,
    pub overlays: Vec<AppliedOverlay>,
    pub by_multiple: Vec<AtMultiple>,
    pub by_scenario: Vec<InScenario>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub roll_forward: Option<RollForward>,
    /// Over HTTP: the first 10,000, or a served book's page. A table has them all.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<Row>>)]
    pub accounts: Option<Rows>,
    #[serde(skip)]
    pub(super) rows: Rows,
    #[serde(skip)]
    pub(super) carry: Vec<String>,
}

#[derive(Clone, Copy, PartialEq, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = AllowanceStatus)]
pub enum Status {
    Complete,
    /// Some accounts could not be scored.
    Incomplete,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct AppliedOverlay {
    pub reason: String,
    pub expires: String,
    pub accounts: u64,
    pub amount: Cents,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct AtMultiple {
    pub multiple: f64,
    #[serde(flatten)]
    pub variant: Variant,
}

/// As if it were certain, for the stages too.
#[derive(Clone, Serialize, ToSchema)]
pub struct InScenario {
    pub name: String,
    pub weight: f64,
    #[serde(flatten)]
    pub variant: Variant,
}

impl Allowance {
    pub(super) fn result(&self, month: Option<YearMonth>, totals: Totals, rows: Rows, data: String) -> AllowanceResult {
        let measurer = &self.measurer;
        let plan = &measurer.plans[0];
        let mut total = Sums::default();
        totals.stages.iter().for_each(|sums| total.add(*sums));
        let scored = total.accounts + totals.closed;
        let mut warnings = totals.warnings.listed(plan.model());
        let of_plans =
            [WarningCode::LevelIgnored, WarningCode::UnusedInput, WarningCode::NotConverged, WarningCode::RefitAdvised];
        warnings
            .extend(of_plans.into_iter().filter_map(|code| CountedWarning::of_plans(&measurer.plans, code, scored)));
        let notices = self.notices(month, &totals);
        let (by_multiple, by_scenario) = totals.variants.split_at(measurer.multiples.len());
        let overlays = measurer.policy.overlay.iter().zip(&totals.overlays).map(|(overlay, &(accounts, amount))| {
            AppliedOverlay { reason: overlay.reason.clone(), expires: overlay.expires.clone(), accounts, amount }
        });
        let by_scenario = measurer.scenarios.iter().zip(by_scenario);
        AllowanceResult {
            model: (&plan.version).into(),
            as_of: month.map(|month| month.to_string()),
            status: if totals.failures.failed > 0 { Status::Incomplete } else { Status::Complete },
            digests: Digests { data, ..measurer.digests.clone() },
            policy: measurer.policy.clone(),
            overlays: overlays.collect(),
            by_multiple: measurer
                .multiples
                .iter()
                .zip(by_multiple)
                .map(|(&multiple, &variant)| AtMultiple { multiple, variant })
                .collect(),
            by_scenario: by_scenario
                .map(|(own, &variant)| InScenario { name: own.name.clone(), weight: own.weight, variant })
                .collect(),
            outcome: Outcome { scored, failures: totals.failures, warnings, notices, doubts: vec![] },
            total,
            stages: totals.stages.into(),
            reasons: totals.reasons,
            segments: totals.segments,
            closed: totals.closed,
            unscored: totals.unscored,
            references: totals.references.into_iter().map(|(name, count)| (name.to_owned(), count)).collect(),
            roll_forward: None,
            accounts: (self.audience == Audience::Http).then(|| rows.showing(0..ROWS_IN_JSON)),
            carry: self.carry.clone(),
            rows,
        }
    }

    fn notices(&self, month: Option<YearMonth>, totals: &Totals) -> Vec<String> {
        let policy = &self.measurer.policy;
        let mut notices = Vec::new();
        if let Some(count) = totals.references.get("first_on_file") {
            notices.push(format!("{count} accounts are older than their statements, so each is compared with its first on file, and a rise in risk before that is missed; `reference_column` can give the PD at opening"));
        }
        if let Some(count) = totals.references.get("none") {
            notices.push(format!("{count} accounts have no reference PD, from a first statement or a column, so only the other rules can move them to stage 2"));
        }
        if policy.backstop().is_empty() {
            notices.push("no state is a backstop; name those that are over 30 days past due under `backstop`".into());
        }
        if policy.probation_months > 0 && self.previous.is_none() && self.previous_months.is_none() {
            notices.push(
                "without the earlier run, probation follows only a backstop or a default in the statements".into(),
            );
        }
        for (overlay, (accounts, _)) in policy.overlay.iter().zip(&totals.overlays) {
            let reason = quoted(&overlay.reason);
            if month.is_some_and(|month| overlay.has_expired(month)) {
                notices.push(format!("the overlay {reason} expired after {}, and is not applied", overlay.expires));
            } else if *accounts == 0 {
                notices.push(format!("the overlay {reason} covers no account; check its `values`"));
            }
        }
        notices
    }
}

impl JobAnswer for AllowanceResult {
    fn outcome(&mut self) -> &mut Outcome {
        &mut self.outcome
    }
}

impl Pages for AllowanceResult {
    fn page(&self, accounts: Range<usize>) -> Option<Self> {
        let rows = self.rows.showing(accounts);
        Some(Self { accounts: Some(rows.clone()), rows, ..self.clone() })
    }
}

impl Tabular for AllowanceResult {
    fn columns(&self) -> Columns {
        rows::columns(&self.carry)
    }

    fn for_each_row(&self, row: &mut dyn FnMut(&[Value]) -> Result<()>) -> Result<()> {
        self.rows.for_each_line(
            self.as_of.as_deref().unwrap_or_default(),
            (&self.digests).into(),
            self.carry.len(),
            row,
        )
    }
}
