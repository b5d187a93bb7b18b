//! A record of the answers given, and scoring it again.
//!
//! `log.rs` writes the record, `replay.rs` reads it back, and `movement.rs` compares two models' answers to the same accounts.

pub mod log;
pub mod movement;
pub mod replay;
