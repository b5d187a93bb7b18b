//! Where an account stands now, in the words of a collections team.

use serde::Serialize;
use utoipa::ToSchema;

use super::{Account, Scored};
use crate::history::Rules;
use crate::model::Model;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Standing {
    UpToDate,
    InArrears,
    InDefault,
    Closed,
}

impl Standing {
    pub fn is_open(self) -> bool {
        matches!(self, Self::UpToDate | Self::InArrears)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::UpToDate => "up_to_date",
            Self::InArrears => "in_arrears",
            Self::InDefault => "in_default",
            Self::Closed => "closed",
        }
    }

    /// A state that the rules do not name is an open one.
    pub fn of_state(state: &str, rules: &Rules) -> Self {
        let is_in = |states: &[String]| states.iter().any(|own| own == state);
        match rules.scores.get("default") {
            Some(default) if is_in(default) => Self::InDefault,
            _ if is_in(&rules.absorbing) => Self::Closed,
            _ if is_in(&rules.arrears) => Self::InArrears,
            _ => Self::UpToDate,
        }
    }
}

/// A model's rules, to tell each account's standing by.
pub struct Standings(Rules);

impl Standings {
    pub fn new(model: &Model) -> Self {
        // A suite whose parts read statements differently still has its PD part's states.
        Self(model.rules().or_else(|_| model.pd_part().rules()).unwrap_or_default())
    }

    pub fn of(&self, scored: &Scored) -> Standing {
        if scored.is_in_default() { Standing::InDefault } else { self.of_account(scored.account, scored.plan.model()) }
    }

    /// By its state alone.
    pub fn of_account(&self, account: &Account, model: &Model) -> Standing {
        account.state_name(model).map_or(Standing::UpToDate, |state| Standing::of_state(state, &self.0))
    }
}
