//! Inputs, their values through time, and the term language over them.

mod expression;
mod frame;
mod input;
mod parser;
mod scenario;

pub use expression::{Read, Term, TermValues};
pub use frame::{Frame, Path};
pub use input::{Input, InputType, Inputs, Scalar, check_name, check_names};
pub use parser::{Syntax, written_level};
pub use scenario::{Given, Keys, Scenario, read_series};

#[cfg(test)]
mod tests;
