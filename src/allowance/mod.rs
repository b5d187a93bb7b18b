//! A month-end allowance: each account's stage and expected loss, and the movement since an earlier run.
//!
//! `measure.rs` takes a piece of accounts through `staging.rs` and `reference.rs` to their rows. `restatement.rs` prepares the
//! earlier run, and `roll_forward.rs` compares each account with it.

mod basis;
mod ledger;
mod measure;
mod money;
mod outlook;
mod output;
mod policy;
mod reference;
mod report;
mod restatement;
mod roll_forward;
mod rows;
mod staging;
mod totals;

use serde::Deserialize;
use sha2::{Digest, Sha256};
use utoipa::ToSchema;

pub use ledger::Ledger;
pub use policy::Policy;
pub use restatement::Previous;

use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result};
use crate::job::{Asked, Audience, Job};
use crate::parallel::Watch;
use crate::report::Report;
use crate::score::Plan;
use crate::score::Question;
use crate::score::batch::Piece;
use crate::score::read::Accounts;
use measure::{Measured, Measurer, Occasion};
use output::AllowanceResult;
use roll_forward::Movements;
use rows::{Packed, Rows};
use totals::Totals;

#[derive(Default, clap::Args, Deserialize, ToSchema)]
pub struct AllowanceOptions {
    /// The rules for stages and overlays: a TOML file, or over HTTP the same as JSON
    #[arg(long, value_name = "FILE", value_parser = Policy::read)]
    pub policy: Option<Policy>,
    /// Roll forward from so many months earlier, as worked out from the same statements
    #[arg(long, value_name = "MONTHS")]
    pub previous_months: Option<u8>,
    /// Columns of the input to repeat for each account
    #[arg(long, value_delimiter = ',', value_name = "COLUMNS")]
    pub carry: Option<Vec<String>>,
}

pub struct Allowance {
    measurer: Measurer,
    as_of: Option<YearMonth>,
    /// As JSON.
    regime: Option<String>,
    carry: Vec<String>,
    previous: Option<Previous>,
    previous_months: Option<u8>,
    audience: Audience,
}

impl Allowance {
    pub fn following(self, previous: Option<Previous>) -> Self {
        Self { previous, ..self }
    }
}

impl Job for Allowance {
    const NAME: &'static str = "allowance";
    const SUMMARY: &'static str = "Stage the accounts, and sum their allowance";
    const DESCRIPTION: &'static str = "Takes accounts as a batch does. JSON gives the totals and the first accounts, and \
        `Accept` chooses a table of them all.";
    const WEIGHS_SCENARIOS: bool = true;
    const LISTS_ACCOUNTS: bool = true;
    const HAS_JSON_ROWS: bool = true;
    const OWN_COLUMN: &'static str = "stage_reason";

    type Options = AllowanceOptions;
    type Answer = AllowanceResult;

    fn new(asked: Asked, options: &AllowanceOptions) -> Result<Self> {
        let carry = options.carry.clone().unwrap_or_default();
        let question = Question { carry: &carry, ..asked.question };
        let measurer =
            Measurer::new(asked.version, question, asked.scenarios, &options.policy.clone().unwrap_or_default())?;
        measurer.plans[0].check_carried(&rows::columns(&carry))?;
        let regime = question.regime.cloned().map(|own| own.into_value().map(|value| value.to_string())).transpose()?;
        Ok(Self {
            measurer,
            as_of: question.as_of,
            regime,
            carry,
            previous: None,
            previous_months: options.previous_months,
            audience: asked.audience,
        })
    }

    fn plan(&self) -> &Plan {
        &self.measurer.plans[0]
    }

    fn estimated_seconds(&self, accounts: u64) -> f64 {
        // A reference takes about one more forecast.
        let forecasts = (self.measurer.plans.len() + 1) * (1 + usize::from(self.previous_months.is_some()));
        forecasts as f64 * self.plan().computing_seconds(accounts)
    }

    fn sum(&self, accounts: Accounts, watch: Watch) -> Result<AllowanceResult> {
        let month = accounts.month.or(self.as_of);
        if month.is_none() && !self.measurer.policy.overlay.is_empty() {
            return Err(Error::invalid(
                Code::MissingAsOf,
                "overlays expire by month, and these accounts give none; add `as_of`",
            ));
        }
        let mut earlier = self.earlier(&accounts, month, watch)?;
        let occasion = Occasion { month, earlier: &earlier.ledgers };
        let has_segments = accounts.has_segments;
        let mut rows = Rows::new();
        let mut totals = Totals::new(&self.measurer);
        let mut movements = Movements::new(earlier.names.len());
        let mut data = Sha256::new();
        let work = |piece: &Piece| {
            let mut measured = self.measurer.measure(piece, occasion)?;
            Ok((measured.packed(self.carry.len())?, measured))
        };
        let consume = |(packed, measured): (Packed, Measured)| {
            data.update(&measured.digests);
            movements.merge(&measured.movements);
            totals.merge(measured.totals)?;
            rows.add(&packed)
        };
        accounts.in_pieces(self.plan(), self.plan().piece_size(), watch, work, consume)?;
        if !has_segments {
            totals.segments.clear();
        }
        if earlier.ledgers.first().is_some_and(|ledger| movements.has_lost_most(ledger.by_stage)) {
            earlier.notices.push("most of the earlier allowance is of accounts that are not in this run; check that both write their ids alike".into());
        }
        let closing = totals.stages.map(|sums| sums.allowance);
        let roll_forward = earlier.ledgers.first().map(|ledger| {
            movements.finish(ledger.month.map(|month| month.to_string()), ledger.by_stage, closing, &earlier.names)
        });
        let data = format!("sha256:{}", hex::encode(data.finalize()));
        let mut result = self.result(month, totals, rows, data);
        result.outcome.notices.extend(earlier.notices);
        Ok(AllowanceResult { roll_forward, ..result })
    }

    fn report(&self, answer: &AllowanceResult) -> Report {
        answer.report()
    }
}
