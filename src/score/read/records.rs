//! A table's rows as compact records, gathered by account.
//!
//! A record is the row's number, a double for each field that the table has, and four texts: the customer, the segment,
//! the carried cells and the first fault in the row. All but the texts have fixed widths.

use crate::error::{Code, Error, Result};
use crate::model::Model;
use crate::model::statements::{Content, StatementForm};
use crate::names::{fold, is_missing, read_id};
use crate::parallel;
use crate::score::batch::Watch;
use crate::table::grouping::Grouping;
use crate::table::{MonthFormat, Notices, NumberFormat, Origins, RowSource, Rows, Table};

const CELL_END: &str = "\u{1f}";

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

pub struct Record<'b> {
    pub number: u64,
    values: &'b [[u8; 8]],
    pub customer: &'b str,
    pub segment: &'b str,
    carried: &'b str,
    fault: &'b str,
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

    /// Reads the whole table on all cores. `note` sees each record. Rows with no id are gathered under an empty one.
    pub fn gather(
        &self,
        model: &Model,
        mut table: Table,
        watch: Watch,
        mut note: impl FnMut(&Record),
    ) -> Result<Grouping> {
        let form = model.statement_form()?;
        let mut grouping = Grouping::new();
        let encode = |rows: Rows| {
            let mut bytes = Vec::with_capacity(rows.len() * (14 + 8 * self.fields.len()));
            let mut runs: Vec<(String, usize)> = Vec::new();
            for row in 0..rows.len() {
                let id = self.encode(model, form, &rows, row, &mut bytes);
                match runs.last_mut() {
                    Some((last, end)) if last == id => *end = bytes.len(),
                    _ => runs.push((id.to_owned(), bytes.len())),
                }
            }
            Ok((runs, bytes))
        };
        let add = |(runs, bytes): (Vec<(String, usize)>, Vec<u8>)| {
            for record in self.records(&bytes) {
                note(&record);
                // Even in the row of an account that will not be scored, this speaks of the whole file.
                if let Some(error) = record.check().err().filter(|error| error.code == Code::ConflictingNumbers) {
                    return Err(self.origins.place(record.number, error));
                }
            }
            let mut start = 0;
            runs.into_iter()
                .try_for_each(|(id, end)| grouping.add(&id, &bytes[std::mem::replace(&mut start, end)..end]))
        };
        parallel::in_order(|| watch().and_then(|()| table.next_rows()), encode, add)?;
        Ok(grouping)
    }

    /// Appends the row's record, and returns its id.
    fn encode<'r>(
        &self,
        model: &Model,
        form: &StatementForm,
        rows: &'r Rows,
        row: usize,
        out: &mut Vec<u8>,
    ) -> &'r str {
        let mut fault = rows.check(row, self.width).err();
        let mut text = |column: usize| {
            read_id(rows.cell(row, column).text).unwrap_or_else(|error| {
                fault.get_or_insert(error.in_column(&self.header[column]));
                rows.cell(row, column).text
            })
        };
        let id = Some(text(self.key)).filter(|id| !is_missing(id)).unwrap_or_default();
        let [customer, segment] = [self.customer, self.segment].map(|column| column.map_or("", &mut text));
        if id.is_empty() {
            fault = Some(
                Error::invalid(Code::MissingValue, "the id is missing; add it, or remove the row")
                    .in_column(&self.header[self.key]),
            );
        }
        out.extend(rows.number(row).to_le_bytes());
        for (&field, (column, parser)) in self.fields.iter().zip(&self.columns) {
            let cell = rows.cell(row, *column);
            let value = match parser {
                Parser::Number(format) => format.read(cell).map(|number| number.unwrap_or(f64::NAN)),
                Parser::Date(format) => format.read(cell).map(|month| month.map_or(f64::NAN, |month| month.0.into())),
                Parser::Text => form.read_text(model, field, cell.text),
            };
            let value = value.unwrap_or_else(|error| {
                fault.get_or_insert(error.in_column(&self.header[*column]));
                f64::NAN
            });
            out.extend(value.to_le_bytes());
        }
        let fault = fault.map(|error| serde_json::json!([error.code, error.detail, error.column]).to_string());
        let cell = |column: &Option<usize>| {
            column.map_or("", |column| rows.cell(row, column).text).replace(CELL_END, " ") + CELL_END
        };
        let carried: String = self.carried.iter().map(cell).collect();
        for text in [customer, segment, &carried, fault.as_deref().unwrap_or_default()] {
            let text = &text[..text.floor_char_boundary(u16::MAX.into())];
            out.extend((text.len() as u16).to_le_bytes());
            out.extend(text.as_bytes());
        }
        id
    }

    pub fn records<'b>(&self, mut bytes: &'b [u8]) -> impl Iterator<Item = Record<'b>> + Clone + use<'b> {
        let values = self.fields.len();
        std::iter::from_fn(move || {
            let (words, _) = bytes.split_off(..8 * (1 + values))?.as_chunks::<8>();
            let mut text = || {
                let length = u16::from_le_bytes(*bytes.split_off(..2)?.first_chunk()?);
                if length == 0 { Some("") } else { std::str::from_utf8(bytes.split_off(..length.into())?).ok() }
            };
            Some(Record {
                number: u64::from_le_bytes(words[0]),
                values: &words[1..],
                customer: text()?,
                segment: text()?,
                carried: text()?,
                fault: text()?,
            })
        })
    }
}

impl Record<'_> {
    #[inline]
    pub fn value(&self, position: usize) -> f64 {
        f64::from_le_bytes(self.values[position])
    }

    pub fn carried(&self, position: usize) -> &str {
        self.carried.split(CELL_END).nth(position).unwrap_or_default()
    }

    /// The error of its first bad cell, with the column but not the row.
    pub fn check(&self) -> Result<()> {
        if self.fault.is_empty() {
            return Ok(());
        }
        let (code, detail, column): (Code, String, Option<String>) =
            serde_json::from_str(self.fault).map_err(Error::internal)?;
        let error = Error::invalid(code, detail);
        Err(if let Some(column) = column { error.in_column(&column) } else { error })
    }

    /// Its length in bytes.
    pub fn size(&self) -> usize {
        8 * (1 + self.values.len())
            + 8
            + self.carried.len()
            + self.customer.len()
            + self.segment.len()
            + self.fault.len()
    }
}
