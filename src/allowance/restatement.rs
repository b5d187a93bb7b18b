//! The earlier run, and what it would have been with each change of scenario, model and policy.
//!
//! The earlier month is measured again from today's statements, taking the changes one at a time. The last step needs nothing
//! of the old basis, so a single change is told from the month's movement with no more than the earlier file.

use super::Allowance;
use super::basis::Basis;
use super::ledger::{Ledger, LedgerBuilder};
use super::measure::{Measurer, Occasion};
use super::policy::Policy;
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, listed};
use crate::model::Version;
use crate::parallel::Watch;
use crate::score::read::Accounts;
use crate::score::{Plan, Question};

/// An earlier run's file, with what is still known of its basis.
pub struct Previous {
    pub ledger: Ledger,
    pub model: Option<Version>,
    pub policy: Option<Policy>,
}

#[derive(Default)]
pub struct Earlier {
    /// The run, and then its restatements. Empty without one.
    pub ledgers: Vec<Ledger>,
    /// For each restatement: the changes that it makes.
    pub names: Vec<String>,
    pub notices: Vec<String>,
}

fn invalid(detail: impl Into<String>) -> Error {
    Error::invalid(Code::InvalidOption, detail.into())
}

impl Allowance {
    pub(super) fn earlier(&self, accounts: &Accounts, month: Option<YearMonth>, watch: Watch) -> Result<Earlier> {
        match (&self.previous, self.previous_months) {
            (Some(_), Some(_)) => Err(invalid("give --previous or --previous-months, and not both")),
            (Some(previous), None) => self.restate(previous, accounts, month, watch),
            (None, Some(months)) => {
                let undated = || {
                    invalid("an earlier month is worked out from dated statements; give those, or leave this out")
                        .at("previous_months")
                };
                let earlier = month
                    .filter(|_| accounts.again.is_some())
                    .map(|month| YearMonth(month.0 - i32::from(months)))
                    .ok_or_else(undated)?;
                let ledger = measure_again(&self.measurer, accounts, earlier, &[], watch)?;
                let notice = format!(
                    "the opening is that of {earlier} under today's model, scenarios and policy, and not what was booked then"
                );
                Ok(Earlier { ledgers: vec![ledger], names: vec![], notices: vec![notice] })
            }
            (None, None) => Ok(Earlier::default()),
        }
    }

    fn restate(
        &self,
        previous: &Previous,
        accounts: &Accounts,
        month: Option<YearMonth>,
        watch: Watch,
    ) -> Result<Earlier> {
        let Previous { ledger, model, policy } = previous;
        if let Some((before, now)) = ledger.month.zip(month).filter(|(before, now)| before > now) {
            return Err(invalid(format!(
                "the earlier run is of {before}, and this one of {now}; give --previous a run before it"
            )));
        }
        let mut earlier = Earlier { ledgers: vec![ledger.clone()], ..Earlier::default() };
        let Some(Basis(old)) = ledger.basis else {
            earlier.notices.push("the earlier run has no `basis`, so any change of scenario, model or policy is within the remeasurement".into());
            return Ok(earlier);
        };
        let own = &self.measurer;
        let Basis(new) = Basis::from(&own.digests);
        let changed: Vec<usize> = (0..3).filter(|&part| old[part] != new[part]).collect();
        let version = &own.plans[0].version;
        let mut waiting = Vec::new();
        for &part in &changed {
            waiting.push(Basis::PARTS[part]);
            let is_old = |later: usize| later > part && changed.contains(&later);
            let step_model = if is_old(1) {
                model.as_ref().filter(|old| old.model.reads_like(&version.model))
            } else {
                Some(version)
            };
            let step_policy = if is_old(2) { policy.as_ref() } else { Some(&own.policy) };
            let (Some(step_model), Some(step_policy)) = (step_model, step_policy) else { continue };
            let step = self.measurer_with(step_model, step_policy)?;
            let Basis(made) = Basis::from(&step.digests);
            if let Some(wrong) = (1..3).find(|&later| is_old(later) && made[later] != old[later]) {
                return Err(invalid(format!(
                    "--previous-{0} is not the {0} of the earlier run; give that one",
                    Basis::PARTS[wrong]
                )));
            }
            let Some(then) = ledger.month.filter(|_| accounts.again.is_some()) else { continue };
            match measure_again(&step, accounts, then, std::slice::from_ref(ledger), watch) {
                Ok(restated) => earlier.ledgers.push(restated),
                Err(error) if [Code::NoRows, Code::InvalidField].contains(&error.code) => continue,
                Err(error) => return Err(error),
            }
            if waiting.len() > 1 {
                earlier.notices.push(format!(
                    "the changes of {} share a line; to part them, give --previous-model and --previous-policy, with a model that reads the same columns",
                    waiting.join(" and ")
                ));
            }
            earlier.names.push(std::mem::take(&mut waiting).join("_and_"));
        }
        if !waiting.is_empty() {
            earlier.notices.push(format!(
                "a change of {} is within the remeasurement, since measuring it needs the earlier month's statements",
                listed(waiting)
            ));
        }
        Ok(earlier)
    }

    fn measurer_with(&self, version: &Version, policy: &Policy) -> Result<Measurer> {
        let regime = self.regime.as_deref().map(crate::json::Json::parse).transpose()?;
        let question = Question { regime: regime.as_ref(), ..Question::default() };
        Measurer::new(version, question, &self.measurer.scenarios, policy)
    }
}

/// `booked` is the run of that month, if there was one, whose probations then hold.
fn measure_again(
    measurer: &Measurer,
    accounts: &Accounts,
    month: YearMonth,
    booked: &[Ledger],
    watch: Watch,
) -> Result<Ledger> {
    let plan: &Plan = &measurer.plans[0];
    let again = accounts.again.as_ref().ok_or_else(|| Error::internal("these accounts have no statements"))?;
    let occasion = Occasion { month: Some(month), earlier: booked };
    let mut builder = LedgerBuilder::new();
    let add =
        |measured: super::measure::Measured| measured.rows.iter().try_for_each(|row| builder.add(&row.id, row.into()));
    again(plan, month)?.in_pieces(plan, plan.piece_size(), watch, |piece| measurer.measure(piece, occasion), add)?;
    builder.finish(Some(month), Some((&measurer.digests).into()))
}
