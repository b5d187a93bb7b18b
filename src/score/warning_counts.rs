//! How many accounts of a run have each warning.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use utoipa::ToSchema;

use super::Plan;
use super::result::Notice;
use crate::codes::WarningCode;
use crate::model::{Model, Warning};

/// They are few, so a list is quicker than a map.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct WarningCounts(Vec<(Warning, u64)>);

#[derive(Clone, Serialize, ToSchema)]
pub struct CountedWarning {
    #[schema(value_type = String)]
    pub code: WarningCode,
    /// The input that it is about.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub input: Option<String>,
    pub detail: String,
    /// It is a sign of bad data, rather than a note about the method.
    pub grave: bool,
    /// Those that have it in any scenario.
    pub accounts: u64,
}

impl WarningCounts {
    #[inline]
    pub fn add(&mut self, warning: Warning, accounts: u64) {
        match self.0.iter_mut().find(|(own, _)| *own == warning) {
            Some((_, count)) => *count += accounts,
            None => self.0.push((warning, accounts)),
        }
    }

    pub fn merge(&mut self, other: &Self) {
        other.0.iter().for_each(|(warning, accounts)| self.add(*warning, *accounts));
    }

    /// The grave ones first. A warning that both parts of a suite give is listed once, with the larger count.
    pub fn listed(&self, model: &Model) -> Vec<CountedWarning> {
        let mut merged = BTreeMap::new();
        for (warning, accounts) in &self.0 {
            let count = merged.entry(warning.merged(&model.inputs)).or_default();
            *count = *accounts.max(count);
        }
        let counted = |(warning, accounts): (Warning, u64)| {
            CountedWarning::new(
                Notice::of(warning, model),
                warning.slot().map(|slot| model.inputs[slot].name.clone()),
                accounts,
            )
        };
        let mut listed: Vec<CountedWarning> = merged.into_iter().map(counted).collect();
        listed.sort_by_key(|warning| !warning.grave);
        listed
    }
}

impl CountedWarning {
    /// The first of the plans' notices with this code, for all of so many accounts.
    pub fn of_plans<'p>(plans: impl IntoIterator<Item = &'p Plan>, code: WarningCode, accounts: u64) -> Option<Self> {
        let notice = plans.into_iter().flat_map(|plan| &plan.notices).find(|notice| notice.code == code)?;
        Some(Self::new(notice.clone(), None, accounts))
    }

    pub fn new(Notice { code, detail, grave }: Notice, input: Option<String>, accounts: u64) -> Self {
        Self { code, input, detail, grave, accounts }
    }
}

impl fmt::Display for CountedWarning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{}: {}, {} accounts: {}",
            if self.grave { "warning" } else { "note" },
            self.code,
            self.accounts,
            self.detail
        )
    }
}
