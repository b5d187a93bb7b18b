//! `landmark` and `landmark_exposure`: fits on pairs of a month and a later one of the same account.
//!
//! `features.rs` adds the default inputs and terms, `pairs.rs` draws the pairs and lays out their design, `regression.rs`
//! fits it under a ridge, and `effects.rs` says what each input does. `moves.rs` and `exposure.rs` are the two kinds.

mod effects;
mod exposure;
mod features;
mod moves;
mod pairs;
mod regression;
mod settings;

pub use exposure::LandmarkExposureSpec;
pub use moves::LandmarkSpec;
