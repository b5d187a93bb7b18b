//! A table's rows as compact [stretches](super::stretch), gathered by account.

use std::ops::Range;

use super::stretch::{self, Record, Stretch};
use crate::error::{Code, Error, Result};
use crate::model::Model;
use crate::model::statements::{Content, StatementForm};
use crate::names::{fold, is_missing, read_id};
use crate::parallel;
use crate::score::batch::Watch;
use crate::table::grouping::Grouping;
use crate::table::{Batch, Cells, MonthFormat, Notices, NumberFormat, Origins, RowFaults, RowSource, Table};

enum Parser {
    Number(NumberFormat),
    Date(MonthFormat),
    Text,
}

/// Which of a table's columns fill which of a model's fields.
pub struct RecordLayout {
    /// For each value of a record.
    pub fields: Vec<usize>,
    columns: Vec<(usize, Parser)>,
    key: usize,
    customer: Option<usize>,
    segment: Option<usize>,
    /// For each of the plan's carried columns that this table has.
    carried: Vec<Option<usize>>,
    header: Vec<String>,
    width: Option<usize>,
    pub origins: Origins,
}

/// A batch's records.
struct Encoded {
    bytes: Vec<u8>,
    /// Each run of one account's rows: where its id ends in `ids`, and where its records do in `bytes`.
    runs: Vec<(usize, usize)>,
    ids: String,
    /// The lowest and the highest of each value.
    ranges: Vec<[f64; 2]>,
}

/// A whole table's records, and the lowest and the highest of each of their values.
pub struct Gathered {
    pub grouping: Grouping,
    pub ranges: Vec<[f64; 2]>,
}

const NO_RANGE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn widened([low, high]: [f64; 2], [lower, higher]: [f64; 2]) -> [f64; 2] {
    [if lower < low { lower } else { low }, if higher > high { higher } else { high }]
}

/// A column by the header that the model was fitted under, or else by the model's own name for it.
pub fn find_column(table: &Table, form: &StatementForm, name: &str) -> Result<Option<usize>> {
    let is_anothers = form.rules.columns.iter().any(|(other, header)| other != name && fold(header) == fold(name));
    match table.find(form.rules.header(name))? {
        None if !is_anothers => table.find(name),
        found => Ok(found),
    }
}

pub fn require_column(table: &Table, form: &StatementForm, name: &str) -> Result<usize> {
    find_column(table, form, name)?.ok_or_else(|| table.missing_column(form.rules.header(name)))
}

impl RecordLayout {
    /// Takes those of `wanted` fields that the table has. Rows are gathered by the column `key`.
    pub fn new(table: &Table, form: &StatementForm, key: usize, wanted: impl Iterator<Item = usize>) -> Result<Self> {
        let mut found = Vec::new();
        for field in wanted.filter(|&field| !matches!(form.fields[field].content, Content::InState(_))) {
            found.extend(find_column(table, form, &form.fields[field].name)?.map(|column| (field, column)));
        }
        let is_number = |&(field, column): &(usize, usize)| match form.fields[field].content {
            Content::Number => true,
            Content::Month => !table.holds_dates(column),
            _ => false,
        };
        let numeric: Vec<usize> = found.iter().copied().filter(is_number).map(|(_, column)| column).collect();
        let mut formats = table.number_formats(&numeric).into_iter();
        let parser = |pair: &(usize, usize)| match is_number(pair).then(|| formats.next()).flatten() {
            Some(format) => (pair.1, Parser::Number(format)),
            None if matches!(form.fields[pair.0].content, Content::Month | Content::Date) => {
                (pair.1, Parser::Date(table.month_format(pair.1)))
            }
            None => (pair.1, Parser::Text),
        };
        Ok(Self {
            fields: found.iter().map(|(field, _)| *field).collect(),
            columns: found.iter().map(parser).collect(),
            key,
            customer: None,
            segment: None,
            carried: vec![],
            header: table.header.clone(),
            width: table.width(),
            origins: table.origins.clone(),
        })
    }

    pub fn with_texts(self, customer: Option<usize>, segment: Option<usize>) -> Self {
        Self { customer, segment, ..self }
    }

    pub fn carrying(self, table: &Table, form: &StatementForm, names: &[String]) -> Result<Self> {
        Ok(Self { carried: names.iter().map(|name| find_column(table, form, name)).collect::<Result<_>>()?, ..self })
    }

    pub fn carries(&self, position: usize) -> bool {
        self.carried[position].is_some()
    }

    pub fn check_signs(&self, table: &Table, form: &StatementForm, notices: &Notices) {
        self.fields
            .iter()
            .zip(&self.columns)
            .for_each(|(&field, (column, _))| table.check_sign(&form.fields[field].name, *column, notices));
    }

    /// Some column stays text.
    pub fn has_labels(&self) -> bool {
        self.customer.is_some() || self.segment.is_some() || !self.carried.is_empty()
    }

    pub fn has_segment(&self) -> bool {
        self.segment.is_some()
    }

    /// The place of a field's value in a record.
    pub fn position(&self, field: usize) -> Option<usize> {
        self.fields.iter().position(|own| *own == field)
    }

    pub fn is_date(&self, position: usize) -> bool {
        matches!(self.columns[position].1, Parser::Date(_))
    }

    /// Reads the whole table on all cores. Rows with no id are gathered under an empty one.
    pub fn gather(&self, model: &Model, form: &StatementForm, mut table: Table, watch: Watch) -> Result<Gathered> {
        let texts = [Some(self.key), self.customer, self.segment].into_iter().chain(self.carried.iter().copied());
        table.read_only(&texts.flatten().chain(self.columns.iter().map(|(column, _)| *column)).collect::<Vec<_>>());
        let mut gathered = Gathered { grouping: Grouping::new(), ranges: vec![NO_RANGE; self.fields.len()] };
        let add = |encoded: Encoded| {
            gathered.ranges.iter_mut().zip(encoded.ranges).for_each(|(range, more)| *range = widened(*range, more));
            let starts = [(0, 0)].iter().chain(&encoded.runs);
            starts.zip(&encoded.runs).try_for_each(|(start, end)| {
                gathered.grouping.add(&encoded.ids[start.0..end.0], &encoded.bytes[start.1..end.1])
            })
        };
        parallel::in_order(
            || watch().and_then(|()| table.next_batch()),
            |batch| self.encode(model, form, &batch),
            add,
        )?;
        Ok(gathered)
    }

    fn encode(&self, model: &Model, form: &StatementForm, batch: &Batch) -> Result<Encoded> {
        let mut faults = batch.flaws(self.width);
        let (ids, runs) = self.read_ids(batch, &mut faults);
        let columns = self.read_values(model, form, batch, &mut faults);
        // Even in the row of an account that will not be scored, this speaks of the whole file.
        if let Some((row, error)) = faults.0.iter().find(|(_, error)| error.code == Code::ConflictingNumbers) {
            return Err(self.origins.place(batch.number(*row), error.clone()));
        }
        let range_of = |values: &Vec<f64>| values.iter().fold(NO_RANGE, |range, value| widened(range, [*value; 2]));
        let mut encoded = Encoded {
            bytes: Vec::with_capacity(batch.len() * (16 + 8 * columns.len())),
            runs: Vec::with_capacity(runs.len()),
            ids,
            ranges: columns.iter().map(range_of).collect(),
        };
        let mut labels = Labels {
            names: [self.customer, self.segment]
                .map(|column| Some((batch.cells(column?), self.header[column?].as_str()))),
            carried: self.carried.iter().map(|column| column.map(|column| batch.cells(column))).collect(),
        };
        let has_labels = self.has_labels();
        let [mut texts, mut next_texts] = [vec![], vec![]];
        for (id_end, rows) in runs {
            let mut start = rows.start;
            for row in rows.clone() {
                let fault = if faults.0.is_empty() { None } else { faults.0.remove(&row) };
                let follows_on = row > start && fault.is_none() && batch.number(row) == batch.number(row - 1) + 1;
                next_texts.clear();
                if has_labels || fault.is_some() {
                    labels.write(row, fault, &mut next_texts);
                }
                if follows_on && if has_labels { next_texts == texts } else { texts.is_empty() } {
                    continue;
                }
                if row > start {
                    stretch::write(&mut encoded.bytes, batch.number(start), &columns, start..row, &texts);
                }
                start = row;
                std::mem::swap(&mut texts, &mut next_texts);
            }
            stretch::write(&mut encoded.bytes, batch.number(start), &columns, start..rows.end, &texts);
            encoded.runs.push((id_end, encoded.bytes.len()));
        }
        Ok(encoded)
    }

    /// The ids end to end, and for each where it ends and which rows have it.
    fn read_ids(&self, batch: &Batch, faults: &mut RowFaults) -> (String, Vec<(usize, Range<usize>)>) {
        let header = &self.header[self.key];
        let mut cells = batch.cells(self.key);
        let mut ids = String::new();
        let mut runs: Vec<(usize, Range<usize>)> = Vec::new();
        let mut last_start = 0;
        for rows in cells.runs() {
            let text = cells.get(rows.start).text;
            let id = match read_id(text) {
                Ok(id) if is_missing(id) => {
                    let error = Error::invalid(Code::MissingValue, "the id is missing; add it, or remove the row");
                    faults.0.extend(rows.clone().map(|row| (row, error.clone().in_column(header))));
                    ""
                }
                Ok(id) => id,
                Err(error) => {
                    rows.clone().for_each(|row| faults.in_column(header)(row, error.clone()));
                    text
                }
            };
            match runs.last_mut() {
                Some((_, last)) if ids[last_start..] == *id => last.end = rows.end,
                _ => {
                    last_start = ids.len();
                    ids.push_str(id);
                    runs.push((ids.len(), rows));
                }
            }
        }
        (ids, runs)
    }

    fn read_values(&self, model: &Model, form: &StatementForm, batch: &Batch, faults: &mut RowFaults) -> Vec<Vec<f64>> {
        let read = |(&field, (column, parser)): (&usize, &(usize, Parser))| {
            let mut cells = batch.cells(*column);
            let on_fault = faults.in_column(&self.header[*column]);
            match parser {
                Parser::Number(format) => cells.numbers(format, on_fault),
                Parser::Date(format) => cells.months(format, on_fault),
                Parser::Text => cells.coded(|cell| form.read_text(model, field, cell.text), on_fault),
            }
        };
        self.fields.iter().zip(&self.columns).map(read).collect()
    }

    #[inline]
    pub fn stretches<'b>(&self, mut bytes: &'b [u8]) -> impl Iterator<Item = Stretch<'b>> + use<'b> {
        let columns = self.fields.len();
        std::iter::from_fn(move || Stretch::take(&mut bytes, columns))
    }

    pub fn records<'b>(&self, bytes: &'b [u8]) -> impl Iterator<Item = Record<'b>> + use<'b> {
        self.stretches(bytes).flat_map(Stretch::records)
    }
}

/// The columns of a batch that stay text.
struct Labels<'a> {
    /// The customer and the segment, each with its header.
    names: [Option<(Cells<'a>, &'a str)>; 2],
    carried: Vec<Option<Cells<'a>>>,
}

impl Labels<'_> {
    fn write(&mut self, row: usize, mut fault: Option<Error>, texts: &mut Vec<u8>) {
        let names = self.names.each_mut().map(|column| {
            let Some((cells, header)) = column else { return "" };
            let text = cells.get(row).text;
            read_id(text).unwrap_or_else(|error| {
                fault.get_or_insert(error.in_column(header));
                text
            })
        });
        let mut carried = String::new();
        for cells in &mut self.carried {
            stretch::carry(&mut carried, cells.as_mut().map_or("", |cells| cells.get(row).text));
        }
        stretch::write_texts(texts, fault, names, &carried);
    }
}
