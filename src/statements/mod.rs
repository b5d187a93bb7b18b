//! The one way from a table of statements to accounts' histories.
//!
//! A [`Form`] says what is read. [`Files`] opens the [`Tables`], a [`StatementFile`] finds their columns, and reading them
//! gives [`Gathered`] records, grouped by account. Those stream out a [`Parcel`] at a time, as often as they are wanted. A
//! [`Timeline`] puts one account's rows in order, with their months on book, states and derived inputs; statements that
//! come as JSON join here. Scoring takes each timeline up to one month, and a fit or the rolls take the whole of it,
//! through [`Gathered::read_all`].

mod calendar;
mod faults;
mod file;
mod files;
mod form;
mod histories;
mod indexed;
mod levels;
mod parcel;
mod records;
mod shape;
mod signs;
mod stretch;
mod timeline;

pub use faults::{Faults, MISSING_CURE};
pub use file::{Gathered, Labels, Layout, StatementFile, looks_like_statements};
pub use files::{Files, Tables};
pub use form::{ColumnRequest, Content, Field, Form};
pub use histories::{Findings, Histories, LeftOut, Reading, count_left_out};
pub use indexed::Indexed;
pub use parcel::{Parcel, Records};
pub use shape::expected_headers;
pub use signs::Traffic;
pub use timeline::{Clock, Cut, Given, Timeline};
