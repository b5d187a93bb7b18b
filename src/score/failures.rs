//! The accounts of a run that could not be scored, where the run gives totals and not a row for each.

use std::collections::BTreeMap;

use serde::Serialize;
use utoipa::ToSchema;

use super::Account;
use super::result::Problem;
use crate::error::Error;
use crate::report::Exhibit;

const MOST_LISTED: usize = 100;

#[derive(Clone, Default, Serialize, ToSchema)]
pub struct Failures {
    /// These accounts are in no total.
    pub failed: u64,
    /// The first 100.
    pub failures: Vec<FailedRow>,
    /// Accounts by error code.
    pub failure_codes: BTreeMap<String, u64>,
}

#[derive(Clone, Serialize, ToSchema)]
pub struct FailedRow {
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    pub error: Problem,
}

impl FailedRow {
    pub fn new(account: &Account, error: &Error) -> Self {
        Self { id: account.id().map(|_| account.id_text.clone()), error: error.into() }
    }
}

impl Failures {
    pub fn add(&mut self, row: FailedRow) {
        self.failed += 1;
        *self.failure_codes.entry(row.error.code.to_string()).or_default() += 1;
        self.failures.extend((self.failures.len() < MOST_LISTED).then_some(row));
    }

    pub fn merge(&mut self, later: Self) {
        self.failed += later.failed;
        later.failure_codes.into_iter().for_each(|(code, count)| *self.failure_codes.entry(code).or_default() += count);
        self.failures.extend(later.failures);
        self.failures.truncate(MOST_LISTED);
    }

    pub fn table(&self) -> Exhibit {
        let rows = self.failures.iter().take(10).map(|FailedRow { id, error }| {
            let row = error.row.map(|row| row.to_string());
            [row, error.column.clone(), id.clone(), Some(error.detail.clone())].map(Option::unwrap_or_default).into()
        });
        Exhibit::new(
            format!("{} accounts failed, and are in no total. The first", self.failed),
            ["row", "column", "id", "error"],
            rows,
        )
    }
}
