//! One account's statements, into its states and its derived inputs. Nothing here knows a file or another account.
//!
//! [`Rules`] is what a spec says and an artefact stores. A [`StateReader`] turns each row's code, days or payments into
//! a state, and a [`Recipe`] adds the derived columns to a [`History`]. Every value uses its own row and those before
//! it. Fitting and scoring both come here, so they cannot differ. A new function of the `derive` language goes in `formula.rs`
//! and `evaluate.rs`.

mod behaviour;
mod evaluate;
mod formula;
mod holdout;
mod months;
mod recipe;
mod rows;
mod rules;
mod states;

pub use behaviour::{SINCE_OVERSTRETCHED, TIMES_OVERSTRETCHED};
pub use holdout::{Holdout, When};
pub use months::Months;
pub use recipe::{Ingredient, Recipe};
pub use rows::{History, filled_forward, find_month, on_book};
pub use rules::{MONTHS_LEFT, OnFault, Rules, Seen, StateRule};
pub use states::{StateReader, minimum_payment};

#[cfg(test)]
mod tests;
