//! Accounts in, results out.

mod account;
pub mod batch;
mod csv;
mod from_json;
pub mod from_panel;
mod from_table;
mod json;
mod plan;
mod profile;
mod reasons;
pub mod result;
pub mod schema;
mod scorer;

pub use account::{Account, Id, Value};
pub use plan::{Include, Plan, Question, read_belief};
pub use profile::Profile;
pub use scorer::{Answer, Scored, Scorer};

use crate::error::Result;
use crate::json::Json;

impl<P: std::borrow::Borrow<Plan>> Scorer<P> {
    /// Scores one account given as JSON, into the JSON of its result.
    pub fn score_one(&mut self, account: &Json) -> Result<Vec<u8>> {
        let mut text = Vec::with_capacity(2048);
        let mut answer = Ok(());
        let read = |plan: &Plan, _, target: &mut Account| {
            from_json::read(plan.model(), account, &from_json::Style::default(), target)
        };
        self.run(0..1, read, |Answer { result, .. }| {
            answer = result.map(|scored| json::write(&mut text, &scored)).map_err(Clone::clone)
        });
        answer.map(|()| text)
    }
}

#[cfg(test)]
pub mod tests;
