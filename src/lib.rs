//! rollrate tells a card lender where each account is heading.
//!
//! Its stable interfaces are the command line, the HTTP API and the artefact format; see the README. The library
//! offers only [`run`].

mod calendar;
mod cli;
mod error;
mod fit;
mod http;
mod json;
mod limits;
mod model;
mod numeric;
mod panel;
mod parallel;
mod registry;
mod score;
mod table;
mod terms;
mod text_table;

pub use cli::run;

#[cfg(test)]
mod testing;
