//! Many accounts, on all cores, in order, in flat memory.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use serde_json::value::RawValue;

use super::from_json::{self, Style};
use super::from_table::Columns;
pub use super::from_table::expected_headers;
use super::result::{self, Failure};
use super::{Account, Answer, Plan, Scorer, csv, json};
use crate::error::{Code, Error, Result};
use crate::json::Json;
use crate::model::Identity;
use crate::parallel;
use crate::table::{Content, Notices, RowSource, Rows};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Csv,
    Ndjson,
    Json,
}

impl Format {
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv; charset=utf-8",
            Self::Ndjson => "application/x-ndjson",
            Self::Json => "application/json",
        }
    }

    pub fn from_media_type(media_type: &str) -> Option<Self> {
        match media_type {
            "text/csv" | "text/*" => Some(Self::Csv),
            "application/x-ndjson" | "application/ndjson" | "application/jsonl" | "application/x-jsonlines" => {
                Some(Self::Ndjson)
            }
            "application/json" | "application/*" => Some(Self::Json),
            _ => None,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Tally {
    pub scored: u64,
    pub failed: u64,
}

/// Called between pieces of work; an error stops the batch.
pub type Watch<'a> = &'a (dyn Fn() -> Result<()> + Sync);

enum Reader {
    Table(Box<Columns>),
    /// One JSON account a row: a line of a file, or an element of `accounts`.
    Json {
        style: Style,
        in_list: bool,
    },
}

pub struct Accounts {
    reader: Reader,
    source: Box<dyn RowSource>,
}

/// Some consecutive accounts.
pub struct Piece<'a> {
    reader: &'a Reader,
    rows: Arc<Rows>,
    range: Range<usize>,
    watch: Watch<'a>,
}

impl Accounts {
    pub fn from_file(plan: &Plan, content: Content, segment: Option<&str>, notices: &Notices) -> Result<Self> {
        Ok(match content {
            Content::Table(table) => {
                let columns = Columns::new(plan, &table, segment)?;
                if !columns.has_id() {
                    notices.add("the file has no `id` column, so results can be told apart only by their order".into());
                }
                Self { reader: Reader::Table(columns.into()), source: Box::new(table) }
            }
            Content::Lines(source) => Self {
                reader: Reader::Json {
                    style: Style { may_be_flat: true, segment: segment.map(Into::into) },
                    in_list: false,
                },
                source,
            },
        })
    }

    pub fn from_list(accounts: &[&RawValue], segment: Option<&str>) -> Self {
        let mut batches: Vec<Rows> = Vec::new();
        let mut rows = Rows::default();
        for (index, account) in (0..).zip(accounts) {
            rows.push_cell(account.get(), false);
            rows.end_row(index);
            if rows.is_full() {
                batches.push(std::mem::take(&mut rows));
            }
        }
        batches.push(rows);
        let style = Style { may_be_flat: false, segment: segment.map(Into::into) };
        Self { reader: Reader::Json { style, in_list: true }, source: Box::new(batches.into_iter()) }
    }

    /// Runs `work` on each piece in parallel, and `consume` on the results in order. Where pieces are cut depends on
    /// the data and the plan alone, so sums do not depend on the number of threads.
    pub fn in_pieces<T: Send>(
        mut self,
        plan: &Plan,
        watch: Watch,
        work: impl Fn(&Piece) -> Result<T> + Sync,
        consume: impl FnMut(T) -> Result<()>,
    ) -> Result<()> {
        // A piece writes at most a few megabytes, and holds a core for a few milliseconds.
        let size =
            (200_000 / plan.values_per_account()).min((0.16 / plan.estimated_seconds(8)) as usize).clamp(8, 4096);
        let reader = &self.reader;
        let mut rows = Arc::new(Rows::default());
        let mut next = 0;
        let next_piece = || {
            while next == rows.len() {
                watch()?;
                let Some(more) = self.source.next_rows()? else { return Ok(None) };
                (rows, next) = (Arc::new(more), 0);
            }
            let range = next..rows.len().min(next + size);
            next = range.end;
            Ok(Some(Piece { reader, rows: rows.clone(), range, watch }))
        };
        parallel::in_order(next_piece, |piece| work(&piece), consume)
    }
}

impl Piece<'_> {
    /// Delivers each outcome, its error placed in the file or the list.
    pub fn score(&self, plan: &Plan, mut deliver: impl FnMut(Answer)) -> Result<()> {
        let model = plan.model();
        let rows = &*self.rows;
        let mut scorer = Scorer::new(plan);
        let read = |_: &Plan, row: usize, account: &mut Account| match self.reader {
            Reader::Table(columns) => columns.read(model, rows, row, account),
            Reader::Json { style, .. } => from_json::read(model, &Json::parse(rows.cell(row, 0).text)?, style, account),
        };
        for first in self.range.clone().step_by(256) {
            (self.watch)()?;
            scorer.run(first..self.range.end.min(first + 256), read, |answer| match answer.result {
                Ok(_) => deliver(answer),
                Err(error) => {
                    let error = error.clone();
                    let number = rows.number(answer.index);
                    let error = match self.reader {
                        Reader::Table(columns) => columns.locate(model, error, number),
                        Reader::Json { in_list: true, .. } => error.at(number).at("accounts"),
                        Reader::Json { .. } => error.in_row(number),
                    };
                    deliver(Answer { result: Err(&error), ..answer });
                }
            });
        }
        Ok(())
    }

    pub fn has_segments(&self) -> bool {
        match self.reader {
            Reader::Table(columns) => columns.has_segment(),
            Reader::Json { style, .. } => style.segment.is_some(),
        }
    }

    /// The row of the file, or the position in the list, that an outcome came from.
    pub fn row_number(&self, answer: &Answer) -> u64 {
        self.rows.number(answer.index)
    }
}

/// Writes a result for each account. If the batch stops early, CSV and NDJSON end with a row that says so.
pub fn write_results(
    plan: &Plan,
    accounts: Accounts,
    format: Format,
    watch: Watch,
    out: &mut dyn Write,
) -> Result<Tally> {
    let layout = csv::Layout::new(plan);
    let mut opening = Vec::new();
    let mut tally = Tally::default();
    match format {
        Format::Csv => layout.write_header(&mut opening),
        Format::Ndjson => {}
        Format::Json => {
            opening.extend_from_slice(b"{\"model\":");
            result::write_json(&mut opening, &Identity::from(&plan.version));
            opening.extend_from_slice(b",\"results\":[");
        }
    }
    out.write_all(&opening)?;
    let write = |text: &mut Vec<u8>, answer: &Answer| {
        text.extend_from_slice(if format == Format::Json { b"," } else { b"" });
        match (&answer.result, format) {
            (Ok(scored), Format::Csv) => layout.write_scored(text, scored),
            (Err(error), Format::Csv) => layout.write_failure(text, answer.account, error),
            (Ok(scored), _) => json::write(text, scored),
            (Err(error), _) => result::write_json(text, &Failure { id: answer.account.id(), error: (*error).into() }),
        }
        text.extend_from_slice(if format == Format::Ndjson { b"\n" } else { b"" });
    };
    let work = |piece: &Piece| {
        let mut text = Vec::with_capacity(piece.range.len() * 256);
        let mut failed = 0;
        piece.score(plan, |answer| {
            failed += u64::from(answer.result.is_err());
            write(&mut text, &answer);
        })?;
        Ok((text, Tally { scored: piece.range.len() as u64 - failed, failed }))
    };
    let finished = accounts.in_pieces(plan, watch, work, |(text, counted)| {
        let leading_comma = usize::from(format == Format::Json && tally == Tally::default());
        tally = Tally { scored: tally.scored + counted.scored, failed: tally.failed + counted.failed };
        Ok(out.write_all(&text[leading_comma..])?)
    });
    match (&finished, format) {
        (Ok(()), Format::Json) => writeln!(out, "],\"scored\":{},\"failed\":{}}}", tally.scored, tally.failed)?,
        (Err(cause), Format::Csv | Format::Ndjson) => {
            let mut text = Vec::new();
            let error = Error::new(cause.class, Code::Incomplete, format!("the results stop here: {cause}"));
            write(&mut text, &Answer { index: 0, account: &Account::default(), result: Err(&error) });
            // The cause may be that nothing more can be written.
            drop(out.write_all(&text));
        }
        _ => {}
    }
    finished.map(|()| tally)
}
