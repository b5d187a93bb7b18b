//! Accounts in, results out.

mod account;
pub mod batch;
mod csv;
mod from_json;
pub mod from_panel;
mod from_table;
mod plan;
mod profile;
mod reasons;
pub mod result;
mod scorer;

pub use account::{Account, Id, Value};
pub use plan::{Include, Plan, Question, read_belief};
pub use profile::Profile;
pub use scorer::{Outcome, Scored, Scorer};

use crate::error::Result;
use crate::json::Json;

/// Scores one account given as JSON, into the JSON of its result.
pub fn score_one(plan: &Plan, account: &Json) -> Result<Vec<u8>> {
    let mut answer = Ok(Vec::new());
    Scorer::new(plan).run(
        0..1,
        |_, target| from_json::read(plan.model(), account, &from_json::Style::default(), target),
        |outcome| answer = outcome.result.map(|scored| result::to_json(&scored)).map_err(Clone::clone),
    );
    answer
}

#[cfg(test)]
pub mod tests;
