//! Arithmetic that knows nothing of credit.
//!
//! Kernels are written once on [`Lanes`], eight numbers at a time, and run inside [`in_vectors`], which picks the
//! instruction set. A new kernel joins the test that compares the sets bit for bit.

// Kernels index small arrays so that loops unroll into registers; closures would not inherit the instruction set.
#![allow(clippy::needless_range_loop)]

#[macro_use]
mod simd;
pub mod chain;
mod elementary;
mod grid;
pub mod hidden;
mod lanes;
pub mod marquardt;
pub mod newton;
pub mod passage;
pub mod products;
pub mod renewal;
pub mod statistics;
mod weights;

pub use elementary::{exp, ln, logistic, rounded_log_odds};
pub use grid::Grid;
pub use lanes::{LANES, Lanes};
pub use simd::{choose_instruction_set, in_vectors, instruction_set_name};
pub use weights::Weights;

#[cfg(test)]
mod tests;
