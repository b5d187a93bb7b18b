//! A worklist, as its caller gets it.

use std::collections::BTreeMap;

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::unscored::Unscored;
use super::{Ranking, Totals, Worklist};
use crate::calendar::YearMonth;
use crate::codes::WarningCode;
use crate::error::{Error, Result};
use crate::job::{JobAnswer, Outcome};
use crate::limits;
use crate::model::Identity;
use crate::score::shortlist::Rank;
use crate::score::standing::Standing;
use crate::score::warning_counts::CountedWarning;
use crate::score::{Account, Plan, Scored};
use crate::table::output::{ColumnType, Columns, Tabular, Value, named};

#[derive(Serialize, ToSchema)]
pub struct WorklistResult {
    pub model: Identity,
    /// The month of the statements.
    pub as_of: Option<String>,
    /// In months.
    pub horizon: f64,
    pub ranked_by: Ranking,
    #[serde(flatten)]
    pub outcome: Outcome,
    /// Of the whole file, whatever the filters.
    pub counts: Counts,
    /// The open accounts that pass the filters, of which `accounts` has the top.
    pub matched: u64,
    pub accounts: Vec<Call>,
    /// Those that pass the filters and are already in default, the largest balance first.
    pub in_default: Vec<Call>,
    /// Debtors that pass the filters and are among the failures: those in arrears first, and then by balance.
    pub unscored: Vec<Unscored>,
    #[serde(skip)]
    carry: Vec<String>,
}

/// Each of its three lists is cut alike.
impl crate::books::answers::Pages for WorklistResult {
    fn page(&self, accounts: std::ops::Range<usize>) -> Option<Self> {
        fn cut<T: Clone>(list: &[T], accounts: &std::ops::Range<usize>) -> Vec<T> {
            list.iter().take(accounts.end).skip(accounts.start).cloned().collect()
        }
        Some(Self {
            model: self.model.clone(),
            as_of: self.as_of.clone(),
            outcome: self.outcome.clone(),
            counts: self.counts.clone(),
            accounts: cut(&self.accounts, &accounts),
            in_default: cut(&self.in_default, &accounts),
            unscored: cut(&self.unscored, &accounts),
            carry: self.carry.clone(),
            ..*self
        })
    }

    fn accounts_held(&self) -> usize {
        self.accounts.len() + self.in_default.len() + self.unscored.len()
    }
}

impl JobAnswer for WorklistResult {
    fn outcome(&mut self) -> &mut Outcome {
        &mut self.outcome
    }
}

#[derive(Clone, Default, Serialize, ToSchema)]
pub struct Counts {
    pub up_to_date: Count,
    pub in_arrears: Count,
    pub in_default: Count,
    pub closed: Count,
    /// Up to date or in arrears.
    pub open: Count,
    /// Accounts by segment.
    pub segments: BTreeMap<String, u64>,
}

/// The amounts are null if no account gives a balance.
#[derive(Clone, Copy, Default, Serialize, ToSchema)]
pub struct Count {
    pub accounts: u64,
    /// A balance in credit adds nothing.
    pub balance: Option<f64>,
    pub at_risk: Option<f64>,
}

/// A figure that is not known is left out.
#[derive(Clone, Serialize, ToSchema)]
pub struct Call {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// The row of the file, or the position in `accounts` from 0.
    pub row: u64,
    pub standing: Standing,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub state: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub segment: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub balance: Option<f64>,
    /// The months in a row, up to this one, that its statements show it in arrears.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub months_in_arrears: Option<u32>,
    pub pd: f64,
    /// The PD, less the one that its statements up to last month give.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub pd_change: Option<f64>,
    /// For an account in arrears: the chance that it is up to date again within the horizon, before any default.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cure: Option<f64>,
    /// The balance times the PD.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_risk: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ecl: Option<f64>,
    /// Each with the account's value and the usual one.
    pub reasons: Vec<String>,
    /// The month of its latest statement.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub as_of: Option<String>,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub carried: IndexMap<String, String>,
}

fn at_risk(scored: &Scored) -> Option<f64> {
    Some(scored.balance()?.max(0.0) * scored.pd(0)?)
}

impl Count {
    fn merge(&mut self, more: Self) {
        let sum = |a: Option<f64>, b: Option<f64>| a.zip(b).map(|(a, b)| a + b).or(a).or(b);
        *self = Self {
            accounts: self.accounts + more.accounts,
            balance: sum(self.balance, more.balance),
            at_risk: sum(self.at_risk, more.at_risk),
        };
    }
}

impl Counts {
    pub(super) fn each(&self) -> [(Standing, Count); 4] {
        [
            (Standing::InArrears, self.in_arrears),
            (Standing::UpToDate, self.up_to_date),
            (Standing::InDefault, self.in_default),
            (Standing::Closed, self.closed),
        ]
    }

    fn of(&mut self, standing: Standing) -> &mut Count {
        match standing {
            Standing::UpToDate => &mut self.up_to_date,
            Standing::InArrears => &mut self.in_arrears,
            Standing::InDefault => &mut self.in_default,
            Standing::Closed => &mut self.closed,
        }
    }

    pub(super) fn add(&mut self, scored: &Scored, standing: Standing, has_segments: bool) {
        self.of(standing).merge(Count {
            accounts: 1,
            balance: scored.balance().map(|balance| balance.max(0.0)),
            at_risk: at_risk(scored),
        });
        if has_segments {
            *self.segments.entry(scored.account.segment.clone()).or_default() += 1;
        }
    }

    pub(super) fn merge(&mut self, more: Self) -> Result<()> {
        more.each().into_iter().for_each(|(standing, count)| self.of(standing).merge(count));
        self.open = self.up_to_date;
        self.open.merge(self.in_arrears);
        more.segments.into_iter().for_each(|(name, count)| *self.segments.entry(name).or_default() += count);
        if self.segments.len() > limits::SEGMENTS {
            let detail = format!("there are at most {} segments; choose a column with fewer values", limits::SEGMENTS);
            return Err(Error::too_large(detail).at("segment"));
        }
        if self.each().iter().any(|(_, count)| count.balance.is_some_and(f64::is_infinite)) {
            return Err(Error::invalid(
                crate::error::Code::NotFinite,
                "the totals overflow; check the units of the balances",
            ));
        }
        Ok(())
    }
}

impl Call {
    pub(super) fn new(scored: &Scored, standing: Standing, row: u64, has_segments: bool) -> Self {
        let account = scored.account;
        Self {
            id: account.id().map(|_| account.id_text.clone()),
            row,
            standing,
            state: account.state_name(scored.plan.model()).map(Into::into),
            segment: has_segments.then(|| account.segment.clone()),
            balance: scored.balance(),
            months_in_arrears: account.months_in_arrears.filter(|_| standing.is_open()),
            pd: scored.pd(0).expect("a worklist's model was checked to give a PD"),
            pd_change: None,
            cure: scored.value(&scored.forecast.cure, 0, 0).filter(|_| standing == Standing::InArrears),
            at_risk: at_risk(scored),
            ecl: scored.value(&scored.forecast.ecl, 0, 0),
            reasons: vec![],
            as_of: account.as_of.map(|month| month.to_string()),
            carried: carried(scored.plan, account),
        }
    }

    /// One without the figure comes last, and the PD settles a tie.
    pub(super) fn rank(&self, by: Ranking) -> Rank {
        let value = match by {
            Ranking::AtRisk => self.at_risk,
            Ranking::Pd => Some(self.pd),
            Ranking::PdChange => self.pd_change,
            Ranking::Cure => self.cure,
            Ranking::Balance => self.balance,
            Ranking::MonthsInArrears => self.months_in_arrears.map(f64::from),
            Ranking::Ecl => self.ecl,
        };
        [value.unwrap_or(f64::NEG_INFINITY), self.pd]
    }
}

impl Worklist {
    pub(super) fn result(
        &self,
        month: Option<YearMonth>,
        totals: Totals,
        [accounts, in_default]: [Vec<Call>; 2],
    ) -> WorklistResult {
        let scored = totals.counts.each().iter().map(|(_, count)| count.accounts).sum();
        let mut warnings = totals.warnings.listed(self.now.model());
        warnings.extend(CountedWarning::of_plans([&self.now], WarningCode::LevelIgnored, scored));
        let notices = self.reasons.notices.iter().filter(|notice| notice.code != WarningCode::LevelIgnored);
        WorklistResult {
            model: (&self.now.version).into(),
            as_of: month.map(|month| month.to_string()),
            horizon: self.now.horizons[0],
            ranked_by: self.selection.rank_by,
            outcome: Outcome {
                scored,
                failures: totals.failures,
                warnings,
                notices: notices.map(|notice| notice.detail.clone()).collect(),
                doubts: vec![],
            },
            counts: totals.counts,
            matched: totals.matched,
            accounts,
            in_default,
            unscored: totals.unscored,
            carry: self.now.carry.clone(),
        }
    }
}

pub(super) fn carried(plan: &Plan, account: &Account) -> IndexMap<String, String> {
    plan.carry.iter().cloned().zip(account.carried.iter().cloned()).collect()
}

pub(super) fn columns(carried: &[String]) -> Columns {
    use ColumnType::{Integer, Number, Text};
    let texts = ["id", "standing", "state", "segment"].map(|name| (name, Text));
    let figures = ["pd", "pd_change", "cure", "at_risk", "ecl"].map(|name| (name, Number));
    let carried: Vec<_> = carried.iter().map(|name| (name.as_str(), Text)).collect();
    named(
        &[&texts[..], &[("balance", Number), ("months_in_arrears", Integer)], &figures, &[("reasons", Text)], &carried]
            .concat(),
    )
}

/// The open accounts, the debtors who could not be scored, and then those in default.
impl Tabular for WorklistResult {
    fn columns(&self) -> Columns {
        columns(&self.carry)
    }

    fn for_each_row(&self, row: &mut dyn FnMut(&[Value]) -> Result<()>) -> Result<()> {
        let count = |months: Option<u32>| months.map_or(Value::Empty, |months| Value::Integer(months as i32));
        let mut add = |own: &[Value], carried: &IndexMap<String, String>| {
            let carried = self.carry.iter().map(|name| carried.get(name).map(String::as_str).into());
            row(&own.iter().copied().chain(carried).collect::<Vec<_>>())
        };
        for (calls, unscored) in [(&self.accounts, &self.unscored[..]), (&self.in_default, &[])] {
            for call in calls {
                let texts =
                    [call.id.as_deref(), Some(call.standing.name()), call.state.as_deref(), call.segment.as_deref()];
                let figures = [Some(call.pd), call.pd_change, call.cure, call.at_risk, call.ecl].map(Value::from);
                let standing = [call.balance.into(), count(call.months_in_arrears)];
                add(
                    &[&texts.map(Value::from)[..], &standing, &figures, &[Value::Text(&call.reasons.join(" | "))]]
                        .concat(),
                    &call.carried,
                )?;
            }
            for own in unscored {
                let texts =
                    [own.id.as_deref(), Some(own.standing.name()), own.state.as_deref(), own.segment.as_deref()];
                let standing = [own.balance.into(), count(own.months_in_arrears)];
                add(
                    &[&texts.map(Value::from)[..], &standing, &[Value::Empty; 5], &[Value::Text(&own.cause)]].concat(),
                    &own.carried,
                )?;
            }
        }
        Ok(())
    }
}
