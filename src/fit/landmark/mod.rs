//! `landmark` and `landmark_exposure`: fits on pairs of a month and a later one of the same account.
//!
//! `features.rs` adds the default inputs and terms, `pairs.rs` draws the pairs and lays out their design, `regression.rs`
//! fits it under a ridge that `shrinkage.rs` chooses, and `effects.rs` says what each input does. `moves.rs` and
//! `exposure.rs` are the two kinds, and `climate/` finds what moves the whole book.

mod climate;
mod departures;
mod effects;
mod exposure;
mod features;
mod ladder;
mod maturity;
mod moves;
mod pairs;
mod regression;
mod settings;
mod shrinkage;

pub use climate::recalibrate;
pub use exposure::LandmarkExposureSpec;
pub use moves::LandmarkSpec;
