//! Batches of Arrow columns as rows of cells.

use std::fs::File;

use arrow_array::cast::AsArray;
use arrow_array::temporal_conversions::{as_date, as_datetime, as_datetime_with_timezone};
use arrow_array::timezone::Tz;
use arrow_array::types::{self, ArrowTemporalType, DecimalType};
use arrow_array::{Array, ArrowPrimitiveType, RecordBatch};
use arrow_ipc::reader::StreamReader;
use arrow_schema::{ArrowError, DataType, Field, TimeUnit};
use serde_json::Value;

use super::rows::{Producer, damaged};
use super::{Options, RowSource, Rows, Table};
use crate::calendar::YearMonth;
use crate::error::Result;

pub(super) const BATCH_ROWS: usize = 4096;
/// Stands for a date past any calendar, such as Postgres's `infinity`. It does harm only if something reads it.
const NO_DATE: &str = "out of range";

/// What pandas writes about a frame, which its columns do not show.
pub(super) struct PandasNotes(Value);

impl PandasNotes {
    pub fn new(text: Option<&String>) -> Self {
        Self(text.and_then(|text| serde_json::from_str(text).ok()).unwrap_or_default())
    }

    fn is_monthly_period(&self, name: &str) -> bool {
        self.0["columns"]
            .as_array()
            .into_iter()
            .flatten()
            .any(|column| column["field_name"] == name && column["numpy_type"] == "period[M]")
    }

    /// A named index of evenly spaced numbers is not stored: its name, its first value and its step.
    fn range_index(&self) -> Option<(String, i64, i64)> {
        let index = &self.0["index_columns"][0];
        Some((index["name"].as_str()?.to_owned(), index["start"].as_i64()?, index["step"].as_i64()?))
    }
}

/// What a column's type does not say.
#[derive(Clone, Copy)]
pub(super) enum Meaning {
    Plain,
    Uuid,
    /// Months since January 1970.
    Period,
    /// Times in UTC. The time of day is kept, as it may show that the local date was another.
    Utc,
    Zoned(Tz),
}

impl Meaning {
    pub fn of(field: &Field, notes: &PandasNotes, options: &Options) -> Self {
        match field.data_type() {
            _ if notes.is_monthly_period(field.name()) => Self::Period,
            DataType::Timestamp(_, Some(_)) if options.times_are_local == Some(false) => Self::Utc,
            DataType::Timestamp(_, Some(zone)) if ["UTC", "Etc/UTC", "GMT", "Z", "+00:00"].contains(&&**zone) => {
                Self::Utc
            }
            DataType::Timestamp(_, Some(zone)) => zone.parse().map_or(Self::Utc, Self::Zoned),
            _ => Self::Plain,
        }
    }
}

/// Others, such as lists and intervals, are no input to any model.
pub(super) fn is_readable(kind: &DataType) -> bool {
    use DataType::*;
    match kind {
        Dictionary(_, values) => is_readable(values),
        Null | Boolean | Date32 | Date64 | Timestamp(..) | Float32 | Float64 => true,
        Utf8 | LargeUtf8 | Utf8View | Binary | LargeBinary | BinaryView | FixedSizeBinary(_) => true,
        _ => kind.is_integer() || kind.is_decimal(),
    }
}

pub(super) fn open_stream(file: File, options: &Options) -> Result<Table> {
    let stream = StreamReader::try_new_buffered(file, None).map_err(damaged)?;
    let schema = stream.schema();
    let notes = PandasNotes::new(schema.metadata().get("pandas"));
    let readable: Vec<usize> =
        (0..schema.fields().len()).filter(|&column| is_readable(schema.field(column).data_type())).collect();
    let columns = readable
        .iter()
        .map(|&column| schema.field(column))
        .map(|field| (field.name().clone(), Meaning::of(field, &notes, options)))
        .collect();
    table(columns, stream.map(move |batch| batch?.project(&readable)), &notes, options)
}

/// `columns` are those of each batch.
pub(super) fn table(
    columns: Vec<(String, Meaning)>,
    batches: impl Iterator<Item = Result<RecordBatch, ArrowError>> + Send + 'static,
    notes: &PandasNotes,
    options: &Options,
) -> Result<Table> {
    let (mut header, meanings): (Vec<String>, Vec<Meaning>) =
        columns.into_iter().map(|(name, meaning)| (name.trim().to_owned(), meaning)).unzip();
    let index = notes.range_index().filter(|(name, ..)| !header.contains(name));
    header.extend(index.as_ref().map(|(name, ..)| name.clone()));
    let mut rest = Producer::spawn(move |sender| {
        let mut rows = Rows::default();
        let mut number: i64 = 0;
        for batch in batches {
            let batch = batch.map_err(damaged)?;
            let writers: Vec<CellWriter> =
                batch.columns().iter().zip(&meanings).map(|(column, meaning)| cell_writer(column, *meaning)).collect();
            for row in 0..batch.num_rows() {
                writers.iter().for_each(|write| write(row, &mut rows));
                if let Some((_, start, step)) = &index {
                    rows.push_cell(itoa::Buffer::new().format(start.saturating_add(step.saturating_mul(number))), true);
                }
                number += 1;
                rows.end_row(number as u64);
                if rows.is_full() && sender.send(std::mem::take(&mut rows)).is_err() {
                    return Ok(());
                }
            }
        }
        // A closed channel means that the rows are no longer wanted.
        drop(sender.send(rows));
        Ok(())
    });
    Ok(Table {
        header,
        sample: rest.next_rows()?,
        rest: Box::new(rest),
        width: None,
        point_is_usual: false,
        options: options.clone(),
        origins: Default::default(),
    })
}

/// Pushes one row's cell.
type CellWriter<'a> = Box<dyn Fn(usize, &mut Rows) + 'a>;

fn cell_writer(column: &dyn Array, meaning: Meaning) -> CellWriter<'_> {
    let write = value_writer(column, meaning);
    match column.nulls() {
        None => write,
        Some(nulls) => {
            Box::new(move |row, rows| if nulls.is_null(row) { rows.push_cell("", false) } else { write(row, rows) })
        }
    }
}

fn value_writer(column: &dyn Array, meaning: Meaning) -> CellWriter<'_> {
    match (column.data_type(), meaning) {
        (DataType::Int64, Meaning::Period) => values::<types::Int64Type>(column, |months, rows| {
            rows.push_cell(
                &YearMonth(i32::try_from(months.saturating_add(1970 * 12)).unwrap_or_default()).to_string(),
                false,
            )
        }),
        (DataType::FixedSizeBinary(16), Meaning::Uuid) => Box::new(|row, rows| {
            let bytes = column.as_fixed_size_binary().value(row);
            rows.push_cell(&[0..4, 4..6, 6..8, 8..10, 10..16].map(|group| hex::encode(&bytes[group])).join("-"), false)
        }),
        (DataType::Dictionary(..), _) if !column.as_any_dictionary().values().is_empty() => {
            let keys = column.as_any_dictionary().normalized_keys();
            let write = cell_writer(column.as_any_dictionary().values(), meaning);
            Box::new(move |row, rows| write(keys[row], rows))
        }
        (DataType::Boolean, _) => texts(|row| if column.as_boolean().value(row) { "true" } else { "false" }),
        (DataType::Utf8, _) => texts(|row| column.as_string::<i32>().value(row)),
        (DataType::LargeUtf8, _) => texts(|row| column.as_string::<i64>().value(row)),
        (DataType::Utf8View, _) => texts(|row| column.as_string_view().value(row)),
        (DataType::Binary, _) => bytes(|row| column.as_binary::<i32>().value(row)),
        (DataType::LargeBinary, _) => bytes(|row| column.as_binary::<i64>().value(row)),
        (DataType::BinaryView, _) => bytes(|row| column.as_binary_view().value(row)),
        (DataType::FixedSizeBinary(_), _) => bytes(|row| column.as_fixed_size_binary().value(row)),
        (DataType::Int8, _) => integers::<types::Int8Type>(column),
        (DataType::Int16, _) => integers::<types::Int16Type>(column),
        (DataType::Int32, _) => integers::<types::Int32Type>(column),
        (DataType::Int64, _) => integers::<types::Int64Type>(column),
        (DataType::UInt8, _) => integers::<types::UInt8Type>(column),
        (DataType::UInt16, _) => integers::<types::UInt16Type>(column),
        (DataType::UInt32, _) => integers::<types::UInt32Type>(column),
        (DataType::UInt64, _) => integers::<types::UInt64Type>(column),
        (DataType::Float32, _) => floats::<types::Float32Type>(column),
        (DataType::Float64, _) => floats::<types::Float64Type>(column),
        (DataType::Decimal32(..), _) => decimals::<types::Decimal32Type>(column),
        (DataType::Decimal64(..), _) => decimals::<types::Decimal64Type>(column),
        (DataType::Decimal128(..), _) => decimals::<types::Decimal128Type>(column),
        (DataType::Decimal256(..), _) => decimals::<types::Decimal256Type>(column),
        (DataType::Date32, _) => dates::<types::Date32Type>(column, meaning),
        (DataType::Date64, _) => dates::<types::Date64Type>(column, meaning),
        (DataType::Timestamp(TimeUnit::Second, _), _) => dates::<types::TimestampSecondType>(column, meaning),
        (DataType::Timestamp(TimeUnit::Millisecond, _), _) => dates::<types::TimestampMillisecondType>(column, meaning),
        (DataType::Timestamp(TimeUnit::Microsecond, _), _) => dates::<types::TimestampMicrosecondType>(column, meaning),
        (DataType::Timestamp(TimeUnit::Nanosecond, _), _) => dates::<types::TimestampNanosecondType>(column, meaning),
        _ => texts(|_| ""),
    }
}

fn texts<'a>(text: impl Fn(usize) -> &'a str + 'a) -> CellWriter<'a> {
    Box::new(move |row, rows| rows.push_cell(text(row), false))
}

fn bytes<'a>(bytes: impl Fn(usize) -> &'a [u8] + 'a) -> CellWriter<'a> {
    Box::new(move |row, rows| rows.push_cell(&String::from_utf8_lossy(bytes(row)), false))
}

fn values<T: ArrowPrimitiveType>(column: &dyn Array, write: impl Fn(T::Native, &mut Rows) + 'static) -> CellWriter<'_> {
    let values = column.as_primitive::<T>().values();
    Box::new(move |row, rows| write(values[row], rows))
}

fn integers<T: ArrowPrimitiveType<Native: itoa::Integer>>(column: &dyn Array) -> CellWriter<'_> {
    values::<T>(column, |value, rows| rows.push_cell(itoa::Buffer::new().format(value), true))
}

/// A whole number is written in full and without a point, as it may be an id or a code.
fn floats<T: ArrowPrimitiveType<Native: zmij::Float + std::fmt::Display>>(column: &dyn Array) -> CellWriter<'_> {
    values::<T>(column, |value, rows| match zmij::Buffer::new().format(value) {
        digits if digits.contains('e') => rows.push_cell(&value.to_string(), true),
        digits => rows.push_cell(digits.strip_suffix(".0").unwrap_or(digits), true),
    })
}

fn decimals<T: DecimalType>(column: &dyn Array) -> CellWriter<'_> {
    let column = column.as_primitive::<T>();
    Box::new(move |row, rows| rows.push_cell(&column.value_as_string(row), true))
}

fn dates<T: ArrowTemporalType<Native: Into<i64>>>(column: &dyn Array, meaning: Meaning) -> CellWriter<'_> {
    values::<T>(column, move |value, rows| {
        let text = match meaning {
            Meaning::Utc => as_datetime::<T>(value.into()).map(|moment| format!("{moment} +00:00")),
            Meaning::Zoned(zone) => {
                as_datetime_with_timezone::<T>(value.into(), zone).map(|moment| moment.date_naive().to_string())
            }
            _ => as_date::<T>(value.into()).map(|date| date.to_string()),
        };
        rows.push_cell(text.as_deref().unwrap_or(NO_DATE), false)
    })
}
