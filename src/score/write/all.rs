//! A result for each of many accounts. If the batch stops early, the results end in a way that shows it.

use std::io::Write;

use super::json::JsonWriter;
use super::rows::RowWriter;
use super::{Format, Tally};
use crate::error::{Code, Error, Result};
use crate::limits;
use crate::parallel::Watch;
use crate::score::batch::Piece;
use crate::score::read::Accounts;
use crate::score::{Account, Answer, Plan, Scored};
use crate::table::output::{self, RowBuffer, TableWriter};

/// Keeps a record of each account that is scored, before its result goes out.
pub trait Witness: Send + Sync {
    fn note(&self, record: &mut Vec<u8>, scored: &Scored);

    /// The notes of one piece. An error stops the batch.
    fn keep(&self, record: &[u8]) -> Result<()>;
}

struct Run<'a> {
    plan: &'a Plan,
    accounts: Accounts,
    witness: Option<&'a dyn Witness>,
    watch: Watch<'a>,
}

pub fn write_results(
    plan: &Plan,
    accounts: Accounts,
    format: Format,
    witness: Option<&dyn Witness>,
    watch: Watch,
    out: &mut dyn Write,
) -> Result<Tally> {
    let run = Run { plan, accounts, witness, watch };
    let written = match format.encoding(plan.is_verbatim) {
        Some(encoding) => run.write_table(&RowWriter::new(plan)?, encoding, out),
        None if format == Format::Ndjson => run.write_lines(out),
        None => run.write_document(out),
    };
    if let Err(cause) = &written {
        // The cause may be that nothing more can be written.
        drop(out.write_all(&ending_cut_short(plan, format, cause)?));
    }
    written
}

/// What follows the last whole result of a run that stops early. A JSON document or a Parquet file needs nothing, as one
/// that is not closed does not open.
pub fn ending_cut_short(plan: &Plan, format: Format, cause: &Error) -> Result<Vec<u8>> {
    let error = Error::new(cause.class, Code::Incomplete, format!("the results stop here: {cause}"));
    let mut ending = Vec::new();
    if format == Format::Ndjson {
        JsonWriter::new(plan).failed(&mut ending, &Account::default(), &error);
        ending.push(b'\n');
    }
    let Some(encoding) = format.encoding(plan.is_verbatim).filter(|_| format != Format::Parquet) else {
        return Ok(ending);
    };
    let writer = RowWriter::new(plan)?;
    let mut rows = RowBuffer::new(&writer.columns, encoding, 1);
    writer.failed(&mut rows, &Account::default(), &error);
    output::continuation(&writer.columns, encoding, rows)
}

fn as_json(writer: &JsonWriter, text: &mut Vec<u8>, answer: &Answer) {
    match &answer.result {
        Ok(scored) => writer.scored(text, scored),
        Err(error) => writer.failed(text, answer.account, error),
    }
}

fn text_for(accounts: usize) -> Vec<u8> {
    Vec::with_capacity(accounts * 256)
}

impl Run<'_> {
    fn write_table(self, writer: &RowWriter, encoding: output::Encoding, out: &mut dyn Write) -> Result<Tally> {
        let mut table = TableWriter::new(&writer.columns, encoding, out)?;
        let add = |rows: &mut RowBuffer, answer: &Answer| match &answer.result {
            Ok(scored) => writer.scored(rows, scored),
            Err(error) => writer.failed(rows, answer.account, error),
        };
        let tally =
            self.score(|rows| RowBuffer::new(&writer.columns, encoding, rows), add, |rows| table.write(rows))?;
        table.finish().map(|()| tally)
    }

    fn write_lines(self, out: &mut dyn Write) -> Result<Tally> {
        let writer = JsonWriter::new(self.plan);
        let add = |text: &mut Vec<u8>, answer: &Answer| {
            as_json(&writer, text, answer);
            text.push(b'\n');
        };
        self.score(text_for, add, |text| Ok(out.write_all(&text)?))
    }

    fn write_document(self, out: &mut dyn Write) -> Result<Tally> {
        let writer = JsonWriter::new(self.plan);
        let mut frame = Vec::new();
        writer.opening(&mut frame);
        out.write_all(&std::mem::take(&mut frame))?;
        let add = |text: &mut Vec<u8>, answer: &Answer| {
            text.push(b',');
            as_json(&writer, text, answer);
        };
        let mut is_first = true;
        let tally = self.score(text_for, add, |text| {
            let commas_dropped = usize::from(!text.is_empty() && std::mem::take(&mut is_first));
            Ok(out.write_all(&text[commas_dropped..])?)
        })?;
        JsonWriter::closing(&mut frame, &tally);
        Ok(out.write_all(&frame).map(|()| tally)?)
    }

    /// Each piece's answers are added to a buffer of its own, which `empty` makes for so many accounts.
    fn score<B: Send>(
        self,
        empty: impl Fn(usize) -> B + Sync,
        add: impl Fn(&mut B, &Answer) + Sync,
        mut emit: impl FnMut(B) -> Result<()>,
    ) -> Result<Tally> {
        let Self { plan, accounts, witness, watch } = self;
        let work = |piece: &Piece| {
            let mut buffer = empty(piece.len());
            let mut record = Vec::new();
            let mut tally = Tally::default();
            piece.score(plan, |answer| {
                tally.count(&answer);
                add(&mut buffer, &answer);
                if let (Some(witness), Ok(scored)) = (witness, &answer.result) {
                    witness.note(&mut record, scored);
                }
            })?;
            Ok((buffer, record, tally))
        };
        let mut tally = Tally::default();
        accounts.in_pieces(plan, plan.piece_size(), watch, work, |(buffer, record, counted)| {
            tally.merge(&counted);
            // The work of such a request was estimated for one account.
            if plan.only.is_some() && tally.scored + tally.failed > limits::ACCOUNTS_OF_ONE_ID {
                let most = limits::ACCOUNTS_OF_ONE_ID;
                return Err(Error::too_large(format!(
                    "over {most} accounts have the id that is asked for; if the rows are statements, add rows=statements"
                )));
            }
            witness.iter().try_for_each(|witness| witness.keep(&record))?;
            emit(buffer)
        })?;
        Ok(tally)
    }
}
