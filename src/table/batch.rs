//! Some rows of a table as the file holds them, read a column at a time.
//!
//! A typed column gives the values that its text would. It only spares printing them and parsing them back.

use std::collections::BTreeMap;
use std::ops::Range;

use foldhash::HashMap;

use super::typed::{TypedCells, TypedRows};
use super::{Cell, MonthFormat, NumberFormat, Rows};
use crate::error::{Error, Result};

pub enum Batch {
    Text(Rows),
    Typed(TypedRows),
}

/// The first fault of each row that has one, by its position in the batch.
#[derive(Default)]
pub struct RowFaults(pub BTreeMap<usize, Error>);

impl RowFaults {
    /// Takes the faults of the column that has this header.
    pub fn in_column<'a>(&'a mut self, header: &'a str) -> impl FnMut(usize, Error) + 'a {
        move |row, error| {
            self.0.entry(row).or_insert_with(|| error.in_column(header));
        }
    }
}

/// One column of a batch.
pub enum Cells<'a> {
    Text(&'a Rows, usize),
    Typed(TypedCells<'a>),
}

impl Batch {
    pub fn len(&self) -> usize {
        match self {
            Self::Text(rows) => rows.len(),
            Self::Typed(rows) => rows.len,
        }
    }

    /// As a spreadsheet numbers it.
    #[inline]
    pub fn number(&self, row: usize) -> u64 {
        match self {
            Self::Text(rows) => rows.number(row),
            Self::Typed(rows) => rows.first_number + row as u64,
        }
    }

    /// The rows whose cells may have shifted out of their columns.
    pub fn flaws(&self, width: Option<usize>) -> RowFaults {
        let Self::Text(rows) = self else { return RowFaults::default() };
        RowFaults((0..rows.len()).filter_map(|row| Some((row, rows.check(row, width).err()?))).collect())
    }

    pub fn cells(&self, column: usize) -> Cells<'_> {
        match self {
            Self::Text(rows) => Cells::Text(rows, column),
            Self::Typed(rows) => Cells::Typed(rows.cells(column)),
        }
    }
}

impl Cells<'_> {
    fn len(&self) -> usize {
        match self {
            Self::Text(rows, _) => rows.len(),
            Self::Typed(cells) => cells.len,
        }
    }

    #[inline(always)]
    pub fn get(&mut self, row: usize) -> Cell<'_> {
        match self {
            Self::Text(rows, column) => rows.cell(row, *column),
            Self::Typed(cells) => cells.get(row),
        }
    }

    /// NaN where a value is missing or at fault.
    pub fn numbers(&mut self, format: &NumberFormat, mut on_fault: impl FnMut(usize, Error)) -> Vec<f64> {
        if let Self::Typed(cells) = self
            && let Some(numbers) = cells.numbers()
        {
            return numbers;
        }
        let rows = 0..self.len();
        let read = |row| match format.read(self.get(row)) {
            Ok(number) => number.unwrap_or(f64::NAN),
            Err(error) => {
                on_fault(row, error);
                f64::NAN
            }
        };
        rows.map(read).collect()
    }

    /// As [`crate::calendar::YearMonth`] numbers.
    pub fn months(&mut self, format: &MonthFormat, on_fault: impl FnMut(usize, Error)) -> Vec<f64> {
        self.coded(|cell| Ok(format.read(cell)?.map_or(f64::NAN, |month| month.0.into())), on_fault)
    }

    /// For a column of few values, such as dates or states: each is parsed once. NaN where `parse` fails.
    pub fn coded(
        &mut self,
        mut parse: impl FnMut(Cell) -> Result<f64>,
        mut on_fault: impl FnMut(usize, Error),
    ) -> Vec<f64> {
        let mut known: HashMap<u128, f64> = HashMap::default();
        let mut values = Vec::with_capacity(self.len());
        for (row, key) in self.keys().into_iter().enumerate() {
            let value = known.get(&key).copied().unwrap_or_else(|| match parse(self.get(row)) {
                Ok(value) => *known.entry(key).or_insert(value),
                Err(error) => {
                    on_fault(row, error);
                    f64::NAN
                }
            });
            values.push(value);
        }
        values
    }

    /// The rows, cut so that each run has one text. Two runs in a row may have the same.
    pub fn runs(&mut self) -> Vec<Range<usize>> {
        let starts: Vec<usize> = match self {
            Self::Text(rows, column) => {
                let text = |row| rows.cell(row, *column).text;
                (0..rows.len()).filter(|&row| row == 0 || text(row) != text(row - 1)).collect()
            }
            Self::Typed(_) => {
                let keys = self.keys();
                (0..keys.len()).filter(|&row| row == 0 || keys[row] != keys[row - 1]).collect()
            }
        };
        let ends = starts.iter().skip(1).copied().chain([self.len()]);
        starts.iter().zip(ends).map(|(start, end)| *start..end).collect()
    }

    /// Rows with one key have one text.
    fn keys(&mut self) -> Vec<u128> {
        if let Self::Typed(cells) = self
            && let Some(keys) = cells.keys()
        {
            return keys;
        }
        (0..self.len()).map(|row| key_of(self.get(row).text, row)).collect()
    }
}

/// A short text with its length in the last byte. A long one gets a key of its own.
#[inline(always)]
fn key_of(text: &str, row: usize) -> u128 {
    let bytes = text.as_bytes();
    let length = bytes.len() as u128;
    // Two reads that overlap cover any length, with no call to copy.
    let (head, tail) = match (bytes.first_chunk(), bytes.last_chunk(), bytes.first_chunk(), bytes.last_chunk()) {
        _ if length > 15 => return u128::MAX - row as u128,
        (Some(head), Some(tail), ..) => (u64::from_le_bytes(*head), u64::from_le_bytes(*tail) >> 8),
        (.., Some(head), Some(tail)) => (u32::from_le_bytes(*head).into(), u32::from_le_bytes(*tail).into()),
        _ => (bytes.iter().fold(0, |packed, byte| packed << 8 | u64::from(*byte)), 0),
    };
    length << 120 | u128::from(tail) << 64 | u128::from(head)
}
