//! Inputs, their values through time, and the term language over them.
//!
//! `parser.rs` reads a term into its [`Syntax`], and `expression.rs` resolves that against [`Inputs`] and evaluates it
//! for eight accounts. A new function with fixed numbers is a [`Transform`] and a line in the parser.

mod expression;
mod frame;
mod input;
mod parser;
mod scenario;
mod shock;
mod transform;

pub use expression::{Read, Term, TermValues};
pub use frame::{Frame, Path};
pub use input::{Input, InputType, Inputs, POOLED_LEVEL, Scalar, Unit, check_name, check_names};
pub use parser::{Syntax, written_level, written_name};
pub use scenario::{Given, Keys, Scenario, read_series};
pub use shock::{SHOCK_HALF_LIFE, SHOCK_MONTHS, Shock};
pub use transform::{Cuts, Transform};

#[cfg(test)]
mod tests;
