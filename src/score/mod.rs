//! Accounts in, results out.
//!
//! A [`Question`] is checked once against a model into a [`Plan`]. A reader fills each [`Account`], the [`Scorer`] takes
//! eight at a time through the model, and a writer prints each [`Scored`]. `read/` and `write/` say how to add a format.

mod account;
pub mod batch;
pub mod failures;
mod plan;
mod profile;
pub mod read;
mod reasons;
pub mod result;
mod scored;
mod scorer;
pub mod shortlist;
mod single;
pub mod standing;
mod statement_profile;
pub mod warning_counts;
pub mod write;
mod yardstick;

pub use account::{Account, Id, Value};
pub use plan::{Plan, Question, read_belief};
pub use profile::Profile;
pub use scored::Scored;
pub use scorer::{Answer, Scorer};
pub use single::SingleScorer;
pub use statement_profile::StatementProfile;

pub use crate::model::Include;

#[cfg(test)]
pub mod tests;
