//! The wanted columns of a table, parsed on all cores.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::{Faults, NO_LEVEL, Values};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, choices, quoted};
use crate::names::{Vocabulary, is_missing, read_id};
use crate::table::Origins;
use crate::table::{Cell, MonthFormat, NumberFormat, RowSource, Rows, Table};
use crate::{limits, parallel};

#[derive(Clone, Debug)]
pub enum Reading {
    Numbers,
    /// As [`crate::calendar::YearMonth`] numbers.
    Months,
    /// The day of the month of a date.
    Days,
    /// `known` fixes spellings and order; if `is_closed`, no other level may occur.
    Levels {
        known: Vec<String>,
        is_closed: bool,
    },
}

impl Reading {
    /// By what most of the column's first cells are.
    pub fn guess(table: &Table, column: usize) -> Self {
        let format = table.number_format(column);
        let is_text = |cell: &Cell| format.read(*cell).is_err_and(|error| error.code == Code::NotANumber);
        let (text, numbers): (Vec<_>, Vec<_>) =
            table.sample_of(column).filter(|cell| !is_missing(cell.text)).take(500).partition(is_text);
        if text.len() > numbers.len() { Self::Levels { known: vec![], is_closed: false } } else { Self::Numbers }
    }

    pub fn months_or_numbers(table: &Table, column: usize) -> Self {
        if table.holds_dates(column) { Self::Months } else { Self::Numbers }
    }
}

enum Parser {
    Numbers(NumberFormat),
    Months(MonthFormat),
    Days(MonthFormat),
    Levels { known: Vocabulary, is_closed: bool },
}

/// The columns that say whose a row is.
#[derive(Clone, Copy, Default)]
pub struct Keys {
    pub id: Option<usize>,
    pub customer: Option<usize>,
}

/// Consecutive rows of one account.
struct Run {
    id: String,
    customer: String,
    rows: usize,
}

#[derive(Default)]
pub struct Parsed {
    /// From an id to its customer's.
    pub customers: HashMap<String, String>,
    pub origins: Origins,
    pub ids: IndexSet<String>,
    /// For each row, a position in `ids`.
    pub account: Vec<u32>,
    pub source_row: Vec<u32>,
    pub columns: Vec<Values>,
}

#[derive(Default)]
struct ParsedRows {
    runs: Vec<Run>,
    source_row: Vec<u32>,
    columns: Vec<Values>,
    faults: Faults,
}

pub fn parse(mut table: Table, keys: Keys, wanted: &[(usize, Reading)], progress: &dyn Fn(usize)) -> Result<Parsed> {
    let numeric: Vec<usize> =
        wanted.iter().filter(|wanted| matches!(wanted.1, Reading::Numbers)).map(|wanted| wanted.0).collect();
    let formats = table.number_formats(&numeric);
    let parser = |(column, reading): &(usize, Reading)| match reading {
        Reading::Numbers => {
            (*column, Parser::Numbers(formats[numeric.iter().take_while(|other| *other != column).count()].clone()))
        }
        Reading::Months => (*column, Parser::Months(table.month_format(*column))),
        Reading::Days => (*column, Parser::Days(table.month_format(*column))),
        Reading::Levels { known, is_closed } => {
            (*column, Parser::Levels { known: Vocabulary::new(known), is_closed: *is_closed })
        }
    };
    let parsers: Vec<_> = wanted.iter().map(parser).collect();
    let header = table.header.clone();
    let width = table.width();
    let origins = table.origins.clone();
    let mut parsed = Parsed {
        columns: parsers.iter().map(|parser| parser.1.empty(0)).collect(),
        origins: origins.clone(),
        ..Parsed::default()
    };
    let mut faults = Faults::default();
    let mut vocabularies: Vec<Vocabulary> =
        parsed.columns.iter().map(|values| Vocabulary::new(values.levels().unwrap_or_default())).collect();
    let merge = |part: ParsedRows| {
        faults.merge(part.faults);
        for Run { id, customer, rows } in part.runs {
            if keys.customer.is_some()
                && *parsed.customers.entry(id.clone()).or_insert_with(|| customer.clone()) != customer
            {
                faults.add(|| {
                    Error::invalid(Code::DuplicateAccount, format!("account {} has two customers", quoted(&id)))
                });
            }
            let account = parsed.ids.insert_full(id).0 as u32;
            parsed.account.extend(std::iter::repeat_n(account, rows));
        }
        parsed.source_row.extend(part.source_row);
        for (index, more) in part.columns.into_iter().enumerate() {
            append(&mut parsed.columns[index], more, &mut vocabularies[index])
                .map_err(|error| error.in_column(&header[parsers[index].0]))?;
        }
        progress(parsed.source_row.len());
        Ok(())
    };
    parallel::in_order(
        || table.next_rows(),
        |rows| Ok(parse_rows(&rows, keys, &parsers, &header, width, &origins)),
        merge,
    )?;
    faults.check(
        "correct them in the file. If a column holds codes rather than amounts, list them under [levels] in the spec",
    )?;
    Ok(parsed)
}

fn parse_rows(
    rows: &Rows,
    keys: Keys,
    parsers: &[(usize, Parser)],
    header: &[String],
    width: Option<usize>,
    origins: &Origins,
) -> ParsedRows {
    let mut part = ParsedRows {
        columns: parsers.iter().map(|parser| parser.1.empty(rows.len())).collect(),
        ..ParsedRows::default()
    };
    for row in 0..rows.len() {
        let mut read = || {
            rows.check(row, width)?;
            let key =
                |column: usize| read_id(rows.cell(row, column).text).map_err(|error| error.in_column(&header[column]));
            if let Some(column) = keys.id {
                let customer = keys.customer.map_or(Ok(""), key)?;
                match (key(column)?, part.runs.last_mut()) {
                    (id, Some(run)) if run.id == id && run.customer == customer => run.rows += 1,
                    (id, _) if is_missing(id) => {
                        return Err(Error::invalid(Code::MissingValue, "the id is missing").in_column(&header[column]));
                    }
                    (id, _) => part.runs.push(Run { id: id.to_owned(), customer: customer.to_owned(), rows: 1 }),
                }
            }
            for ((column, parser), values) in parsers.iter().zip(&mut part.columns) {
                parser.push(rows.cell(row, *column), values).map_err(|error| error.in_column(&header[*column]))?;
            }
            Ok(())
        };
        // After a fault the columns no longer line up, and nothing but the faults is used.
        if let Err(error) = read() {
            part.faults.add(|| origins.place(rows.number(row), error));
        }
        part.source_row.push(rows.number(row) as u32);
    }
    part
}

impl Parser {
    fn empty(&self, capacity: usize) -> Values {
        match self {
            Self::Levels { known, .. } => Values::Levels(Vec::with_capacity(capacity), known.names().to_vec()),
            _ => Values::Numbers(Vec::with_capacity(capacity)),
        }
    }

    #[inline(always)]
    fn push(&self, cell: Cell, values: &mut Values) -> Result<()> {
        match (self, values) {
            (Self::Numbers(format), Values::Numbers(numbers)) => numbers.push(format.read(cell)?.unwrap_or(f64::NAN)),
            (Self::Months(format), Values::Numbers(numbers)) => {
                numbers.push(format.read(cell)?.map_or(f64::NAN, |month| month.0.into()))
            }
            (Self::Days(_), Values::Numbers(days)) if YearMonth::parse(cell.text).is_some() && cell.text.len() == 7 => {
                days.push(1.0)
            }
            (Self::Days(format), Values::Numbers(days)) => {
                days.push(format.read_date(cell.text)?.map_or(f64::NAN, |(_, day)| day.into()))
            }
            (Self::Levels { known, is_closed }, Values::Levels(codes, names)) => {
                let text = cell.text;
                codes.push(match names.iter().position(|name| name == text).or_else(|| known.find(text)) {
                    Some(level) => level as u16,
                    // As a level, `none` is commoner than as Python's missing mark.
                    None if is_missing(text) && (*is_closed || !text.eq_ignore_ascii_case("none")) => NO_LEVEL,
                    None if *is_closed => {
                        return Err(Error::invalid(
                            Code::UnknownLevel,
                            format!("{} is not listed; {}", quoted(text), choices(text, known.names())),
                        ));
                    }
                    None if names.len() > limits::LEVELS => return Err(too_many_levels()),
                    None => {
                        names.push(read_id(text)?.to_owned());
                        names.len() as u16 - 1
                    }
                });
            }
            _ => return Err(Error::internal("a column changed its type")),
        }
        Ok(())
    }
}

fn too_many_levels() -> Error {
    Error::too_large(format!(
        "this column is text, with over {} different values; group them, or correct it to hold numbers",
        limits::LEVELS
    ))
}

fn append(all: &mut Values, more: Values, vocabulary: &mut Vocabulary) -> Result<()> {
    match (all, more) {
        (Values::Numbers(all), Values::Numbers(more)) => all.extend(more),
        (Values::Levels(all, names), Values::Levels(more, local_names)) => {
            let mut code = |name: &String| {
                vocabulary.find(name).unwrap_or_else(|| {
                    vocabulary.push(name);
                    names.push(name.clone());
                    names.len() - 1
                }) as u16
            };
            let codes: Vec<u16> = local_names.iter().map(&mut code).collect();
            all.extend(more.iter().map(|&local| *codes.get(usize::from(local)).unwrap_or(&NO_LEVEL)));
            if names.len() > limits::LEVELS {
                return Err(too_many_levels());
            }
        }
        _ => return Err(Error::internal("a column changed its type")),
    }
    Ok(())
}
