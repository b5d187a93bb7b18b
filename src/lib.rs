//! rollrate tells a card lender where each account is heading.
//!
//! Its stable interfaces are the command line, the HTTP API and the artefact format; see the README. The library
//! offers only [`run`].

mod allowance;
mod audit;
#[cfg(feature = "benchmarks")]
#[doc(hidden)]
pub mod benchmarks;
mod books;
mod calendar;
mod cli;
mod codes;
mod error;
mod fit;
mod history;
mod http;
mod job;
mod json;
mod limits;
mod model;
mod names;
mod numeric;
mod panel;
mod parallel;
mod portfolio;
mod postgres;
mod range;
mod registry;
mod report;
mod rolls;
mod score;
mod statements;
mod survey;
mod table;
mod terms;
mod text_table;
mod validate;
mod warehouse;
mod worklist;

pub use cli::run;

#[cfg(test)]
mod testing;
