//! A table's rows as compact [stretches](super::stretch), gathered by account.

use std::ops::Range;

use super::calendar::{Census, DAY_PARTS};
use super::form::{Content, Form};
use super::levels::{Dictionary, Levels};
use super::stretch::{self, Record, Stretch};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, quoted};
use crate::history::Rules;
use crate::names::{fold, is_missing, read_id};
use crate::parallel;
use crate::table::grouping::{Grouped, Grouping};
use crate::table::{Batch, Cells, MonthFormat, Notices, NumberFormat, Origins, RowFaults, RowSource, Table};

#[derive(Clone)]
enum Parser {
    Number(NumberFormat),
    Date(MonthFormat),
    /// The statement's own date, whose day goes into the census.
    Calendar(MonthFormat),
    /// A date that is only compared with others, so a bad one is missing.
    SpareDate(MonthFormat),
    Day(MonthFormat),
    Text,
}

/// Which of a table's columns fill which of a form's fields.
#[derive(Clone)]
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
    /// Once the table is read, for each value: its lowest and highest, and any levels that were learnt.
    pub ranges: Vec<[f64; 2]>,
    levels: Vec<Option<Levels>>,
    pub census: Census,
}

/// A batch's records.
struct Encoded {
    bytes: Vec<u8>,
    /// Each run of one account's rows: where its id ends in `ids`, and where its records do in `bytes`.
    runs: Vec<(usize, usize)>,
    ids: String,
    rows: usize,
    census: Census,
    /// The lowest and the highest of each value.
    ranges: Vec<[f64; 2]>,
}

const NO_RANGE: [f64; 2] = [f64::INFINITY, f64::NEG_INFINITY];

fn widened([low, high]: [f64; 2], [lower, higher]: [f64; 2]) -> [f64; 2] {
    [if lower < low { lower } else { low }, if higher > high { higher } else { high }]
}

/// A column by the header that the rules give, or else by its own name.
pub fn find_column(table: &Table, rules: &Rules, name: &str) -> Result<Option<usize>> {
    let is_anothers = rules.columns.iter().any(|(other, header)| other != name && fold(header) == fold(name));
    match table.find(rules.header(name))? {
        None if !is_anothers => table.find(name),
        found => Ok(found),
    }
}

pub fn require_column(table: &Table, rules: &Rules, name: &str) -> Result<usize> {
    find_column(table, rules, name)?.ok_or_else(|| missing_column(table, rules, name))
}

pub fn missing_column(table: &Table, rules: &Rules, name: &str) -> Error {
    if let Some(error) = table.lacks_header() {
        return error;
    }
    let lacking = table.missing_column(rules.header(name));
    let detail =
        format!("{}. --column or a spec's [columns] can map {} to another header", lacking.detail, quoted(name));
    Error::invalid(Code::MissingColumn, detail).in_column(rules.header(name))
}

impl RecordLayout {
    /// Takes those of `wanted` fields that the table has. Rows are gathered by the column `key`.
    pub fn new(table: &Table, form: &Form, key: usize, wanted: impl Iterator<Item = usize>) -> Result<Self> {
        let mut found = Vec::new();
        for field in wanted.filter(|&field| !matches!(form.fields[field].content, Content::InState(_))) {
            found.extend(find_column(table, &form.rules, &form.fields[field].name)?.map(|column| (field, column)));
        }
        let is_number = |&(field, column): &(usize, usize)| match form.fields[field].content {
            Content::Number if form.fields[field].name != "opened" => true,
            Content::Number | Content::Month => !table.holds_dates(column),
            _ => false,
        };
        let numeric: Vec<usize> = found.iter().copied().filter(is_number).map(|(_, column)| column).collect();
        let mut formats = table.number_formats(&numeric).into_iter();
        let parser = |&(field, column): &(usize, usize)| {
            let format = is_number(&(field, column)).then(|| formats.next()).flatten();
            let parser = match (format, &form.fields[field].content) {
                (Some(format), _) => Parser::Number(format),
                (None, _) if field == form.month || field == form.as_of => Parser::Calendar(table.month_format(column)),
                (None, Content::Number | Content::Month | Content::Date) => Parser::Date(table.month_format(column)),
                (None, Content::Day) => Parser::Day(table.month_format(column)),
                (None, _) => Parser::Text,
            };
            (column, parser)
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
            ranges: vec![NO_RANGE; found.len()],
            levels: vec![None; found.len()],
            census: Census::default(),
        })
    }

    /// A bad cell of this date is then no fault.
    pub fn sparing(mut self, field: Option<usize>) -> Self {
        if let Some((_, parser)) =
            field.and_then(|field| self.position(field)).map(|position| &mut self.columns[position])
            && let Parser::Date(format) = parser
        {
            *parser = Parser::SpareDate(*format);
        }
        self
    }

    pub fn with_texts(self, customer: Option<usize>, segment: Option<usize>) -> Self {
        Self { customer, segment, ..self }
    }

    pub fn carrying(self, table: &Table, rules: &Rules, names: &[String]) -> Result<Self> {
        Ok(Self { carried: names.iter().map(|name| find_column(table, rules, name)).collect::<Result<_>>()?, ..self })
    }

    pub fn carries(&self, position: usize) -> bool {
        self.carried[position].is_some()
    }

    /// The headers that fill no field for which `is_read` holds.
    pub fn headers_without(&self, is_read: impl Fn(usize) -> bool) -> Vec<String> {
        let columns = || self.fields.iter().zip(&self.columns).map(|(&field, (column, _))| (field, *column));
        let is_unread =
            |column: &usize| *column != self.key && !columns().any(|own| own.1 == *column && is_read(own.0));
        columns().map(|(_, column)| column).filter(is_unread).map(|column| self.header[column].clone()).collect()
    }

    pub fn has_customer(&self) -> bool {
        self.customer.is_some()
    }

    /// Some column stays text.
    fn has_labels(&self) -> bool {
        self.customer.is_some() || self.segment.is_some() || !self.carried.is_empty()
    }

    pub fn has_segment(&self) -> bool {
        self.segment.is_some()
    }

    /// The place of a field's value in a record.
    pub fn position(&self, field: usize) -> Option<usize> {
        self.fields.iter().position(|own| *own == field)
    }

    #[inline]
    pub fn levels(&self, position: usize) -> Option<&Levels> {
        self.levels[position].as_ref()
    }

    /// A record's value as a form takes it.
    pub fn settled(&self, position: usize, value: f64) -> f64 {
        self.levels(position).map_or(value, |levels| levels.position(value))
    }

    /// Reads the whole table on all cores, and counts its rows. Those with no id are gathered under an empty one.
    pub fn gather(
        &mut self,
        form: &Form,
        mut table: Table,
        notices: &Notices,
        watch: &dyn Fn(usize) -> Result<()>,
    ) -> Result<(Grouped, usize)> {
        for (&field, (column, _)) in self.fields.iter().zip(&self.columns) {
            table.check_sign(&form.fields[field].name, *column, notices);
        }
        let texts = [Some(self.key), self.customer, self.segment].into_iter().chain(self.carried.iter().copied());
        table.read_only(&texts.flatten().chain(self.columns.iter().map(|(column, _)| *column)).collect::<Vec<_>>());
        let dictionary = |&field: &usize| match &form.fields[field].content {
            Content::Category { known, is_closed } => Some(Dictionary::new(known, *is_closed)),
            _ => None,
        };
        let dictionaries: Vec<Option<Dictionary>> = self.fields.iter().map(dictionary).collect();
        let mut grouping = Grouping::new();
        let mut ranges = self.ranges.clone();
        let mut rows = 0;
        let mut census = Census::default();
        let add = |encoded: Encoded| {
            ranges.iter_mut().zip(encoded.ranges).for_each(|(range, more)| *range = widened(*range, more));
            for (start, end) in [(0, 0)].iter().chain(&encoded.runs).zip(&encoded.runs) {
                grouping.add(&encoded.ids[start.0..end.0], &encoded.bytes[start.1..end.1])?;
            }
            census.merge(&encoded.census);
            rows += encoded.rows;
            watch(rows)
        };
        parallel::in_order(|| table.next_batch(), |batch| self.encode(form, &dictionaries, &batch), add)?;
        self.ranges = ranges;
        self.census = census;
        self.levels = dictionaries.into_iter().map(|dictionary| dictionary.map(Dictionary::finish)).collect();
        Ok((grouping.finish()?, rows))
    }

    fn encode(&self, form: &Form, dictionaries: &[Option<Dictionary>], batch: &Batch) -> Result<Encoded> {
        let mut faults = batch.flaws(self.width);
        let (ids, runs) = self.read_ids(batch, &mut faults);
        let mut columns = self.read_values(form, dictionaries, batch, &mut faults);
        let calendar = self.columns.iter().position(|(_, parser)| matches!(parser, Parser::Calendar(_)));
        let census = calendar.map(|position| Census::take(&mut columns[position])).unwrap_or_default();
        // Even in the row of an account that will not be scored, this speaks of the whole file.
        if let Some((row, error)) = faults.0.iter().find(|(_, error)| error.code == Code::ConflictingNumbers) {
            return Err(self.origins.place(batch.number(*row), error.clone()));
        }
        let range_of = |values: &Vec<f64>| values.iter().fold(NO_RANGE, |range, value| widened(range, [*value; 2]));
        let mut encoded = Encoded {
            bytes: Vec::with_capacity(batch.len() * (16 + 8 * columns.len())),
            runs: Vec::with_capacity(runs.len()),
            ids,
            rows: batch.len(),
            census,
            ranges: columns.iter().map(range_of).collect(),
        };
        let mut labels = LabelCells {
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

    fn read_values(
        &self,
        form: &Form,
        dictionaries: &[Option<Dictionary>],
        batch: &Batch,
        faults: &mut RowFaults,
    ) -> Vec<Vec<f64>> {
        let read = |position: usize| {
            let (column, parser) = &self.columns[position];
            let mut cells = batch.cells(*column);
            let on_fault = faults.in_column(&self.header[*column]);
            match (parser, &dictionaries[position]) {
                (Parser::Number(format), _) => cells.numbers(format, on_fault),
                (Parser::Date(format), _) => cells.months(format, on_fault),
                (Parser::SpareDate(format), _) => cells.months(format, |_, _| {}),
                (Parser::Calendar(format), _) => {
                    let with_day =
                        |month: YearMonth, text: &str| f64::from(month.0) + format.read_day(text).max(1.0) / DAY_PARTS;
                    cells.coded(
                        |cell| Ok(format.read(cell)?.map_or(f64::NAN, |month| with_day(month, cell.text))),
                        on_fault,
                    )
                }
                (Parser::Day(format), _) => cells.coded(|cell| Ok(format.read_day(cell.text)), on_fault),
                (Parser::Text, Some(dictionary)) if batch.len() > 0 => {
                    let mut read = dictionary.reader(batch.number(0));
                    cells.coded(|cell| read(cell.text), on_fault)
                }
                (Parser::Text, _) => cells.coded(|cell| form.read_text(self.fields[position], cell.text), on_fault),
            }
        };
        (0..self.fields.len()).map(read).collect()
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
struct LabelCells<'a> {
    /// The customer and the segment, each with its header.
    names: [Option<(Cells<'a>, &'a str)>; 2],
    carried: Vec<Option<Cells<'a>>>,
}

impl LabelCells<'_> {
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
