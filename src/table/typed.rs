//! Rows that are still Arrow columns.

use std::sync::Arc;

use arrow_array::cast::AsArray;
use arrow_array::{Array, ArrayRef, ArrowPrimitiveType, types};
use arrow_schema::DataType;

use super::cell_text::{CellWriter, cell_writer, texts};
use super::meaning::Meaning;
use super::{Cell, Rows};

#[derive(Clone)]
pub(super) enum TypedColumn {
    Stored(ArrayRef, Meaning),
    /// The same in every row. A column that nothing reads is a blank one.
    Constant(Arc<str>),
}

pub struct TypedRows {
    pub(super) columns: Vec<TypedColumn>,
    pub(super) first_number: u64,
    pub(super) len: usize,
}

pub struct TypedCells<'a> {
    column: &'a TypedColumn,
    write: CellWriter<'a>,
    /// Holds the cell last asked for.
    scratch: Rows,
    pub(super) len: usize,
}

impl TypedColumn {
    fn writer(&self) -> CellWriter<'_> {
        match self {
            Self::Stored(array, meaning) => cell_writer(array, *meaning),
            Self::Constant(text) => texts(|_| text),
        }
    }

    fn has_no_blank(&self) -> bool {
        matches!(self, Self::Stored(array, _) if array.data_type().is_primitive() && array.null_count() == 0)
    }
}

impl TypedRows {
    pub(super) fn cells(&self, column: usize) -> TypedCells<'_> {
        let column = &self.columns[column];
        TypedCells { column, write: column.writer(), scratch: Rows::default(), len: self.len }
    }

    fn slice(&self, start: usize, len: usize) -> Self {
        let cut = |column: &TypedColumn| match column {
            TypedColumn::Stored(array, meaning) => TypedColumn::Stored(array.slice(start, len), *meaning),
            constant => constant.clone(),
        };
        Self { columns: self.columns.iter().map(cut).collect(), first_number: self.first_number + start as u64, len }
    }

    /// A stream's writer chooses how long its batches are.
    pub(super) fn in_batches(&self, most_rows: usize) -> impl Iterator<Item = Self> {
        (0..self.len).step_by(most_rows).map(move |start| self.slice(start, most_rows.min(self.len - start)))
    }

    /// The runs of rows between the blank ones.
    pub(super) fn without_blanks(self) -> Vec<Self> {
        if self.columns.iter().any(TypedColumn::has_no_blank) {
            return vec![self];
        }
        let mut columns: Vec<TypedCells> = (0..self.columns.len()).map(|column| self.cells(column)).collect();
        let is_blank = |row: &usize| columns.iter_mut().all(|cells| cells.get(*row).text.is_empty());
        let mut runs = Vec::new();
        let mut start = 0;
        for end in (0..self.len).filter(is_blank).chain([self.len]) {
            runs.extend((end > start).then(|| self.slice(start, end - start)));
            start = end + 1;
        }
        runs
    }

    /// As many of the first rows as fill a batch of text, and the rest if there are any.
    pub(super) fn split_text(&self) -> (Rows, Option<Self>) {
        let writers: Vec<CellWriter> = self.columns.iter().map(TypedColumn::writer).collect();
        let mut rows = Rows::default();
        let mut taken = 0;
        while taken < self.len && !rows.is_full() {
            writers.iter().for_each(|write| write(taken, &mut rows));
            rows.end_row(self.first_number + taken as u64);
            taken += 1;
        }
        (rows, (taken < self.len).then(|| self.slice(taken, self.len - taken)))
    }
}

impl TypedCells<'_> {
    pub(super) fn get(&mut self, row: usize) -> Cell<'_> {
        self.scratch.text.clear();
        self.scratch.cells.clear();
        (self.write)(row, &mut self.scratch);
        self.scratch.cell_at(0)
    }

    /// None where only the text gives the exact values or the errors. A 32-bit 0.1 means 0.1, for one.
    pub(super) fn numbers(&self) -> Option<Vec<f64>> {
        let TypedColumn::Stored(array, Meaning::Plain) = self.column else { return None };
        let mut numbers = match *array.data_type() {
            DataType::Float64 => converted::<types::Float64Type>(array, |value| value),
            DataType::Int64 => converted::<types::Int64Type>(array, |value| value as f64),
            DataType::Int32 => converted::<types::Int32Type>(array, f64::from),
            DataType::Int16 => converted::<types::Int16Type>(array, f64::from),
            DataType::Int8 => converted::<types::Int8Type>(array, f64::from),
            DataType::Decimal128(_, scale @ 0..=15) => {
                // Dividing one exact double by another rounds as parsing does. More digits are left to the text.
                let unit = 10i64.pow(scale as u32) as f64;
                let exact =
                    |units: i128| if units.unsigned_abs() < 1 << 53 { units as i64 as f64 } else { f64::INFINITY };
                converted::<types::Decimal128Type>(array, |units| exact(units) / unit)
            }
            _ => return None,
        };
        fill_nulls(array, &mut numbers, f64::NAN);
        Some(numbers).filter(|numbers| !numbers.iter().fold(false, |any, number| any | number.is_infinite()))
    }

    /// Rows with one key have one text. None where the type has no such key.
    pub(super) fn keys(&self) -> Option<Vec<u128>> {
        let TypedColumn::Stored(array, _) = self.column else { return Some(vec![0; self.len]) };
        let mut keys = match (array.data_type(), array.data_type().primitive_width()) {
            (DataType::Utf8View, _) => array.as_string_view().views().to_vec(),
            (DataType::Dictionary(..), _) if !array.as_any_dictionary().values().is_empty() => {
                array.as_any_dictionary().normalized_keys().into_iter().map(|key| key as u128).collect()
            }
            (_, Some(4)) => array.to_data().buffer::<u32>(0)[..self.len].iter().map(|&bits| bits.into()).collect(),
            (_, Some(8)) => array.to_data().buffer::<u64>(0)[..self.len].iter().map(|&bits| bits.into()).collect(),
            _ => return None,
        };
        fill_nulls(array, &mut keys, u128::MAX);
        Some(keys)
    }
}

fn converted<T: ArrowPrimitiveType>(array: &ArrayRef, convert: impl Fn(T::Native) -> f64) -> Vec<f64> {
    array.as_primitive::<T>().values().iter().map(|value| convert(*value)).collect()
}

fn fill_nulls<T: Copy>(array: &ArrayRef, values: &mut [T], filler: T) {
    let Some(nulls) = array.nulls().filter(|nulls| nulls.null_count() > 0) else { return };
    values.iter_mut().zip(nulls).filter(|(_, is_valid)| !is_valid).for_each(|(value, _)| *value = filler);
}
