//! A debtor who cannot be scored, such as one whose card is blocked, still has to be called.

use indexmap::IndexMap;
use serde::Serialize;
use utoipa::ToSchema;

use super::output::carried;
use crate::error::Error;
use crate::score::standing::Standing;
use crate::score::{Account, Plan};

#[derive(Clone, Serialize, ToSchema)]
pub struct Unscored {
    pub id: Option<String>,
    /// The row of the file, or the position in `accounts` from 0.
    pub row: u64,
    pub standing: Standing,
    pub state: Option<String>,
    pub segment: Option<String>,
    pub balance: Option<f64>,
    pub months_in_arrears: Option<u32>,
    /// Why it has no PD.
    pub cause: String,
    #[serde(skip_serializing_if = "IndexMap::is_empty")]
    pub carried: IndexMap<String, String>,
}

impl Unscored {
    /// None unless it is known to be late, in default or owing.
    pub fn new(account: &Account, plan: &Plan, standing: Standing, row: u64, error: &Error) -> Option<Self> {
        let balance = account.balance_for(plan.model());
        let is_debtor = standing != Standing::UpToDate || balance.is_some_and(|balance| balance > 0.0);
        (is_debtor && standing != Standing::Closed).then(|| Self {
            id: account.id().map(|_| account.id_text.clone()),
            row,
            standing,
            state: account.state_name(plan.model()).map(Into::into),
            segment: Some(account.segment.clone()).filter(|segment| !segment.is_empty()),
            balance,
            months_in_arrears: account.months_in_arrears.filter(|_| standing.is_open()),
            cause: format!("not scored, as {}", error.detail),
            carried: carried(plan, account),
        })
    }

    /// Those in arrears come first, and then the largest balances.
    pub fn keep_largest(all: &mut Vec<Self>, most: usize) {
        let key = |own: &Self| (own.standing == Standing::InArrears, own.balance.unwrap_or(0.0));
        all.sort_by(|a, b| key(b).0.cmp(&key(a).0).then(key(b).1.total_cmp(&key(a).1)));
        all.truncate(most);
    }
}
