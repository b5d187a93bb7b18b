//! Accounts from each format that holds them.
//!
//! A format is one file here: a [`Reader`] for a batch of its accounts, and a function that makes [`Accounts`] of such
//! batches. Readers only find values. States and levels are read by the model, and all else is checked by the scorer,
//! so every format gives the same bits. Statements, from JSON or a file, all pass through `statements.rs`.

pub mod json;
mod json_history;
pub mod panel;
mod past;
pub mod statement_file;
mod statements;
pub mod table;

use std::sync::Arc;

use super::{Account, Plan};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::model::Model;
use crate::parallel::Watch;
use crate::statements::Tables;
use crate::table::{Content, Notices, Table};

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

type Again = dyn Fn(&Plan, YearMonth) -> Result<Accounts> + Send;

/// A stream of accounts, a batch at a time.
pub struct Accounts {
    pub(super) next_batch: Box<NextBatch>,
    pub has_segments: bool,
    /// Names a row, where an id that comes twice is to be reported.
    pub(super) place: Option<Box<dyn Fn(u64) -> String + Send>>,
    /// What reading them has shown.
    pub notices: Notices,
    /// For statements with dates: the month that is scored.
    pub month: Option<YearMonth>,
    /// A file of statements has no rows.
    pub is_known_empty: bool,
    /// Each stands for as many as its weight.
    pub are_weighted: bool,
    /// For a file of statements: its accounts in another month, under a plan whose model reads the same columns.
    pub again: Option<Box<Again>>,
}

impl Accounts {
    fn new<R: Reader + 'static>(
        segment: Option<&str>,
        mut next: impl FnMut() -> Result<Option<R>> + Send + 'static,
    ) -> Self {
        let next_batch = Box::new(move || Ok(next()?.map(|reader| Arc::new(reader) as Arc<dyn Reader>)));
        Self {
            next_batch,
            has_segments: segment.is_some(),
            place: None,
            month: None,
            is_known_empty: false,
            are_weighted: false,
            again: None,
            notices: Notices::default(),
        }
    }

    fn watching_ids(self, place: impl Fn(u64) -> String + Send + 'static) -> Self {
        Self { place: Some(Box::new(place)), ..self }
    }

    /// A file of statements is read to its end here, under `watch`. With no `rows`, a table that looks like statements is
    /// read as such, if it cannot be accounts or the question is about the accounts' past.
    pub fn from_tables(
        plan: &Plan,
        tables: Tables,
        rows: Option<RowKind>,
        segment: Option<&str>,
        watch: Watch,
    ) -> Result<Self> {
        let notices = tables.data.notices.clone();
        let is_statements = match (&tables.data.content, rows) {
            (Content::Lines(_), Some(RowKind::Statements)) => {
                let detail = "statements come as a table; in NDJSON, give each account on a line, with its statements as `history`";
                return Err(Error::invalid(Code::UnsupportedFormat, detail));
            }
            (Content::Table(table), None) => {
                let wants_statements = plan.reads_standing || table::holds_accounts(plan, table).is_err();
                wants_statements && looks_like_statements(plan.model(), table)
            }
            (_, rows) => rows == Some(RowKind::Statements),
        };
        let accounts = match tables.data.content {
            _ if is_statements => statement_file::accounts(plan, tables, segment, watch)?,
            Content::Lines(lines) => json::from_lines(lines, segment),
            Content::Table(table) => table::accounts(plan, table, segment, &notices)?,
        };
        Ok(Self { notices, ..accounts })
    }
}

/// Whether a table has the marks of a model's statements.
pub fn looks_like_statements(model: &Model, table: &Table) -> bool {
    model.statement_form().is_ok_and(|form| crate::statements::looks_like_statements(&form.rules, table))
}

#[inline]
fn refuse_total(id: &str) -> Result<()> {
    if crate::names::is_total(id) {
        return Err(Error::invalid(
            Code::NotAnAccount,
            "this is a row of totals, which would count every account twice; remove it",
        ));
    }
    Ok(())
}

/// The error for a table without the column `header`, which holds the input `name`.
fn missing_input(model: &Model, table: &Table, name: &str, header: &str, cure: Option<&str>) -> Error {
    if model.is_macro_series(name) {
        let detail = format!(
            "the model reads {} as a macro series, and nothing gives it; add a scenario, such as {}, or a file of its months with --series",
            quoted(name),
            serde_json::json!({name: model.reference_value(model.inputs.slots(name)[0]).0})
        );
        return Error::invalid(Code::MissingColumn, detail).in_column(header);
    }
    // A column that is another input's is no misspelling of this one.
    let error = table.missing_column_besides(header, |other| !model.inputs.slots(other).is_empty());
    cure.map_or(error.clone(), |cure| Error::invalid(error.code, format!("{}. {cure}", error.detail)))
}

/// What each row of a table is.
#[derive(Clone, Copy, Debug, PartialEq, serde::Deserialize, serde::Serialize, utoipa::ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum RowKind {
    Accounts,
    Statements,
}

/// Recognises the folded headers that a model reads, from accounts or from statements.
pub fn expected_headers(model: &Model) -> Result<impl Fn(&str) -> bool + Sync + use<>> {
    let names: Vec<&str> = model.inputs.iter().map(|input| input.name.as_str()).collect();
    let own = crate::statements::expected_headers(&Default::default(), &names)?;
    let fitted = crate::statements::expected_headers(&model.rules().unwrap_or_default(), &names)?;
    Ok(move |header: &str| own(header.split('@').next().unwrap_or(header)) || fitted(header))
}
