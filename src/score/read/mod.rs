//! Accounts from each format that holds them.
//!
//! A format is one file here: a [`Reader`] for a batch of its accounts, and a function that makes [`Accounts`] of such
//! batches. Readers only find values. States and levels are read by the model, and all else is checked by the scorer,
//! so every format gives the same bits.

pub mod json;
pub mod panel;
pub mod table;

use std::sync::Arc;

use super::{Account, Plan};
use crate::error::{Error, Result};
use crate::model::Model;
use crate::table::{Content, Notices};

/// Some accounts in memory, which any thread may read.
pub trait Reader: Send + Sync {
    fn len(&self) -> usize;

    /// Fills `account`, which is blank. The id comes first, so that an error can carry it.
    fn read(&self, plan: &Plan, index: usize, account: &mut Account) -> Result<()>;

    /// The account's row of the file, or its position in the list.
    fn row_number(&self, index: usize) -> u64;

    /// Turns a pointer within the account into its place in the request or the file.
    fn locate(&self, model: &Model, index: usize, error: Error) -> Error;
}

type NextBatch = dyn FnMut() -> Result<Option<Arc<dyn Reader>>> + Send;

/// A stream of accounts, a batch at a time.
pub struct Accounts {
    pub(super) next_batch: Box<NextBatch>,
    pub(super) has_segments: bool,
}

impl Accounts {
    fn new<R: Reader + 'static>(
        segment: Option<&str>,
        mut next: impl FnMut() -> Result<Option<R>> + Send + 'static,
    ) -> Self {
        let next_batch = Box::new(move || Ok(next()?.map(|reader| Arc::new(reader) as Arc<dyn Reader>)));
        Self { next_batch, has_segments: segment.is_some() }
    }

    pub fn from_file(plan: &Plan, content: Content, segment: Option<&str>, notices: &Notices) -> Result<Self> {
        match content {
            Content::Table(file) => table::accounts(plan, file, segment, notices),
            Content::Lines(lines) => Ok(json::from_lines(lines, segment)),
        }
    }
}
