//! The wanted columns of a table, parsed on all cores.

use std::collections::HashMap;

use indexmap::IndexSet;

use super::{Faults, NO_LEVEL, Values};
use crate::calendar::YearMonth;
use crate::error::{Code, Error, Result, choices, quoted};
use crate::names::{Vocabulary, is_missing, read_id};
use crate::table::Origins;
use crate::table::{Batch, Cell, MonthFormat, NumberFormat, RowFaults, RowSource, Table};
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
    pub ids: IndexSet<String, foldhash::fast::RandomState>,
    /// For each row, a position in `ids`.
    pub account: Vec<u32>,
    pub source_row: Vec<u32>,
    pub columns: Vec<Values>,
}

impl Parsed {
    /// Growing a long column copies it into fresh memory, which costs more than reading it.
    fn make_room(&mut self, rows: usize) {
        const MOST_BELIEVED: usize = 1 << 28;
        // Without the room, the columns grow as they fill.
        fn reserve<T>(values: &mut Vec<T>, rows: usize) {
            drop(values.try_reserve_exact(rows.min(MOST_BELIEVED)));
        }
        reserve(&mut self.account, rows);
        reserve(&mut self.source_row, rows);
        for column in &mut self.columns {
            match column {
                Values::Numbers(values) => reserve(values, rows),
                Values::Levels(codes, _) => reserve(codes, rows),
            }
        }
    }
}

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
        columns: parsers.iter().map(|parser| parser.1.empty()).collect(),
        origins: origins.clone(),
        ..Parsed::default()
    };
    parsed.make_room(table.stated_rows().unwrap_or(0));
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
    let read: Vec<usize> = wanted.iter().map(|wanted| wanted.0).chain(keys.id).chain(keys.customer).collect();
    table.read_only(&read);
    parallel::in_order(
        || table.next_batch(),
        |batch| Ok(parse_rows(&batch, keys, &parsers, &header, width, &origins)),
        merge,
    )?;
    let codes = ". If a column holds codes rather than amounts, list them under [levels] in the spec";
    let cure = format!("correct them in the file{}", if faults.has(Code::NotANumber) { codes } else { "" });
    faults.check(&cure)?;
    Ok(parsed)
}

fn parse_rows(
    batch: &Batch,
    keys: Keys,
    parsers: &[(usize, Parser)],
    header: &[String],
    width: Option<usize>,
    origins: &Origins,
) -> ParsedRows {
    let mut row_faults = batch.flaws(width);
    let runs = keys.id.map(|id| read_runs(batch, id, keys.customer, header, &mut row_faults)).unwrap_or_default();
    let parse =
        |(column, parser): &(usize, Parser)| parser.parse(batch, *column, row_faults.in_column(&header[*column]));
    let columns = parsers.iter().map(parse).collect();
    let mut faults = Faults::default();
    row_faults.0.into_iter().for_each(|(row, error)| faults.add(|| origins.place(batch.number(row), error)));
    ParsedRows { runs, source_row: (0..batch.len()).map(|row| batch.number(row) as u32).collect(), columns, faults }
}

/// After a fault the runs no longer line up with the rows, and nothing but the faults is used.
fn read_runs(batch: &Batch, id: usize, customer: Option<usize>, header: &[String], faults: &mut RowFaults) -> Vec<Run> {
    let mut ids = batch.cells(id);
    let mut customers = customer.map(|column| (batch.cells(column), &header[column]));
    let stretches = if customers.is_some() { (0..batch.len()).map(|row| row..row + 1).collect() } else { ids.runs() };
    let mut runs: Vec<Run> = Vec::new();
    for rows in stretches {
        let mut add = || {
            let customer = customers.as_mut().map_or(Ok(""), |(cells, header)| {
                read_id(cells.get(rows.start).text).map_err(|error| error.in_column(header))
            })?;
            let own = read_id(ids.get(rows.start).text).map_err(|error| error.in_column(&header[id]))?;
            match runs.last_mut() {
                Some(run) if run.id == own && run.customer == customer => run.rows += rows.len(),
                _ if is_missing(own) => {
                    return Err(Error::invalid(Code::MissingValue, "the id is missing").in_column(&header[id]));
                }
                _ => runs.push(Run { id: own.to_owned(), customer: customer.to_owned(), rows: rows.len() }),
            }
            Ok(())
        };
        if let Err(error) = add() {
            for row in rows {
                faults.0.entry(row).or_insert_with(|| error.clone());
            }
        }
    }
    runs
}

impl Parser {
    fn empty(&self) -> Values {
        match self {
            Self::Levels { known, .. } => Values::Levels(vec![], known.names().to_vec()),
            _ => Values::Numbers(vec![]),
        }
    }

    fn parse(&self, batch: &Batch, column: usize, on_fault: impl FnMut(usize, Error)) -> Values {
        let mut cells = batch.cells(column);
        match self {
            Self::Numbers(format) => Values::Numbers(cells.numbers(format, on_fault)),
            Self::Months(format) => Values::Numbers(cells.months(format, on_fault)),
            Self::Days(format) => Values::Numbers(cells.coded(|cell| day_of(format, cell.text), on_fault)),
            Self::Levels { known, is_closed } => {
                let mut names = known.names().to_vec();
                let codes = cells.coded(|cell| level_of(cell.text, known, *is_closed, &mut names), on_fault);
                Values::Levels(
                    codes.into_iter().map(|code| if code.is_nan() { NO_LEVEL } else { code as u16 }).collect(),
                    names,
                )
            }
        }
    }
}

fn day_of(format: &MonthFormat, text: &str) -> Result<f64> {
    if YearMonth::parse(text).is_some() {
        return Ok(1.0);
    }
    Ok(format.read_date(text)?.map_or(f64::NAN, |(_, day)| day.into()))
}

/// A position among `names`, to which a new level is added. NaN is missing.
fn level_of(text: &str, known: &Vocabulary, is_closed: bool, names: &mut Vec<String>) -> Result<f64> {
    match names.iter().position(|name| name == text).or_else(|| known.find(text)) {
        Some(level) => Ok(level as f64),
        // As a level, `none` is commoner than as Python's missing mark.
        None if is_missing(text) && (is_closed || !text.eq_ignore_ascii_case("none")) => Ok(f64::NAN),
        None if is_closed => Err(Error::invalid(
            Code::UnknownLevel,
            format!("{} is not listed; {}", quoted(text), choices(text, known.names())),
        )),
        None if names.len() > limits::LEVELS => Err(too_many_levels()),
        None => {
            names.push(read_id(text)?.to_owned());
            Ok((names.len() - 1) as f64)
        }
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
